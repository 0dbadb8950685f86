"""Shortens the first fit on a machine, by compiling the kernels of its iterations while those of its seeding compile.

Compiling has two halves, of which only the first holds the GIL, so two threads can work on different kernels. The
second thread makes one real iteration on a few of the rows, and throws the result away.
"""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import replace

from leanmeans.algorithms.auto import first_choice
from leanmeans.algorithms.catalogue import start
from leanmeans.algorithms.ledger import Ledger
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.backends.local.means import LocalMover
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.interfaces import Purpose
from leanmeans.core.summary import Summary
from leanmeans.rows.kinds.euclidean import EuclideanRows
from leanmeans.rows.shard import Shard
from leanmeans.runtime.threads import Team


@contextlib.contextmanager
def with_head_start(data: LocalDataset, purpose: Purpose) -> Iterator[LocalDataset]:
    is_default_fit = purpose.task == "fit" and purpose.seeding and purpose.algorithm.name == "auto"
    if not is_default_fit or data.whole_runs(purpose.k, int(purpose.n_runs)):  # whole runs are a single kernel
        yield data
        return
    # A shard of its own, so that the thread leaves no trace in the fit's copies.
    shard = replace(data.shard, team=Team(1), copies={})
    thread = threading.Thread(target=_iterate_once, args=(shard, data.summary, purpose.k), name="leanmeans-head-start")
    with contextlib.suppress(RuntimeError):  # no more threads
        thread.start()
    yield data
    if thread.is_alive():
        thread.join()


@in_default_mode
def _iterate_once(shard: Shard, summary: Summary, k: int) -> None:
    if not isinstance(rows := shard.rows, EuclideanRows):
        return
    with contextlib.suppress(Exception):  # the fit itself meets any fault that matters, and reports it
        few = rows.holding(rows.values[:: len(rows.values) // k][:k].copy())
        centres = few.values.astype(float)
        algorithm = first_choice(shard, centres)
        if algorithm.name != "screening":  # its kernels depend on a trial that needs many rows
            assigner = start(algorithm, Ledger(replace(shard, rows=few, weights=shard.weights[:k], copies={}), k))
            LocalMover(centres, summary, shard.team).divide(assigner.assign(centres).sums)
            assigner.inertia()
