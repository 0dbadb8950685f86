"""One batch of a stream, for `partial_fit`. Each centre is the running mean of its rows, as in scikit-learn."""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from leanmeans.backends.choice import serve, with_dataset
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.arrays import Array, is_sparse, working_dtype
from leanmeans.core.interfaces import Backend, CompiledBackend, InProcessDataset, Purpose, RowSource
from leanmeans.core.metrics import EUCLIDEAN
from leanmeans.core.progress import SILENT
from leanmeans.core.summary import NoRowsError
from leanmeans.methods import apply
from leanmeans.methods.batches.memory import Assignment, Learnt, Memory, Stream, learn
from leanmeans.methods.batches.options import BatchOptions
from leanmeans.methods.batches.start import first_centres
from leanmeans.methods.batches.training import are_moves_due, move_centres
from leanmeans.methods.batches.used_columns import UsedColumns
from leanmeans.methods.options import seeded

# A batch is wide if it has at least so many columns, and for each column at most so many stored values and rows.
_WIDE_COLUMNS, _WIDE_VALUES, _WIDE_ROWS = 1024, 8, 0.25
_VALUES_FOR_A_ROW = 512  # between two rounds of moves, a row must pass for each so many values in the centres
_OFF_THE_SPHERE = 1e-6  # of a squared norm


def fit_one_batch(
    values: Any,
    weights: Array | None,
    k: int,
    options: BatchOptions,
    so_far: tuple[Array, Stream | None] | None,
    random: np.random.RandomState,
    n_threads: int | None,
    with_labels: bool,
) -> Learnt:
    """Learn from one batch. `so_far` is the earlier centres and their stream, and is not changed."""
    (n, d), (centres, before) = values.shape, so_far or (None, None)
    purpose = Purpose("batches", options.metric, k, n_runs=2, random=random)
    step = _Step(k, options, before, random, with_labels)
    try:
        if is_sparse(values) and d >= _WIDE_COLUMNS and values.nnz <= _WIDE_VALUES * d and n <= _WIDE_ROWS * d:
            if centres is None:
                used = UsedColumns(values, options)
                seed = step._replace(options=used.options).seed
                centres = used.widened(with_dataset(used.values, weights, purpose, n_threads, seed))
            if learnt := serve(values, purpose, n_threads, partial(step.on_wide_batch, values, weights, centres)):
                return learnt
        return with_dataset(values, weights, purpose, n_threads, partial(step.on_dataset, centres))
    except NoRowsError:  # such as one empty document under the cosine metric, which has nothing to teach
        if centres is None:
            raise
        labels = apply.predict(values, centres, n_threads, options.metric) if with_labels else None
        inertia = apply.inertia(values, weights, centres, n_threads, options.metric)
        return Learnt(centres, labels, inertia, 0, step.stream(len(centres)))


class _Step(NamedTuple):
    k: int
    options: BatchOptions
    before: Stream | None
    random: np.random.RandomState
    with_labels: bool

    def seed(self, data: InProcessDataset) -> Array:
        return first_centres(data, self.k, self.options, data.summary.n, self.random, SILENT)

    def stream(self, k: int) -> Stream:
        return self.before.copy() if self.before else Stream(Memory.blank(k), int(self.random.randint(2**31)))

    def on_dataset(self, centres: Array | None, data: InProcessDataset) -> Learnt:
        centres = self.seed(data) if centres is None else data.checked_centres(centres)
        summary, k, stream = data.summary, len(centres), self.stream(len(centres))
        rounded, outward = centres.astype(summary.dtype).astype(np.float64), summary.weighting.outward
        assigner = data.assigner(k, Algorithm())
        sums, labels = outward(assigner.assign(rounded).sums.sum(axis=1)), assigner.labels()
        costs = data.weighted(data.costs(rounded, labels))
        learn(centres, stream.memory, sums, outward(np.bincount(labels, costs, k)), summary.metric)
        self._finish(data, centres, stream, Assignment.of(data.weights, labels, costs, sums[:, summary.d].sum()))
        rounded = centres.astype(summary.dtype)
        if not self.with_labels:
            return Learnt(rounded, None, float(summary.reported(costs.sum())), 0, stream)
        labels, inertia = data.nearest(rounded.astype(np.float64))
        return Learnt(rounded, data.user_labels(rounded, labels), float(summary.reported(inertia)), 0, stream)

    def on_wide_batch(self, values: Any, weights: Array | None, centres: Array, backend: Backend) -> Learnt | None:
        """Learn from a wide sparse batch. Return None if it needs `on_dataset`, as for centres off the sphere."""
        batch, k = cast(CompiledBackend, backend).wide_batch(values, weights, self.options.metric), len(centres)
        centres = np.ascontiguousarray(centres, working_dtype(values))
        norms = batch.norms(centres)
        is_off_sphere = batch.metric.on_sphere and np.abs(norms[:, 0] - 1).max() > _OFF_THE_SPHERE
        if is_off_sphere or not (norms.max() < 1e150 and batch.weights.any()):
            return None
        (labels, costs, _), stream = batch.nearest(centres, norms), self.stream(k)
        shares, masses = stream.memory.absorb(np.bincount(labels, batch.weights, k), np.bincount(labels, costs, k))
        centres, norms, lengths = batch.blend(centres, shares, labels, batch.weights / masses[labels])
        stream.memory.masses *= lengths
        if self._finish(batch, centres, stream, Assignment.of(batch.weights, labels, costs, batch.weights.sum())):
            norms = batch.norms(centres)
        if not self.with_labels:
            return Learnt(centres, None, batch.reported(costs), 0, stream)
        labels, costs, near_ties = batch.nearest(centres, norms)
        if len(near_ties):
            used = UsedColumns(batch.values[near_ties], BatchOptions(init=centres))
            labels[near_ties] = backend.predict(used.values, used.options.init, EUCLIDEAN)
        return Learnt(centres, batch.user_labels(labels), batch.reported(costs), 0, stream)

    def _finish(self, source: RowSource, centres: Array, stream: Stream, seen: Assignment) -> bool:
        """Count the step, and move centres if that is due. Return whether any moved."""
        stream.n_steps += 1
        # Comparing very wide centres takes several passes over them, so that waits for more rows as a stream goes on.
        is_early = stream.n_steps.bit_count() == 1
        least_rows = 0 if is_early else centres.size // _VALUES_FOR_A_ROW
        if not are_moves_due(stream, len(seen.rows), self.options, least_rows):
            return False
        with seeded([stream.seed, stream.n_steps % 2**32]) as draws:
            return move_centres(source, centres, stream.memory, seen, self.options, draws) > 0
