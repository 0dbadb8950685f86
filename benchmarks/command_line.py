"""Whole processes, from file to file: a million-row CSV, embeddings in Parquet, and a 24-megapixel photo."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from PIL import Image

from benchmarks import data
from benchmarks.measure import print_table, run_python, side_by_side
from leanmeans.methods.images.pixels import psnr

PANDAS = """
import sys, pandas, sklearn.cluster
frame = pandas.read_csv(sys.argv[1])
frame["cluster"] = sklearn.cluster.KMeans(8, random_state=0).fit_predict(frame.drop(columns=["id", "shop"]))
frame.to_csv(sys.argv[2], index=False)
"""
PANDAS_ON_VECTORS = """
import sys, numpy, pandas, sklearn.cluster
frame = pandas.read_parquet(sys.argv[1])
frame["cluster"] = sklearn.cluster.KMeans(int(sys.argv[3]), random_state=0).fit_predict(numpy.stack(frame["vector"]))
frame.to_parquet(sys.argv[2])
"""
PILLOW = """
import sys, PIL.Image
import os
from functools import partial
from unittest import mock
PIL.Image.open(sys.argv[1]).quantize(16, PIL.Image.Quantize.MEDIANCUT).save(sys.argv[2])
"""


def leanmeans(*arguments: str) -> dict:
    return json.loads(run_python("-m", "leanmeans", *arguments, "--json"))


def race_table(folder: Path, n: int = 1_000_000) -> None:
    source, ours, theirs = (str(folder / name) for name in ("rows.csv", "ours.csv", "theirs.csv"))
    frame = pl.DataFrame(data.clustered(n, 8, n_clusters=8).round(4)).with_row_index("id")
    frame.with_columns(shop=pl.format("shop {}", pl.col("id") % 97)).write_csv(source)
    times = side_by_side(
        {
            "leanmeans fit": lambda: leanmeans("fit", source, "-k", "8", "-o", ours),
            "pandas + scikit-learn": lambda: run_python("-c", PANDAS, source, theirs),
        }
    )
    same = pl.read_csv(ours)["cluster"].equals(pl.read_csv(theirs)["cluster"])
    title = f"{n:,} rows x 8 columns, k=8, CSV to labelled CSV ({'the same' if same else 'different'} labels)"
    print_table(title, ["", "seconds"], times.items())


def race_embeddings(folder: Path, n: int = 200_000, d: int = 384) -> None:
    source, ours, theirs = (str(folder / name) for name in ("vectors.parquet", "ours.parquet", "theirs.parquet"))
    frame = pl.DataFrame({"vector": data.clustered(n, d).astype(np.float32)}).with_row_index("id")
    frame.with_columns(pl.col("vector").arr.to_list(), text=pl.format("text {}", "id")).write_parquet(source)

    def cold(k: str) -> None:
        with tempfile.TemporaryDirectory() as cache:
            run_python("-m", "leanmeans", "fit", source, "-k", k, "-o", ours, NUMBA_CACHE_DIR=cache)

    rows = []
    for k in "8", "100":
        jobs = {"cold": partial(cold, k), "warm": partial(leanmeans, "fit", source, "-k", k, "-o", ours)}
        jobs["theirs"] = partial(run_python, "-c", PANDAS_ON_VECTORS, source, theirs, k)
        rows.append([k, *side_by_side(jobs).values()])
    header = ["k", "Empty cache (s)", "Full cache (s)", "pandas + scikit-learn (s)"]
    print_table(f"{n:,} vectors of {d} float32, Parquet to labelled Parquet", header, rows)


def race_photo(folder: Path) -> None:
    source, ours, theirs = (str(folder / name) for name in ("photo.jpg", "ours.png", "theirs.png"))
    enlarged = np.asarray(Image.fromarray(data.photo().astype(np.uint8)).resize((6000, 4000)))
    grain = np.random.default_rng(0).integers(-6, 7, enlarged.shape, np.int16)  # or it would have too few colours
    Image.fromarray((enlarged + grain).clip(0, 255).astype(np.uint8)).save(source, quality=92)
    times = side_by_side(
        {
            "leanmeans quantize": lambda: leanmeans("quantize", source, "-k", "16", "-o", ours),
            "Pillow median cut": lambda: run_python("-c", PILLOW, source, theirs),
        }
    )
    original, *copies = (np.asarray(Image.open(path).convert("RGB")) for path in (source, ours, theirs))
    rows = [(*timed, f"{psnr(original, copy):.2f}") for timed, copy in zip(times.items(), copies, strict=True)]
    print_table("24 megapixels to 16 colours, JPEG to PNG", ["", "seconds", "PSNR (dB)"], rows)


def main(*names: str) -> None:
    races = {"table": race_table, "embeddings": race_embeddings, "photo": race_photo}
    with tempfile.TemporaryDirectory() as folder:
        for name in names or races:
            races[name](Path(folder))
