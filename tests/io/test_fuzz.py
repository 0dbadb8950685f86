"""Damaged files either read or raise a one-line ValueError. LEANMEANS_FUZZ_ROUNDS makes the search longer."""

import json
import os
import random
import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from cases import FIXTURES
from scipy import sparse
from test_formats import FORMATS
from test_model_file import TREE
from test_tables import SAVED

from leanmeans import image
from leanmeans.io.images.reading import read_bands
from leanmeans.io.model_file import read_model
from leanmeans.io.tables.labelled import write_labelled
from leanmeans.io.tables.opening import open_sources
from leanmeans.io.tables.source import Reading
from leanmeans.io.tables.table import read_table

ROUNDS = int(os.environ.get("LEANMEANS_FUZZ_ROUNDS", 200))
PIECES = [*(bytes([byte]) for byte in b'",;\t \n\r\0\xff-.#0'), b"1e999", b"NA", b"sep=", b"\n\n", b"^a.*$"]
PIECES += [bytes([byte]) for byte in b"{}[]:'%@\\"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(data) + 1)
        data[place : place + rng.choice([0, 1, 1, 1, 8, 99])] = rng.choice([*PIECES, b"", rng.randbytes(1)])
    return bytes(data)


def count_readable(attempt, cases):
    messages = []
    for case in cases:
        try:
            attempt(case)
        except ValueError as error:
            messages.append(str(error))
    assert all("\n" not in message and message.endswith(".") for message in messages), messages
    return ROUNDS - len(messages)


# The readers of the others are compiled libraries, which we cannot keep from aborting.
OURS = {name: data for name, data in FORMATS.items() if not re.search("parquet|arrow|xls|ods|workbook", name)}


@pytest.mark.parametrize(("sound", "share"), [(SAVED, 1 / 3), (OURS, 1 / 20)], ids=["text", "other formats"])
def test_tables(tmp_path, sound, share):
    def attempt(data):
        (tmp_path / "a.csv").write_bytes(data)
        with open_sources([tmp_path / "a.csv"], Reading()) as sources:
            table = read_table(sources, Reading())
            write_labelled(Path(os.devnull), table, np.zeros(table.n_rows, int))
        assert np.isfinite(table.values.data if sparse.issparse(table.values) else table.values).all()
        assert table.values.shape == (table.kept.sum(), len(table.columns))

    rng, seeds = random.Random(0), [text.encode() if isinstance(text, str) else text for text in sound.values()]
    assert count_readable(attempt, (mutated(rng.choice(seeds), rng) for _ in range(ROUNDS))) > ROUNDS * share


def test_rasters(tmp_path):
    def attempt(data):
        (tmp_path / "a.tif").write_bytes(data)
        picture = read_bands(tmp_path / "a.tif")
        assert picture.pixels.ndim == 3
        assert picture.valid is None or picture.valid.shape == picture.pixels.shape[:2]

    def damaged():
        data = bytearray(sound)
        data[rng.randrange(len(data))] = rng.choice([0, 1, 2, 3, 255, rng.randrange(256)])
        return data

    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tags = [(42113, "s", 0, "-1"), (33550, "d", 3, (1.0, 1.0, 0.0)), (274, "H", 1, 1)]
        tiff.write(np.ones((2, 3, 5), "f4"), photometric="minisblack", planarconfig="contig", extratags=tags)
        tiff.write(np.eye(2, 3, dtype=bool), photometric="mask", subfiletype=4)
    rng, sound = random.Random(0), (tmp_path / "a.tif").read_bytes()
    assert count_readable(attempt, (damaged() for _ in range(ROUNDS))) > ROUNDS / 3


def test_models(tmp_path):
    rng = random.Random(0)
    sound = json.loads((FIXTURES / "model-v1.json").read_text()) | {"estimator": "BisectingKMeans", "hierarchy": TREE}

    def altered(value):
        if not isinstance(value, dict | list) or rng.random() < 0.15:
            return rng.choice([None, True, -1, 2, 0.5, 10**400, float("inf"), "x", [], [[]], {}, [value]])
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        copy = value.copy()
        copy[key] = altered(value[key])
        return copy

    def attempt(data):
        (tmp_path / "m.json").write_bytes(data)
        centres = read_model(tmp_path / "m.json").centres
        assert centres.shape == (2, 2)
        assert np.isfinite(centres).all()

    cases = (json.dumps(altered(sound)).encode() for _ in range(ROUNDS))
    assert count_readable(attempt, (data if rng.random() < 0.7 else mutated(data, rng) for data in cases)) > 0


def test_lmq():
    rng, sound = random.Random(0), (FIXTURES / "image-v1.lmq").read_bytes()

    def damaged():
        """A damaged file with a correct checksum, so that the checks after that one are reached."""
        parts = [bytearray(sound[:25]), bytearray(zlib.decompress(sound[25:-4]))]
        part = rng.choice(parts)
        part[rng.randrange(len(part))] = rng.choice([0, 1, 2, 255, rng.randrange(256)])
        body = parts[0] + zlib.compress(parts[1])
        body = body if rng.random() < 0.7 else mutated(body, rng)
        return body + struct.pack("<I", zlib.crc32(body))

    assert count_readable(image.decompress, (damaged() for _ in range(ROUNDS))) > 0
