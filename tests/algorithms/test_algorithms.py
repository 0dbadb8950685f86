"""What the accelerators save, the shape of the tree, and what `auto` picks. Counts, never clocks."""

import numpy as np
import pytest
from cases import fingerprint, make

from leanmeans import KMeans
from leanmeans.algorithms import codings
from leanmeans.algorithms.auto import first_choice
from leanmeans.algorithms.trees.kdtree import CHILD, HIGH, LOW, START, STOP, SplitRule, tree_for
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.core import host
from leanmeans.runtime.threads import Team


def ran(X, k, **options):
    return list(dict.fromkeys(KMeans(k, random_state=0, max_iter=4, **options).fit(X).history_["algorithm"]))


@pytest.mark.parametrize(("d", "share"), [(2, 0.9), (8, 0.8)])
def test_hamerly_skips_most_rows(d, share):
    X = make("uniform", 0, 60_000, d)
    models = [KMeans(k, random_state=0, tol=0, max_iter=5000, algorithm="hamerly").fit(X) for k in (3, 20, 100)]
    assert np.mean([model.history_["n_skipped"].mean() / len(X) for model in models]) >= share


def test_filtering_reaches_alsabtis_published_saving():
    rng = np.random.default_rng(0)
    X = np.repeat(4.0 * np.indices((10, 10)).reshape(2, -1).T, 1000, axis=0) + rng.normal(size=(100_000, 2))
    model = KMeans(64, init="random", n_init=1, random_state=0, tol=0, max_iter=50, algorithm="filtering").fit(X)
    assert 65 * len(X) / model.history_["n_distances"].mean() >= 64.65


@pytest.mark.parametrize("algorithm", ["elkan", "yinyang"])
def test_more_bounds_save_more_distances(algorithm):
    X = make("uniform", 0, 20_000, 10)
    hamerly, other = (KMeans(100, random_state=0, algorithm=name).fit(X).history_ for name in ("hamerly", algorithm))
    assert other["n_distances"].sum() < 0.7 * hamerly["n_distances"].sum()


@pytest.mark.parametrize("median", [False, True])
@pytest.mark.parametrize("kind", ["pixels", "heavy_tails", "duplicates"])
def test_each_node_has_its_rows_box_and_sums(kind, median):
    X = make(kind, 0, 3000, 3)
    tree = tree_for(LocalDataset(X, None, Team()).shard, SplitRule(20, False, median))
    assert sorted(tree.row_at[: len(X)]) == list(range(len(X)))
    for node, box, sums in zip(tree.nodes, tree.boxes, tree.sums, strict=True):
        points, rows = tree.points[:, node[START] : node[STOP]], X[tree.row_at[node[START] : node[STOP]]]
        np.testing.assert_array_equal(box, [points.min(axis=1), points.max(axis=1)])
        np.testing.assert_allclose(sums.sum(axis=0), [*rows.sum(axis=0), len(rows)], rtol=1e-9)
        assert bool(node[CHILD]) == (len(rows) > 20 and np.any(box[LOW] < box[HIGH]))


def test_skew_and_duplicates_keep_the_tree_shallow():
    skewed = np.repeat(np.diag(np.ones(8)), 120, axis=0) * np.tile(2.0 ** -np.arange(120), 8)[:, None]
    for X in skewed, np.ones((100_000, 2)):
        assert tree_for(LocalDataset(X, None, Team()).shard, SplitRule(1, False, False)).depth < 80


def test_restarts_share_one_tree():
    shard = LocalDataset(make("blobs", 0, 500, 2), None, Team()).shard
    assert tree_for(shard, SplitRule(64, False, False)) is tree_for(shard, SplitRule(64, False, False))


def test_auto_follows_the_shape():
    assert ran(make("uniform", 0, 100, 2), 3) == ["lloyd"]
    assert ran(make("uniform", 0, 50_000, 2), 50) == ["filtering"]
    assert ran(make("uniform", 0, 80_000, 10), 8) == ["lloyd"]
    assert ran(make("uniform", 0, 80_000, 10), 20) == ["hamerly"]
    assert ran(make("uniform", 0, 10_000, 60), 100) == ["yinyang"]
    assert ran(make("uniform", 0, 1_000, 30), 100) == ["lloyd"]  # a whole run
    assert ran(make("uniform", 0, 2_000, 300), 70) == ["elkan"]


def test_auto_sketches_very_wide_rows_even_for_few_clusters():
    X = make("uniform", 0, 10_000, 256)
    assert [ran(X, 3), ran(X.astype(np.float32), 3)] == [["elkan"], ["hamerly"]]


def test_auto_follows_the_data():
    uniform = make("uniform", 0, 200_000, 7)
    assert ran(uniform, 90) == ["hamerly"]
    assert ran(uniform * [1, 1, 0.01, 0.01, 0.01, 0.01, 0.01], 90) == ["filtering"]


@pytest.mark.parametrize(
    ("d", "k", "crowded", "apart"), [(16, 48, "hamerly", "yinyang"), (200, 200, "screening", "elkan")]
)
def test_auto_takes_more_bounds_where_they_can_prune(d, k, crowded, apart):
    def choice(X):
        return first_choice(LocalDataset(X, None, Team()).shard, X[1 : k + 1]).name

    rng = np.random.default_rng(0)
    noise = rng.random((40_000, d), np.float32)
    assert choice(noise) == crowded
    assert choice(noise + np.tile(10 * rng.random((k, d), np.float32), (1000, 1))[:40_000]) == apart


def test_auto_changes_algorithm_and_not_the_result():
    X = make("uniform", 0, 80_000, 10)
    auto, lloyd = (KMeans(8, random_state=0, tol=0, algorithm=name).fit(X) for name in ("auto", "lloyd"))
    assert list(dict.fromkeys(auto.history_["algorithm"])) == ["lloyd", "hamerly"]
    assert fingerprint(auto) == fingerprint(lloyd)


def test_the_history_names_what_ran_in_place_of_what_was_asked(monkeypatch):
    monkeypatch.setattr(codings, "MOST_COLUMNS", 4)
    assert ran(make("uniform", 0, 500, 5), 9, algorithm="screening") == ["hamerly"]


@pytest.fixture
def little_memory(monkeypatch):
    for module in [host]:
        monkeypatch.setattr(module, "SURELY_FITS", 0)
        monkeypatch.setattr(module, "available_memory", lambda: 400_000)


@pytest.mark.usefixtures("little_memory")
def test_auto_keeps_within_its_share_of_memory():
    assert ran(make("uniform", 0, 1_500, 300), 100) == ["yinyang"]
    assert ran(make("uniform", 0, 50_000, 2), 200) == ["hamerly"]


@pytest.mark.usefixtures("little_memory")
def test_elkan_says_at_once_that_it_cannot_fit():
    random = np.random.RandomState(0)
    with pytest.raises(MemoryError, match=r"elkan.*'hamerly' and 'yinyang'"):
        KMeans(200, algorithm="elkan", random_state=random).fit(make("uniform", 0, 2000, 2))
    assert random.rand() == np.random.RandomState(0).rand()  # no time went on seeding
