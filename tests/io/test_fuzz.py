"""Damaged files either read or raise a one-line ValueError. LEANMEANS_FUZZ_ROUNDS makes the search longer."""

import json
import os
import random
import struct
import zlib
from pathlib import Path

import numpy as np
from cases import FIXTURES
from test_model_file import TREE
from test_tables import SAVED, read_paths

from leanmeans import image
from leanmeans.io.model_file import read_model
from leanmeans.io.tables.labelled import write_labelled

ROUNDS = int(os.environ.get("LEANMEANS_FUZZ_ROUNDS", 200))
PIECES = [*(bytes([byte]) for byte in b'",;\t \n\r\0\xff-.#0'), b"1e999", b"NA", b"sep=", b"\n\n", b"^a.*$"]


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


def test_tables(tmp_path):
    def attempt(data):
        (tmp_path / "a.csv").write_bytes(data)
        table = read_paths(tmp_path / "a.csv")
        assert np.isfinite(table.values).all()
        assert table.values.shape == (table.kept.sum(), len(table.columns))
        write_labelled(Path(os.devnull), table, np.zeros(len(table.values), int))

    rng, seeds = random.Random(0), [text.encode() if isinstance(text, str) else text for text in SAVED.values()]
    assert count_readable(attempt, (mutated(rng.choice(seeds), rng) for _ in range(ROUNDS))) > ROUNDS / 3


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
        """With a true checksum, so that the checks behind it are reached."""
        parts = [bytearray(sound[:25]), bytearray(zlib.decompress(sound[25:-4]))]
        part = rng.choice(parts)
        part[rng.randrange(len(part))] = rng.choice([0, 1, 2, 255, rng.randrange(256)])
        body = parts[0] + zlib.compress(parts[1])
        body = body if rng.random() < 0.7 else mutated(body, rng)
        return body + struct.pack("<I", zlib.crc32(body))

    assert count_readable(image.decompress, (damaged() for _ in range(ROUNDS))) > 0
