"""Every kind of Dask input, with no client and on a real cluster: rows, weights and labels line up."""

import dask
import dask.array as da
import dask.dataframe as dd
import float_modes
import numpy as np
import pandas as pd
import pytest
import xarray
from cases import make
from distributed import Client, LocalCluster
from float_modes import MODES, float_mode, needs_modes, switch_to

from leanmeans import KMeans, load
from leanmeans.backends.dask.cluster import Cluster
from leanmeans.cli.app import main

X = make("blobs", 0, 4000, 2)
TABLE = pd.DataFrame({"id": np.arange(len(X)), "x": X[:, 0], "y": X[:, 1], "w": np.exp(X[:, 0] % 5)})
COLUMNS, START = ["x", "y"], X[:5]
LOCAL = KMeans(5, init=START).fit(X, sample_weight=TABLE.w)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as made:
        yield made


@pytest.fixture(params=["no client", "cluster"])
def anywhere(request):
    if request.param == "no client":
        yield
    else:
        with Client(request.getfixturevalue("cluster")):
            yield


def merged():
    others = TABLE[["id", "w"]].sample(frac=1, random_state=0).reset_index(drop=True)
    return dd.from_pandas(TABLE.drop(columns="w"), npartitions=4).merge(dd.from_pandas(others, npartitions=4), on="id")


def in_a_new_order(partition):
    return partition.sample(frac=1, random_state=np.random.default_rng()).reset_index(drop=True)


