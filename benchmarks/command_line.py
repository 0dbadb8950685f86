"""Whole processes, from file to file: a million-row CSV, and a 24-megapixel photo."""

import json
import tempfile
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
PILLOW = """
import sys, PIL.Image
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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        race_table(Path(folder))
        race_photo(Path(folder))
