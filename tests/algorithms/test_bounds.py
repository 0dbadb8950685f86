"""Every bound holds after every iteration, and the checks notice when the rounding margins are taken away."""

import numpy as np
import oracle
import pytest
from cases import ALGORITHMS, KINDS, make, random_case

from leanmeans import KMeans
from leanmeans.algorithms.bounds.sketcher import Sketcher
from leanmeans.algorithms.catalogue import start as start_algorithm
from leanmeans.algorithms.ledger import Ledger
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core.algorithm import Algorithm
from leanmeans.core.loop import Stopping, converge
from leanmeans.rows.copies.sketch import Rounding
from leanmeans.runtime.threads import Team

BOUNDED = ["hamerly", "elkan", "yinyang", "screening"]
NAMED = [name for name in ALGORITHMS if name != "auto"]


def check_bounds(assigner, X, centres):
    n, k, costs = len(X), len(centres), oracle.costs(X, centres)
    lengths = np.sqrt(costs) * float(assigner.shard.rows.unit)
    labels, bounds = assigner.labels(), assigner.bounds
    assert np.array_equal(labels, costs.argmin(axis=1)), "a label is wrong"
    own = lengths[np.arange(n), labels].copy()
    lengths[np.arange(n), labels] = np.inf
    assert np.all(bounds.upper[:n].astype(float) + bounds.rise[labels] >= own), "an upper bound fails"
    assert np.all(bounds.lower[:n].astype(float) - bounds.fall[labels] <= lengths.min(axis=1)), "a lower bound fails"
    if hasattr(assigner, "by_group"):
        values, travel, edges = assigner.by_group
        if values.dtype == np.uint16:  # five bits of exponent, and eleven of fraction
            values = 2.0 ** (values >> 11) * (1 + values % 2**11 / 2**11)
        by_group = np.minimum.reduceat(lengths[:, assigner.centres.ids[:k]], edges[:-1], axis=1)
        assert np.all((values.astype(float) - travel)[:, : len(edges) - 1] <= by_group), "a table entry fails"


def run_checked(name, X, weights, start, spoil=lambda shard: None):
    data = LocalDataset(X, weights, Team(1))
    spoil(data.shard)
    assigner = start_algorithm(Algorithm(name), Ledger(data.shard, len(start)))
    assign = assigner.assign

    def assign_and_check(centres):
        tally = assign(centres)
        check_bounds(assigner, X, centres)
        return tally

    assigner.assign = assign_and_check
    return converge(data, assigner, start.astype(float), Stopping(20, 0.0, 0))


@pytest.mark.parametrize("name", BOUNDED)
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_hold(name, kind):
    for seed in range(8):
        run_checked(name, *random_case(kind, seed, most_rows=700))


@pytest.mark.parametrize("d", [80, 81, 97, 300, 2100])
def test_bounds_hold_on_long_rows(d):
    X = make("uniform", d, 600, d)
    run_checked("elkan", X, None, X[:60])


@pytest.mark.parametrize("name", BOUNDED)
def test_bounds_survive_any_jump_of_the_centres(name):
    X, rng = make("blobs", 0, 2000, 4), np.random.default_rng(0)
    assigner = start_algorithm(Algorithm(name), Ledger(LocalDataset(X, None, Team(1)).shard, 30))
    centres = X[:30].copy()
    for size in 10.0 ** rng.integers(-9, 9, 60):
        moving = rng.integers(30, size=3)
        centres[moving] = (
            X[rng.integers(len(X), size=3)] if size == 1 else centres[moving] + size * rng.normal(size=(3, 4))
        )
        assigner.assign(centres)
        check_bounds(assigner, X, centres)


@pytest.mark.parametrize("name", BOUNDED[:-1])  # screening has margins of its own
def test_the_checks_fail_without_the_margin(name):
    def remove_margin(shard):
        zero, one = np.float32(0), np.float32(1)
        margin = shard.rows.margin._replace(per_norm=zero, floor=zero, shrink=one, stretch=one)
        shard.rows = shard.rows._replace(margin=margin)

    X = make("near_ties", 0, 2000, 3)
    run_checked(name, X, None, X[:9])
    with pytest.raises(AssertionError, match=r"fails|is wrong"):
        run_checked(name, X, None, X[:9], remove_margin)


