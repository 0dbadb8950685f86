"""Fitted models as versioned JSON. docs/file-formats.md describes the fields."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.metrics import METRICS
from leanmeans.io.features.saving import features_of, rules_of
from leanmeans.io.features.step import Features
from leanmeans.io.fields import numbers_of, require
from leanmeans.io.files import AnyPath, written_whole
from leanmeans.methods.batches.memory import Memory, Stream
from leanmeans.methods.bisecting import Hierarchy

FORMAT, VERSION = "leanmeans-model", 3
ESTIMATORS = ("KMeans", "BisectingKMeans", "MiniBatchKMeans", "KMeansConstrained")
MAX_BYTES = 2**31


@dataclass(frozen=True, eq=False)
class ModelFile:
    estimator: str
    params: dict[str, Any]
    metric: str
    centres: Array  # float32 or float64; of the features, if there are any
    inertia: float | None  # centres that were set by hand have none
    n_iter: int
    columns: list[str] | None = None
    features: Features | None = None
    hierarchy: Hierarchy | None = None  # only BisectingKMeans has one
    missing: tuple[str, ...] = ()  # from --na
    stream: Stream | None = None  # only MiniBatchKMeans has one

    @property
    def n_columns(self) -> int:
        """The number of columns that a row has before it is turned into features."""
        return self.features.n_columns if self.features else self.centres.shape[1]


def _version_needed(model: ModelFile) -> int:
    """The oldest format version that can hold the model, so that earlier releases can still read it."""
    if model.estimator == "KMeansConstrained" or (model.features and model.features.has_rules):
        return 3
    omits_nan = model.params.get("nan_policy", "raise") != "raise"
    return 2 if model.estimator == "MiniBatchKMeans" or model.inertia is None or omits_nan else 1


def write_model(path: AnyPath, model: ModelFile) -> None:
    params = {name: value for name, value in model.params.items() if name != "nan_policy" or value != "raise"}
    version, scaling = _version_needed(model), model.features and model.features.scaling
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": version,
        "estimator": model.estimator,
        "params": params,
        "metric": model.metric,
        "dtype": model.centres.dtype.name,
        "columns": model.columns,
        "na": model.missing,
        "scaling": scaling and scaling._asdict(),
        "inertia": model.inertia,
        "n_iter": model.n_iter,
        "centers": model.centres,  # Python prints the shortest digits that read back to the same bits
        "hierarchy": None if model.hierarchy is None else model.hierarchy._asdict(),
    }
    if version >= 2:
        document["stream"] = model.stream and asdict(model.stream)
    if version >= 3:
        document["features"] = rules_of(model.features)
    try:
        fields = (f'  "{key}": {json.dumps(value, allow_nan=False, default=_plain)}' for key, value in document.items())
        text = "{\n" + ",\n".join(fields) + "\n}\n"
        _model_of(json.loads(text))  # never write what could not be read
    except ValueError as error:
        raise ValueError(f"The model cannot be saved: {error}.") from None
    with written_whole(path) as stream:
        stream.write(text.encode())


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ValueError(f"JSON cannot hold a {type(value).__name__}")


def read_model(path: AnyPath) -> ModelFile:
    with open(path, "rb") as stream:
        data = bytearray(stream.read(4096))
        if b"{" not in data[:64]:
            raise ValueError(f"{path} is not a leanmeans model.")
        while block := stream.read(2**24):
            data += block
            if len(data) > MAX_BYTES:
                raise ValueError(f"{path} is larger than the {MAX_BYTES >> 30} GiB that a model may be.")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        raise ValueError(f"{path} is damaged, or is not a leanmeans model: it is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a leanmeans model.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(f"{path} has format version {version}, newer than the {VERSION} read here; upgrade leanmeans.")
    try:
        return _model_of(document)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}.") from None


def _model_of(document: dict[str, Any]) -> ModelFile:
    for field in "columns", "scaling", "hierarchy", "inertia":
        require(field in document, field, "present")
    get = document.get
    require(type(get("version")) is int and 1 <= document["version"] <= VERSION, "version", f"from 1 to {VERSION}")
    for field, choices in ("estimator", ESTIMATORS), ("metric", tuple(METRICS)), ("dtype", ("float32", "float64")):
        require(get(field) in choices, field, f"one of {', '.join(choices)}")
    require(isinstance(get("params"), dict), "params", "an object")
    require(document["params"].get("nan_policy", "raise") in ("raise", "omit"), "nan_policy", "raise or omit")
    require(type(get("n_iter")) is int and document["n_iter"] >= 0, "n_iter", "a whole number")
    inertia = None if get("inertia") is None else float(numbers_of(get("inertia"), "inertia", ()))
    centres = numbers_of(get("centers"), "centers", (None, None), document["dtype"])
    k, d = centres.shape
    require(document["params"].get("n_clusters", k) == k, "n_clusters", f"the number of centres, {k}")
    columns, hierarchy = get("columns"), get("hierarchy")
    require(document["version"] < 3 or "features" in document, "features", "present")
    features = features_of(get("features"), get("scaling"), centres)
    n_columns = features.n_columns if features else d
    if columns is not None:
        are_names = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
        require(are_names and len(columns) == n_columns, "columns", f"{n_columns} names")
    missing = get("na", [])
    require(isinstance(missing, list) and all(isinstance(word, str) for word in missing), "na", "a list of strings")
    if get("estimator") == "BisectingKMeans":
        require(get("metric") == "euclidean", "metric", "euclidean for BisectingKMeans")
        hierarchy = _hierarchy_of(hierarchy, k, d, document["dtype"])
    else:
        require(hierarchy is None, "hierarchy", "null for KMeans")
    stream = None if get("stream") is None else _stream_of(get("stream"), k)
    estimator, params, metric, n_iter = (document[field] for field in ("estimator", "params", "metric", "n_iter"))
    return ModelFile(
        estimator, params, metric, centres, inertia, n_iter, columns, features, hierarchy, tuple(missing), stream
    )


def _stream_of(stream: Any, k: int) -> Stream:
    require(isinstance(stream, dict) and isinstance(stream.get("memory"), dict), "stream", "an object with a memory")
    memory = [numbers_of(stream["memory"].get(name), name, (k,)) for name in ("weights", "masses", "errors")]
    seed, *counts = (
        int(numbers_of(stream.get(name), name, (), "int64")) for name in ("seed", "n_steps", "rows_since_moves")
    )
    require(
        np.min(memory) >= 0 and min(counts) >= 0 and 0 <= seed < 2**32, "stream", "of numbers from 0, and a 32-bit seed"
    )
    return Stream(Memory(*memory), seed, *counts)


def _hierarchy_of(hierarchy: Any, k: int, d: int, dtype: str) -> Hierarchy:
    """Read the tree and check it fully, since compiled code walks it without checking its indices."""
    require(isinstance(hierarchy, dict), "hierarchy", "an object for BisectingKMeans")
    centres = numbers_of(hierarchy.get("centers"), "hierarchy.centers", (None, d), dtype)
    m = len(centres)
    children = numbers_of(hierarchy.get("children"), "hierarchy.children", (m, 2), "int64")
    labels = numbers_of(hierarchy.get("labels"), "hierarchy.labels", (m,), "int64")
    leaf = (children == -1).all(axis=1)
    descends = (children[~leaf] > np.flatnonzero(~leaf)[:, None]).all()
    is_tree = descends and np.array_equal(np.sort(children[~leaf], axis=None), np.arange(1, m))
    require(is_tree, "hierarchy.children", "a tree with each child after its parent")
    is_labelled = (labels[~leaf] == -1).all() and np.array_equal(np.sort(labels[leaf]), np.arange(k))
    require(is_labelled, "hierarchy.labels", "one cluster for each leaf, and -1 elsewhere")
    return Hierarchy(centres, children, labels)
