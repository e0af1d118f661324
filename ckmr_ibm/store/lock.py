"""One writer a folder. The operating system frees the lock however its holder ends."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from kinfinding.support.atomic import unwritable
from kinfinding.support.errors import InputError


@contextmanager
def locked(path: Path, wait_seconds: float) -> Iterator[None]:
    """Hold the lock file `path`. Folders that were made for it go again if they stay empty."""
    made = [folder for folder in path.parents if not folder.exists()]
    lock = FileLock(path)
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=wait_seconds)
        except Timeout:
            raise InputError(
                f"{path.parent}: another ckmr command is writing to this folder. Wait until it "
                "ends, stop it, or choose another --out."
            ) from None
        except OSError as error:
            raise unwritable(path.parent, error) from error
        try:
            yield
        finally:
            # Removed while it is held: filelock then turns away anyone who had it open. Windows
            # refuses, and there filelock removes it.
            with suppress(OSError):
                path.unlink()
            lock.release()
    finally:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
