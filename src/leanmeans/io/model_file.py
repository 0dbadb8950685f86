"""Fitted models as versioned JSON. docs/file-formats.md describes the fields."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from leanmeans.core.arrays import Array
from leanmeans.core.metrics import METRICS
from leanmeans.io.files import AnyPath, written_whole
from leanmeans.io.matrix import Scaling
from leanmeans.methods.batches.memory import Memory, Stream
from leanmeans.methods.bisecting import Hierarchy

FORMAT, VERSION = "leanmeans-model", 2
ESTIMATORS = ("KMeans", "BisectingKMeans", "MiniBatchKMeans")
MAX_BYTES = 2**31


@dataclass(frozen=True, eq=False)
class ModelFile:
    estimator: str
    params: dict[str, Any]
    metric: str
    centres: Array  # float32 or float64; in scaled units if there is a scaling
    inertia: float | None  # centres that were set by hand have none
    n_iter: int
    columns: list[str] | None = None
    scaling: Scaling | None = None
    hierarchy: Hierarchy | None = None  # only BisectingKMeans has one
    missing: tuple[str, ...] = ()  # from --na
    stream: Stream | None = None  # only MiniBatchKMeans has one


def write_model(path: AnyPath, model: ModelFile) -> None:
    # A model that needs nothing new stays open to earlier releases.
    params = {name: value for name, value in model.params.items() if name != "nan_policy" or value != "raise"}
    is_new = model.estimator == "MiniBatchKMeans" or model.inertia is None or "nan_policy" in params
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 2 if is_new else 1,
        "estimator": model.estimator,
        "params": params,
        "metric": model.metric,
        "dtype": model.centres.dtype.name,
        "columns": model.columns,
        "na": model.missing,
        "scaling": None if model.scaling is None else model.scaling._asdict(),
        "inertia": model.inertia,
        "n_iter": model.n_iter,
        "centers": model.centres,  # Python prints the shortest digits that read back to the same bits
        "hierarchy": None if model.hierarchy is None else model.hierarchy._asdict(),
    }
    if is_new:
        document["stream"] = model.stream and asdict(model.stream)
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


def _require(condition: Any, field: str, expected: str) -> None:
    if not condition:
        raise ValueError(f'"{field}" must be {expected}')


def _model_of(document: dict[str, Any]) -> ModelFile:
    for field in "columns", "scaling", "hierarchy", "inertia":
        _require(field in document, field, "present")
    get = document.get
    _require(type(get("version")) is int and 1 <= document["version"] <= VERSION, "version", f"from 1 to {VERSION}")
    for field, choices in ("estimator", ESTIMATORS), ("metric", tuple(METRICS)), ("dtype", ("float32", "float64")):
        _require(get(field) in choices, field, f"one of {', '.join(choices)}")
    _require(isinstance(get("params"), dict), "params", "an object")
    _require(document["params"].get("nan_policy", "raise") in ("raise", "omit"), "nan_policy", "raise or omit")
    _require(type(get("n_iter")) is int and document["n_iter"] >= 0, "n_iter", "a whole number")
    inertia = None if get("inertia") is None else float(_numbers(get("inertia"), "inertia", ()))
    centres = _numbers(get("centers"), "centers", (None, None), document["dtype"])
    k, d = centres.shape
    _require(document["params"].get("n_clusters", k) == k, "n_clusters", f"the number of centres, {k}")
    columns, scaling, hierarchy = get("columns"), get("scaling"), get("hierarchy")
    if columns is not None:
        are_names = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
        _require(are_names and len(columns) == d, "columns", f"{d} names")
    missing = get("na", [])
    _require(isinstance(missing, list) and all(isinstance(word, str) for word in missing), "na", "a list of strings")
    if scaling is not None:
        _require(isinstance(scaling, dict), "scaling", "an object")
        scaling = Scaling(*(_numbers(scaling.get(part), part, (d,)) for part in Scaling._fields))
        _require((scaling.scale > 0).all(), "scale", "positive")
    if get("estimator") == "BisectingKMeans":
        _require(get("metric") == "euclidean", "metric", "euclidean for BisectingKMeans")
        hierarchy = _hierarchy_of(hierarchy, k, d, document["dtype"])
    else:
        _require(hierarchy is None, "hierarchy", "null for KMeans")
    stream = None if get("stream") is None else _stream_of(get("stream"), k)
    estimator, params, metric, n_iter = (document[field] for field in ("estimator", "params", "metric", "n_iter"))
    return ModelFile(
        estimator, params, metric, centres, inertia, n_iter, columns, scaling, hierarchy, tuple(missing), stream
    )


def _numbers(value: Any, field: str, shape: tuple[int | None, ...], dtype: str = "float64") -> Array:
    """None in `shape` is any length but zero."""
    kinds, noun = ((int,), "whole number") if dtype == "int64" else ((int, float), "finite number")
    sizes = " by ".join(str(size or "n") for size in shape)
    expected = f"a {noun}" if not shape else f"{sizes if all(shape) else 'equal rows of'} {noun}s"
    cells = [value]
    for size in shape:
        _require(all(isinstance(cell, list) and cell for cell in cells), field, expected)
        _require({len(cell) for cell in cells} == {size or len(cells[0])}, field, expected)
        cells = [inner for cell in cells for inner in cell]
    limit = 2**62 if dtype == "int64" else float(np.finfo(dtype).max)
    _require(all(type(cell) in kinds and abs(cell) <= limit and math.isfinite(cell) for cell in cells), field, expected)
    return np.array(value, dtype)


def _stream_of(stream: Any, k: int) -> Stream:
    _require(isinstance(stream, dict) and isinstance(stream.get("memory"), dict), "stream", "an object with a memory")
    memory = [_numbers(stream["memory"].get(name), name, (k,)) for name in ("weights", "masses", "errors")]
    seed, *counts = (
        int(_numbers(stream.get(name), name, (), "int64")) for name in ("seed", "n_steps", "rows_since_moves")
    )
    _require(
        np.min(memory) >= 0 and min(counts) >= 0 and 0 <= seed < 2**32, "stream", "of numbers from 0, and a 32-bit seed"
    )
    return Stream(Memory(*memory), seed, *counts)


def _hierarchy_of(hierarchy: Any, k: int, d: int, dtype: str) -> Hierarchy:
    """Compiled code walks this tree without checking its indices."""
    _require(isinstance(hierarchy, dict), "hierarchy", "an object for BisectingKMeans")
    centres = _numbers(hierarchy.get("centers"), "hierarchy.centers", (None, d), dtype)
    m = len(centres)
    children = _numbers(hierarchy.get("children"), "hierarchy.children", (m, 2), "int64")
    labels = _numbers(hierarchy.get("labels"), "hierarchy.labels", (m,), "int64")
    leaf = (children == -1).all(axis=1)
    descends = (children[~leaf] > np.flatnonzero(~leaf)[:, None]).all()
    is_tree = descends and np.array_equal(np.sort(children[~leaf], axis=None), np.arange(1, m))
    _require(is_tree, "hierarchy.children", "a tree with each child after its parent")
    is_labelled = (labels[~leaf] == -1).all() and np.array_equal(np.sort(labels[leaf]), np.arange(k))
    _require(is_labelled, "hierarchy.labels", "one cluster for each leaf, and -1 elsewhere")
    return Hierarchy(centres, children, labels)