def test_the_checks_fail_without_the_sketchs_blur(monkeypatch):
    X = make("uniform", 0, 2000, 20)
    run_checked("elkan", X, None, X[:30])
    monkeypatch.setattr(Rounding, "run", lambda self, run=Rounding.run: 0 * run(self))
    with pytest.raises(AssertionError, match=r"fails|is wrong"):
        run_checked("elkan", X, None, X[:30])


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"with_fill"}))  # which gets no sketch
@pytest.mark.parametrize(("dtype", "d"), [(np.float32, 21), (np.float64, 21), (np.float64, 100)])
def test_a_sketch_brackets_every_length(kind, dtype, d):
    X = make(kind, 0, 300, d, dtype)
    shard = LocalDataset(X, None, Team(1)).shard
    for centres in X[:8], X[:8] * dtype(1.01), -X[:8] * dtype(30):  # among the rows, and outside their box
        sketch = Sketcher(shard, 8).at(centres)
        between_nodes = np.sqrt(oracle.costs(sketch.rows.astype(float), sketch.centres.astype(float)))
        lengths = np.sqrt(oracle.costs(X, centres)) * float(shard.rows.unit)
        assert np.all(between_nodes * sketch.least_spacing - sketch.blur <= lengths)
        assert np.all(between_nodes * sketch.most_spacing + sketch.blur >= lengths)


@pytest.mark.parametrize("name", NAMED)
def test_rows_a_hair_from_a_border(name):
    """float32 cannot tell which side these rows are on, so only a margin gets them right."""
    rng = np.random.default_rng(0)
    centres = rng.random((3, 2)) + np.array([[0, 0], [3, 0], [90, 70]])
    across, middle = centres[1] - centres[0], centres[:2].mean(axis=0)
    X = middle + rng.normal(size=(3000, 1)) * across[::-1] * [1, -1] + 1e-11 * rng.normal(size=(3000, 1)) * across
    algorithm = Algorithm(name, leaf_size=1)
    assigner = start_algorithm(algorithm, Ledger(LocalDataset(X, None, Team(1)).shard, 3))
    assigner.assign(centres)
    np.testing.assert_array_equal(assigner.labels(), oracle.labels(X, centres))


def test_any_algorithm_can_take_over_from_any_other():
    X, rng = make("pixels", 0, 3000, 3), np.random.default_rng(0)
    data = LocalDataset(X, None, Team(1))
    ledger, centres = Ledger(data.shard, 12), X[:12].copy()
    for name in rng.choice(NAMED, 30):
        assigner = start_algorithm(Algorithm(name), ledger)
        for _ in range(2):
            before, centres = ledger.is_blank or assigner.labels().copy(), centres + rng.normal(size=centres.shape)
            tally, labels = assigner.assign(centres), oracle.labels(X, centres)
            np.testing.assert_array_equal(assigner.labels(), labels)
            assert tally.work.n_changed == (len(X) if before is True else np.sum(before != labels))
            np.testing.assert_array_equal(tally.sums.sum(axis=1)[:, 0], np.bincount(labels, X[:, 0], 12))


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_label_is_a_centre_even_if_no_cost_is_finite(name, value):
    """Labels index the sums, so this must not rest on the checks of the input."""
    X = make("blobs", 0, 300, 3)
    assigner = start_algorithm(Algorithm(name), Ledger(LocalDataset(X, None, Team(1)).shard, 9))
    with np.errstate(all="ignore"):
        for centres in np.full((9, 3), value), X[:9], np.full((9, 3), value):
            assert assigner.assign(centres).sums[:, :, 3].sum() == len(X)
            assert set(assigner.labels()) <= set(range(9))


def test_one_fill_value_leaves_the_other_rows_their_bounds():
    X = make("blobs", 0, 4000, 20)
    X[7, 3] = 1e37
    history = KMeans(8, random_state=0, tol=0, algorithm="hamerly").fit(X).history_
    assert history["n_skipped"][-1] > 0.7 * len(X)
