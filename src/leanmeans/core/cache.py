"""Keeps compiled kernels on disk. The files are executed, so their folder must be writable by trusted users only."""

import contextlib
import functools
import hashlib
import os
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from leanmeans.core.warning import warn

_PACKAGE = Path(__file__).parent.parent
_COMPILED_LAYERS = ("core", "runtime", "rows", "algorithms", "seeding", "backends/local")
_PREFIX = "leanmeans-kernels-"
_KEPT_DAYS = 30  # for the folder of another version, which another installation may be using


@functools.cache
def _source_stamp() -> str:
    digest = hashlib.sha256()
    for layer in _COMPILED_LAYERS:
        for path in sorted((_PACKAGE / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _homes() -> list[Path]:
    """The places where the cache's folder may be, the best first."""
    first = Path(os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__")
    usual = {"win32": os.environ.get("LOCALAPPDATA", "~"), "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    users = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual), "leanmeans")
    return [first.absolute(), users] if users.is_absolute() else [first.absolute()]


def _folders() -> list[Path]:
    return [home / f"{_PREFIX}{_source_stamp()}" for home in _homes()]


def _is_private(status: os.stat_result) -> bool:
    """Whether only trusted users can write to a file. The owner of our source is one, as they could change that."""
    source = _PACKAGE.stat()
    if status.st_uid not in (0, os.geteuid(), source.st_uid) or status.st_mode & stat.S_IWOTH:
        return False
    could_change_source = source.st_mode & stat.S_IWGRP and status.st_gid == source.st_gid
    return not status.st_mode & stat.S_IWGRP or bool(could_change_source) or _is_a_group_of_one(status)


def _is_a_group_of_one(status: os.stat_result) -> bool:
    import grp
    import pwd

    try:
        group = grp.getgrgid(status.st_gid)
        return not group.gr_mem and group.gr_name == pwd.getpwuid(status.st_uid).pw_name
    except KeyError:
        return False


def _is_sticky(status: os.stat_result) -> bool:
    return bool(status.st_mode & stat.S_ISVTX) and status.st_uid in (0, os.geteuid())


def _is_trusted(folder: Path) -> bool:
    """Whether no untrusted user can write to the folder or replace it.

    In a sticky folder such as /tmp, others cannot replace what is ours. Windows has no such bits to check.
    """
    if sys.platform == "win32":
        return True
    folder = folder.resolve()
    for place in folder, *folder.parents:
        if _PACKAGE.resolve().is_relative_to(place):  # whoever can write here can replace our source
            break
        status = place.stat()
        if not (_is_private(status) or (place != folder and _is_sticky(status))):
            _warn_of(place)
            return False
    return True


@functools.cache
def _warn_of(place: Path) -> None:
    warn(f"leanmeans keeps no compiled code under {place}, since other users can write there.")


def read(name: str) -> bytes | None:
    """Return a cached file's content, or None if it is missing, damaged or untrusted."""
    for folder in _folders():
        with contextlib.suppress(OSError), open(folder / name, "rb") as file:
            if _is_trusted(folder) and (sys.platform == "win32" or _is_private(os.fstat(file.fileno()))):
                checksum, content = file.read(32), file.read()
                if checksum == _checksum(name, content):
                    return content
    return None


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            if not folder.exists():
                _make(folder)
                _remove_other_versions(folder)
            if os.access(folder, os.W_OK) and _is_trusted(folder):
                return folder
    return None


def _make(folder: Path) -> None:
    """Make the folder and its parents so that, whatever the umask, all may read them and only we may write."""
    if not folder.parent.exists():
        _make(folder.parent)
    with contextlib.suppress(FileExistsError):
        folder.mkdir(0o755)
        folder.chmod(0o755)


def _remove_other_versions(folder: Path) -> None:
    is_ours_alone = folder.is_relative_to(_PACKAGE.absolute())
    for other in folder.parent.glob(f"{_PREFIX}*"):
        if other != folder and (is_ours_alone or time.time() - other.stat().st_mtime > _KEPT_DAYS * 86_400):
            shutil.rmtree(other, ignore_errors=True)


def write(name: str, content: bytes) -> None:
    """Write a file to the cache atomically. A failure is ignored."""
    if folder := writable_folder():
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                draft.touch(0o644)
                draft.write_bytes(_checksum(name, content) + content)
                draft.chmod(0o644)
                draft.replace(folder / name)
            finally:
                draft.unlink(missing_ok=True)


def claim(name: str) -> Callable[[], None] | None:
    """Lock a name, so that only one process makes its file. Return the function that unlocks, or None if it is held."""
    folder = writable_folder()
    if sys.platform == "win32" or folder is None:
        return lambda: None
    import fcntl

    path, held = folder / f"{name}.lock", contextlib.ExitStack()
    try:
        lock = held.enter_context(open(path, "ab", opener=functools.partial(os.open, mode=0o600)))  # noqa: SIM115
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        held.close()
        return None if isinstance(error, BlockingIOError) else lambda: None
    held.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # closing would not do, if the process has forked since
    held.callback(path.unlink, missing_ok=True)
    return held.close
