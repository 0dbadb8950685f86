"""Writing files whole or not at all, checking output paths, and reporting a disk too full for scratch files."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

AnyPath = str | os.PathLike[str]


def draft_of(target: Path) -> Path:
    """A hidden name beside `target`, under which it can be written before it is renamed."""
    return target.with_name(f".leanmeans-{secrets.token_hex(6)}.part")


@contextmanager
def written_whole(path: AnyPath) -> Iterator[BinaryIO]:
    """A stream whose bytes take the place of `path` only if the block raises no exception."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = draft_of(target)
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot or must not be written."""
    sources, earlier = list(inputs), list[Path]()
    for path in outputs:
        if path is None or str(path) == "-":
            continue
        if any(_same_file(path, source) for source in sources):
            raise ValueError(f"{path} is an input, and inputs are never overwritten; choose another name.")
        if any(_same_file(path, other) for other in earlier):
            raise ValueError(f"{path} is named for two outputs; give each its own name.")
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file to write.")
        if not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: permission denied.")
        earlier.append(path)


def _same_file(output: Path, other: Path) -> bool:
    try:
        return os.path.samestat(output.stat(), os.fstat(0) if str(other) == "-" else other.stat())
    except OSError:
        return os.path.realpath(output) == os.path.realpath(other)


@contextmanager
def needing_scratch_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ValueError(
            f"The disk that holds {tempfile.gettempdir()} has no room for a scratch file; "
            "set TMPDIR to a folder with more."
        ) from None
