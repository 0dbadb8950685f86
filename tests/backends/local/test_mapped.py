"""A memory-mapped array gives the bits of the one in memory, and is never held whole."""

import errno
import os
import tracemalloc

import numpy as np
import pytest
from cases import fingerprint, make

from leanmeans import KMeans


def mapped(tmp_path, X):
    np.save(tmp_path / "rows.npy", X)
    return np.load(tmp_path / "rows.npy", mmap_mode="r")


@pytest.mark.parametrize(
    ("convert", "metric"),
    [
        (lambda X: X.astype(np.float32), "euclidean"),
        (lambda X: np.asfortranarray(X.astype(np.uint8)), "euclidean"),
        (lambda X: X.astype(np.float16), "euclidean"),
        (lambda X: X * (np.arange(len(X)) % 50 > 0)[:, None], "cosine"),
    ],
)
def test_the_same_bits_with_no_copy(tmp_path, convert, metric):
    X = convert(make("pixels", 0, 40_000, 203))
    rows, model = mapped(tmp_path, X), KMeans(5, random_state=0, max_iter=5, metric=metric)
    expected = fingerprint(model.fit(X))
    model.fit(rows).predict(rows)  # compile
    tracemalloc.start()
    labels = model.fit(rows).predict(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (fingerprint(model), labels.tobytes()) == (expected, expected[0])
    assert peak < X.size * (0.5 if metric == "euclidean" else 3)


def test_auto_builds_no_tree_on_a_file(tmp_path):
    X = make("uniform", 0, 50_000, 2)
    ran = [KMeans(50, init=X[:50], max_iter=1).fit(rows).history_["algorithm"][0] for rows in (X, mapped(tmp_path, X))]
    assert ran == ["filtering", "hamerly"]


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="space is reserved by posix_fallocate")
def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", no_room)
    with pytest.raises(OSError, match=r"scratch file.*No space left.*TMPDIR"):
        KMeans(2, metric="cosine").fit(mapped(tmp_path, make("blobs", 0, 50, 3)))