FRAMES = {
    "merged": merged,
    "from pandas": lambda: dd.from_pandas(TABLE, npartitions=5),
    "shuffled": lambda: dd.from_pandas(TABLE, npartitions=8).shuffle("id", ignore_index=True),
    "never the same": lambda: dd.from_pandas(TABLE, npartitions=4).map_partitions(in_a_new_order),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Eight uneven files of each format. Dask joins more of them for two columns than for three."""
    folder, table = tmp_path_factory.mktemp("files"), TABLE.assign(group=TABLE.id % 7, name="a", spare=0)
    for number, rows in enumerate(np.split(TABLE.id.to_numpy(), [300, 900, 1000, 1900, 2500, 3100, 3800])):
        table.iloc[rows].to_parquet(folder / f"{number}.parquet", index=False)
        table.iloc[rows].to_csv(folder / f"{number}.csv", index=False)
    return folder


def parquet(files, **settings):
    return dd.read_parquet(f"{files}/*.parquet", **settings)


def cleaned(frame):
    return frame[frame.group >= 0].dropna(subset=["x"]).assign(x=lambda rows: rows.x * 1).repartition(npartitions=3)


READINGS = {
    "parquet": parquet,
    "cleaned parquet": lambda files: cleaned(parquet(files)),
    "sorted parquet": lambda files: parquet(files).set_index("group"),
    "cleaned csv": lambda files: cleaned(dd.read_csv(f"{files}/*.csv")),
}


def assert_has_local_labels(table, n_rows=TABLE.shape[0]):
    assert len(table) == n_rows
    np.testing.assert_array_equal(table.cluster, LOCAL.labels_[table.id])


def assert_is_local(model):
    assert model.cluster_centers_.tobytes() == LOCAL.cluster_centers_.tobytes()
    assert model.inertia_ == pytest.approx(LOCAL.inertia_, rel=1e-12)


without_a_client = pytest.mark.parametrize("anywhere", ["no client"], indirect=True)


def cases(on_a_cluster, *others):
    """A cluster is slow, so it takes only one of the cases."""
    return [(on_a_cluster, "cluster"), *((case, "no client") for case in (on_a_cluster, *others))]


@pytest.mark.usefixtures("anywhere")
class TestAnywhere:
    @pytest.mark.parametrize(
        ("kind", "anywhere"),
        cases(*FRAMES),
        indirect=["anywhere"],
    )
    def test_columns_of_one_frame_line_up(self, kind):
        frame = FRAMES[kind]()
        model = KMeans(5, init=START).fit(frame[COLUMNS], sample_weight=frame.w)
        assert_is_local(model)
        assert model.score(frame[COLUMNS], sample_weight=frame.w) == pytest.approx(-LOCAL.inertia_, rel=1e-12)
        frame["predicted"] = model.predict(frame[COLUMNS])
        labelled = frame.assign(cluster=model.labels_)[["id", "predicted", "cluster"]].compute().sort_values("id")
        np.testing.assert_array_equal(labelled.cluster, LOCAL.labels_)
        np.testing.assert_array_equal(labelled.predicted, LOCAL.labels_)
        np.testing.assert_array_equal(da.bincount(model.labels_).compute(), np.bincount(LOCAL.labels_))

    @pytest.mark.parametrize(("lengths", "anywhere"), [(None, "no client"), (True, "cluster")], indirect=["anywhere"])
    def test_arrays_that_were_taken_from_a_shuffle_apart(self, lengths):
        frame = merged()
        rows, weights = frame[COLUMNS].to_dask_array(lengths), frame.w.to_dask_array(lengths)
        for pair in (rows, weights), (rows, frame.w), (frame[COLUMNS], weights):
            assert_is_local(KMeans(5, init=START).fit(pair[0], sample_weight=pair[1]))

    @without_a_client
    def test_a_seed_repeats_after_a_shuffle(self):
        first, second = (KMeans(5, random_state=0, max_iter=1).fit(merged()[COLUMNS]) for _ in range(2))
        np.testing.assert_array_equal(first.cluster_centers_, second.cluster_centers_)

    @without_a_client
    def test_weights_in_other_partitions(self):
        rows = dd.from_pandas(TABLE[COLUMNS], npartitions=2)
        for weights in (
            dd.from_pandas(TABLE.w, npartitions=7),
            dd.from_pandas(TABLE.w, chunksize=3000),
            TABLE.w,
            list(TABLE.w),
        ):
            assert_is_local(KMeans(5, init=START).fit(rows, sample_weight=weights))
        assert KMeans(5, init=START).fit(rows, sample_weight=3).inertia_ == pytest.approx(
            3 * KMeans(5, init=START).fit(X).inertia_
        )
        with pytest.raises(ValueError, match=r"shape \(3999,\), but X has 4000 rows"):
            KMeans(5).fit(rows, sample_weight=dd.from_pandas(TABLE.w[1:], npartitions=2))

    @without_a_client
    def test_the_scale_of_the_weights(self):
        weights = da.from_array(np.ldexp(TABLE.w.to_numpy(), -1000), 900)
        model = KMeans(5, init=START * 2.0**-90).fit(da.from_array(X * 2.0**-90, 700), sample_weight=weights)
        np.testing.assert_array_equal(model.cluster_centers_ * 2.0**90, LOCAL.cluster_centers_)

    @pytest.mark.parametrize(("dtype", "anywhere"), cases("category", "Int64", "int8", "bool"), indirect=["anywhere"])
    def test_columns_have_the_type_that_they_have_in_pandas(self, dtype):
        table = TABLE[COLUMNS].astype(np.float32).assign(level=TABLE.id % 2)
        model = KMeans(4, random_state=0).fit(dd.from_pandas(table, npartitions=3).astype({"level": dtype}))
        local = KMeans(4, random_state=0).fit(table.astype({"level": dtype}))
        assert model.cluster_centers_.tobytes() == local.cluster_centers_.tobytes()

    @without_a_client
    def test_categories_of_text_are_named(self):
        with pytest.raises(ValueError, match="categories of column 'kind'"):
            KMeans(2).fit(dd.from_pandas(TABLE.assign(kind="a").astype({"kind": "category"}), npartitions=2))

    @without_a_client
    def test_xarray(self):
        rows, weights = xarray.DataArray(X, dims=["row", "column"]), xarray.DataArray(TABLE.w.to_numpy(), dims="row")
        for pair, kind in ((rows, weights), np.ndarray), ((rows.chunk(row=900), weights.chunk(row=700)), da.Array):
            model = KMeans(5, init=START).fit(pair[0], sample_weight=pair[1])
            assert_is_local(model)
            assert isinstance(model.labels_, kind)
            np.testing.assert_array_equal(model.predict(pair[0]), LOCAL.labels_)

    @pytest.mark.parametrize(("metric", "init"), [("cosine", "furthest-first"), ("euclidean", "k-means||")])
    @without_a_client
    def test_metrics_seedings_and_transform(self, metric, init):
        model, local = (
            KMeans(4, metric=metric, init=init, random_state=0).fit(rows) for rows in (da.from_array(X, 1500), X)
        )
        np.testing.assert_array_equal(model.transform(da.from_array(X, 1500)), local.transform(X))

    @without_a_client
    def test_a_model_that_scales(self, tmp_path):
        TABLE[COLUMNS].to_parquet(data := tmp_path / "t.parquet")
        assert main(["fit", str(data), "-k", "4", "--scale", "--model", str(tmp_path / "m.json")]) == 0
        model, frame = load(tmp_path / "m.json"), merged()
        labelled = frame.assign(cluster=model.predict(frame[COLUMNS])).compute()
        np.testing.assert_array_equal(labelled.cluster, model.predict(labelled[COLUMNS]))

    def test_small_chunks_are_joined(self, monkeypatch):
        counts, send = set(), Cluster._send
        monkeypatch.setattr(Cluster, "_send", lambda held, request: counts.add(len(held.chunks)) or send(held, request))
        model = KMeans(5, init=START).fit(da.from_array(X, 40), sample_weight=TABLE.w)
        assert_is_local(model)
        assert (max(counts) < 12, model.labels_.npartitions) == (True, 100)

    def test_chunks_that_are_not_of_the_declared_size(self):
        with pytest.raises(ValueError, match="has 4000 rows, where Dask had declared or computed 5000"):
            KMeans(5).fit(da.from_delayed(dask.delayed(X), (5000, 2), float))


def test_weights_from_outside_a_shuffle_get_a_warning():
    with pytest.warns(RuntimeWarning, match="wrong rows"):
        KMeans(5, init=START).fit(merged()[COLUMNS], sample_weight=TABLE.w)


@pytest.mark.parametrize(("kind", "anywhere"), cases(*READINGS), indirect=["anywhere"])
def test_frames_from_files_line_up(files, tmp_path, kind, anywhere):
    frame = READINGS[kind](files)
    model = KMeans(5, init=START).fit(frame[COLUMNS], sample_weight=frame.w)
    assert_is_local(model)
    assert tuple(map(len, dask.compute(*model.labels_.to_delayed()))) == model.labels_.chunks[0]
    assert_has_local_labels(frame.assign(cluster=model.labels_).head(50), 50)
    frame["cluster"] = model.predict(frame[COLUMNS])
    frame[["id", "cluster"]].to_parquet(tmp_path)
    assert_has_local_labels(pd.read_parquet(tmp_path))


def test_columns_that_are_read_apart(files):
    rows, weights = parquet(files, columns=COLUMNS), parquet(files, columns=["id", "w", "group"]).dropna().w
    model = KMeans(5, init=START).fit(rows, sample_weight=weights)
    assert_is_local(model)
    assert_has_local_labels(parquet(files).assign(cluster=model.labels_)[["id", "cluster"]].compute())
    assert_is_local(KMeans(5, init=START).fit(rows.values, sample_weight=weights.values))


def test_arrays_that_are_shuffled_into_other_partitions_are_refused(files):
    frame = parquet(files).merge(dd.from_pandas(pd.DataFrame({"group": range(7)}), npartitions=3), on="group")
    with pytest.raises(ValueError, match="shuffles X and sample_weight apart"):
        KMeans(5, init=START).fit(frame[COLUMNS].values, sample_weight=frame.w.values)


def test_labels_for_another_frame(files):
    frame = parquet(files)
    labels = LOCAL.predict(frame[COLUMNS].rename(columns={"x": 0, "y": 1}))
    with pytest.raises(ValueError, match="X has 8 partitions, but the frame has 3"):
        frame.repartition(npartitions=3).assign(cluster=labels)
    with pytest.raises(ValueError, match=r"rows in X, but \d+ in the frame"):
        frame[frame.group > 0].assign(cluster=labels).compute()
    with pytest.warns(RuntimeWarning, match="wrong rows"):
        frame.shuffle("group").assign(cluster=labels)


def test_labels_still_go_into_a_pandas_frame():
    model = KMeans(5, init=START).fit(dd.from_pandas(TABLE[COLUMNS], npartitions=3), sample_weight=TABLE.w)
    np.testing.assert_array_equal(TABLE.assign(cluster=model.labels_).cluster, LOCAL.labels_)


def test_a_client_that_is_current_but_not_the_default(cluster):
    with Client(cluster, set_as_default=False) as client, client.as_current():
        frame = dd.from_pandas(TABLE, npartitions=4)
        assert_is_local(KMeans(5, init=START).fit(frame[COLUMNS], sample_weight=frame.w))


def test_fits_inside_tasks_give_up_their_slots(cluster):
    def fit(rows, weights, start):
        model = KMeans(5, init=start).fit(da.from_array(rows, 1000), sample_weight=weights)
        model.score(da.from_array(rows, 1000))
        return model

    with Client(cluster) as client:
        for future in [client.submit(fit, X, TABLE.w, START, pure=False) for _ in range(2)]:
            assert_is_local(future.result(timeout=120))


@needs_modes
def test_workers_that_flush_subnormals(cluster):
    rows = X * 1e-160
    local = KMeans(5, random_state=0).fit(rows)
    with Client(cluster) as client:
        client.upload_file(float_modes.__file__)
        for worker in client.nthreads():
            client.submit(switch_to, "flush", workers=[worker], pure=False).exception()
        with float_mode(MODES[1]):
            model = KMeans(5, random_state=0).fit(da.from_array(rows, 1500))
        assert model.cluster_centers_.tobytes() == local.cluster_centers_.tobytes()
        np.testing.assert_array_equal(model.labels_, local.labels_)
