"""Keeps compiled kernels on disk."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from leanmeans.runtime.target import LANES

_COMPILED_LAYERS = ("core", "runtime", "rows", "algorithms", "seeding", "backends/local")


@functools.cache
def _source_stamp() -> str:
    """Identify all that compiled code is made from. Numba's own stamp covers only the kernel's file."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{numba.__version__} {sys.implementation.cache_tag}".encode())
    for layer in _COMPILED_LAYERS:
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("leanmeans: compiling for this machine; later runs start sooner.", file=sys.stderr, flush=True)


class DiskCache:
    """Numba's cache interface, with one file for each compiled signature.

    Numba's own index file can pair a signature with the wrong code when two processes save at once. Here a file's
    name says all that it holds. A missing, damaged or unwritable file only costs a compilation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"

    @functools.cached_property
    def _numba_cache(self) -> Any:
        """Knows a writable folder and how to serialise code. None where there is no such folder."""
        try:
            return FunctionCache(self._function)
        except RuntimeError:
            return None

    @property
    def cache_path(self) -> str | None:
        return self._numba_cache and self._numba_cache.cache_path

    def _file(self, signature: Any, codegen: Any) -> Path:
        target = (signature, codegen.magic_tuple(), LANES, numba.config.BOUNDSCHECK)
        key = hashlib.sha256(repr(target).encode()).hexdigest()[:16]
        return Path(self._numba_cache.cache_path, f"{self._name}-{_source_stamp()}-{key}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._numba_cache is not None:
            with contextlib.suppress(OSError):
                stored = self._file(signature, context.codegen()).read_bytes()
                checksum, payload = stored[:32], stored[32:]
                if hashlib.sha256(payload).digest() == checksum:
                    return self._numba_cache._impl.rebuild(context, pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._numba_cache is None:
            return
        file = self._file(signature, compiled.codegen)
        payload = dumps(self._numba_cache._impl.reduce(compiled))
        partial = file.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(partial, file)
            finally:
                partial.unlink(missing_ok=True)
            for other in file.parent.glob(f"{self._name}-*.nbc"):
                if _source_stamp() not in other.name:
                    other.unlink()

    def flush(self) -> None:
        """Numba calls this before a forced recompilation, which then overwrites the file."""
