"""A whole mini-batch fit: seed, train on batches, then label every row and mend what the batches missed."""

from typing import Any

import numpy as np

from leanmeans.backends.choice import with_dataset
from leanmeans.core.arrays import Array
from leanmeans.core.float_mode import in_default_mode
from leanmeans.core.interfaces import InProcessDataset, Purpose
from leanmeans.core.progress import SILENT, Progress
from leanmeans.methods.batches.memory import Learnt, Memory
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.batches.plan import Plan
from leanmeans.methods.batches.rescue import Labelled, rescued
from leanmeans.methods.batches.start import first_centres
from leanmeans.methods.batches.training import train
from leanmeans.methods.batches.used_columns import UsedColumns


@in_default_mode
def fit_in_batches(
    values: Any,
    weights: Array | None,
    k: int,
    options: BatchOptions,
    random: np.random.RandomState,
    n_threads: int | None,
    progress: Progress = SILENT,
) -> Learnt:
    used = UsedColumns(values, options)
    values, options = used.values, used.options

    def run(data: InProcessDataset) -> Learnt:
        summary, plan = data.summary, Plan.of(data.values, k, options)  # rows with no direction are gone
        start = first_centres(data, k, options, plan.batch_size, random, progress)
        centres = start.copy()
        stream = train(data, centres, plan, options, random, progress)
        found = trained = Labelled.at(centres.astype(summary.dtype).astype(np.float64), data)
        if options.reassignment_ratio == "auto":
            found = rescued(data, trained, start, random)
        whole_weight = float(data.weights.sum()) if len(data.weights) else summary.n
        if found is trained:
            stream.memory.fade(whole_weight / summary.n)  # from counts of rows to weights
        else:
            sizes = np.bincount(found.labels, data.weighted(np.ones(summary.n)), k)
            stream.memory = Memory(sizes, sizes.copy(), np.bincount(found.labels, found.costs, k))
        stream.memory.fade(float(summary.weighting.outward(1.0)))  # into the user's weights, for `partial_fit`
        centres, n_iter = found.centres.astype(summary.dtype), -(-stream.n_steps * plan.batch_size // summary.n)
        labels, inertia = data.user_labels(centres, found.labels), float(summary.reported(found.inertia))
        return Learnt(used.widened(centres), labels, inertia, n_iter, stream)

    foreseen = Plan.of(values, k, options)
    n_passes = 1 + foreseen.n_steps * foreseen.batch_size / values.shape[0]
    purpose = Purpose("batches", options.metric, k, n_runs=n_passes, random=random)
    return with_dataset(values, weights, purpose, n_threads, run)
