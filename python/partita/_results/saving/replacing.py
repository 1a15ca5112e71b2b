"""Replacing a file so that a crash leaves the old one whole."""

from __future__ import annotations

import glob
import io
import os
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _lock(file: io.FileIO) -> None:
    """Mark the file as in use until it is closed, or raise if another has. A lock dies with its
    process. Windows needs none, since it does not delete an open file."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(folder: Path, prefix: str) -> None:
    """Those of writers that were killed; a living writer holds its lock."""
    for part in folder.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            if part.is_file():
                with io.FileIO(part) as file:
                    _lock(file)
                part.unlink()


def _take_permissions(file: io.FileIO, old: os.stat_result) -> None:
    if sys.platform != "win32":
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.fchown(file.fileno(), *owner)
        with suppress(OSError):
            os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[io.FileIO]:
    """A new file, which takes the place and the permissions of `path` once the block has ended."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(path)!r}: its folder does not exist")
    old = target.stat() if target.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        raise IsADirectoryError(f"cannot save to {os.fspath(path)!r}: it is not a regular file")
    # Shortened, so that the name is allowed wherever the target's is.
    prefix = f".{target.name[:56]}."
    _remove_abandoned(target.parent, prefix)
    part = target.with_name(f"{prefix}{uuid.uuid4().hex[:8]}.part")
    mode = 0o600 if old else 0o666
    try:
        with io.FileIO(part, "x+", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            # Where the file system has no locks, nothing is taken for abandoned either.
            with suppress(OSError):
                _lock(file)
            if old:
                _take_permissions(file, old)
            yield file
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()
            part.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            part.unlink()
