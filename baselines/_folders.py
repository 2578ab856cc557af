"""Choosing and holding a folder for results, so that commands which run together never share one."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._files import writing

_LOCK = ".in-use"


def is_taken(folder: Path) -> bool:
    return folder.exists() and (not folder.is_dir() or any(each.name != _LOCK for each in folder.iterdir()))


@contextmanager
def given_or_new(given: Path | None, stem: str, suffix: str = "") -> Iterator[Path]:
    """`given`, or else a new `runs/<stem>`, `runs/<stem>-2` and so on. With a suffix it is a file.

    Creating it is what reserves the name. If it is still empty after the block, it is removed again.
    """
    if given is not None:
        yield given
        return
    stem = re.sub(r"[^\w.+-]", "_", stem)[:80].lstrip(".") or "run"
    with _kept_if_used(root := Path("runs")):
        for number in itertools.count(1):
            path = root / f"{stem}{f'-{number}' * (number > 1)}{suffix}"
            with suppress(FileExistsError), writing(path):
                path.touch(exist_ok=False) if suffix else path.mkdir(parents=True)
                break
        try:
            yield path
        finally:
            with suppress(OSError):
                if not suffix:
                    path.rmdir()
                elif not path.stat().st_size:
                    path.unlink()


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other trainings out of `folder`. The system frees the lock if this process is killed."""
    from filelock import FileLock, Timeout

    with _kept_if_used(folder):
        lock = FileLock(folder / _LOCK, timeout=0)
        try:
            with writing(folder):
                lock.acquire()
        except Timeout:
            raise FileExistsError(
                f"{folder} is in use by another training. Wait until that ends, or choose another folder."
            ) from None
        try:
            yield
        finally:
            # While it is still held, so that nobody takes a lock on a file that is about to go.
            with suppress(OSError):
                (folder / _LOCK).unlink()
            lock.release()


@contextmanager
def _kept_if_used(folder: Path) -> Iterator[None]:
    """Create `folder` and its parents, and afterwards remove those of them that are new and empty."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file. Choose another folder.")
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):
            for each in new:
                each.rmdir()
