"""Files that appear whole or not at all, and the version stamp that every stored format carries."""

import csv
import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import UnionType
from typing import Any, BinaryIO

import numpy as np

from ..filters._model import Array

PathLike = str | os.PathLike[str]
Columns = dict[str, Array]
# What a stored key must hold: a type, or keys of its own.
Kind = type | UnionType | Mapping[str, "Kind"]
FORMAT_VERSIONS = {"run": 4, "policy": 1, "rollout": 3, "comparison": 3}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Where a spreadsheet would start a formula, also one that splits lines at semicolons or tabs. An apostrophe
# there keeps it text. Text that already has apostrophes gets one more, so that reading can undo it.
_CELL_START, _FORMULA = r"(^|[;\t\r\n])", r"(?=[ '\"]*[-+=@])"


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Name `path` if the disk is full. The system's error names no file, or a temporary one."""
    try:
        yield
    except OSError as error:
        if isinstance(error, NoRoomError) or not (error.errno in _NO_ROOM or _is_full(Path(path))):
            raise
        cause = os.strerror(error.errno if error.errno in _NO_ROOM else errno.ENOSPC)
        raise NoRoomError(
            f"Could not write {path}: {cause}. Free some space, or write to another disk."
        ) from error


class NoRoomError(OSError):
    """A file did not fit on its disk."""


def _is_full(path: Path) -> bool:
    """For failures with no error number, such as ffmpeg's."""
    with suppress(OSError):
        usage = shutil.disk_usage(path.parent)
        return usage.total > 0 and usage.free == 0
    return False


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, that replaces it if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder. Name a file to write.")
    temporary = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    # In a folder from someone else, that name could be a link to another file.
    temporary.unlink(missing_ok=True)
    try:
        with writing(target):
            yield temporary
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def stamp(kind: str) -> dict[str, str | int]:
    return {"format": f"altruistic-env/{kind}", "format_version": FORMAT_VERSIONS[kind]}


def check_stamp(kind: str, content: object, path: PathLike) -> dict[str, Any]:
    if not isinstance(content, dict) or content.get("format") != stamp(kind)["format"]:
        raise ValueError(f"{path} is not an altruistic-env {kind}.")
    version, newest = content.get("format_version"), FORMAT_VERSIONS[kind]
    if type(version) is not int or version < 1:
        raise damaged(path, f"its format_version is {version!r}, not a whole number from 1 to {newest}")
    if version > newest:
        raise ValueError(
            f"{path} has {kind} format {version}, and this release reads up to {newest}. "
            "Upgrade altruistic-env."
        )
    return content


def damaged(path: PathLike, fault: str) -> ValueError:
    return ValueError(f"{path} is damaged: {fault}. Mend it, or get a fresh copy.")


def check_keys(content: object, kinds: Mapping[str, Kind], path: PathLike, within: str = "") -> None:
    """`kinds` gives each required key's type, or a dict of the same form for a key that holds a dict."""
    if not isinstance(content, dict):
        raise damaged(path, f"{within.rstrip('.') or 'it'} must hold keys with values, not {content!r:.60}")
    for key, kind in kinds.items():
        if key not in content:
            raise damaged(path, f"it lacks the key {within + key!r}")
        if isinstance(kind, Mapping):
            check_keys(content[key], kind, path, f"{within}{key}.")
        elif not isinstance(content[key], kind):
            wanted = kind if isinstance(kind, UnionType) else kind.__name__
            raise damaged(path, f"{within + key!r} must be {wanted}, not {content[key]!r:.60}")


def to_json(content: object, indent: int | None = None) -> str:
    return json.dumps(content, indent=indent, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype(float) if value.dtype.char == "g" else value).tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    return not_stored(value)


def not_stored(value: object) -> dict[str, str]:
    """Functions and the like cannot be stored. The marker lets a reader refuse to guess them."""
    return {"not_stored": getattr(value, "__qualname__", type(value).__qualname__)}


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: PathLike, content: object) -> None:
    write_text(path, to_json(content, indent=2) + "\n")


def read_json(path: PathLike) -> object:
    try:
        # From bytes, so that a byte-order mark or UTF-16 from an editor is detected.
        return json.loads(Path(path).read_bytes(), object_pairs_hook=_each_key_once)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is not in UTF-8 ({error}). Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}.") from None


def _each_key_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    content = dict(pairs)
    for key, value in pairs:
        if value is not content[key] and value != content[key]:
            raise ValueError(f"the key {key!r} is there twice, with different values")
    return content


def write_csv(path: PathLike, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Text that a spreadsheet would run as a formula, such as `=SUM(A1)`, gets an apostrophe in front."""
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_as_text, row) for row in (columns, *rows))


def _as_text(cell: object) -> object:
    return re.sub(_CELL_START + _FORMULA, r"\1'", cell) if isinstance(cell, str) else cell


def read_numeric_csv(path: PathLike, wanted: Sequence[str] | None = None) -> Columns:
    """All columns by name, or the `wanted`, also after a spreadsheet has saved them. An empty cell is NaN."""
    raw = Path(path).read_bytes()
    lines = raw.decode(json.detect_encoding(raw), errors="replace").splitlines()
    delimiter = max(",;\t", key="".join(lines[:2]).count)
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    except csv.Error as error:
        raise damaged(path, str(error)) from None
    numbered = [(line, row) for line, row in enumerate(rows, start=1) if any(row)]
    if len(numbered) < 2:
        raise damaged(path, "it has no rows of numbers")
    (_, header), *body = numbered
    names = [re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", name) for name in header]
    wanted = names if wanted is None else wanted
    if missing := [name for name in wanted if name not in names]:
        raise damaged(path, f"its first line must name the columns, and lacks {missing[0]!r}")
    places = [names.index(name) for name in wanted]
    table = np.empty((len(body), len(wanted)))
    for values, (line, row) in zip(table, body, strict=True):
        if len(row) != len(names):
            raise damaged(path, f"line {line} has {len(row)} cells, under {len(names)} names")
        try:
            values[:] = [float(row[place] or "nan") for place in places]
        except ValueError as error:
            raise damaged(path, f"line {line} must hold numbers such as 1234.5 ({error})") from None
    return dict(zip(wanted, table.T, strict=True))


def write_arrays(
    path: PathLike, kind: str, meta: Mapping[str, object], arrays: Mapping[str, np.ndarray]
) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, meta=to_json({**stamp(kind), **meta}), **arrays)  # type: ignore[arg-type]


def read_arrays(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The meta data and the arrays of a file from `write_arrays`. Nothing is unpickled."""
    if not Path(path).is_file():
        raise ValueError(f"There is no {kind} file {str(path)!r}.")
    with Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(array) for name, array in archive.items()}
            _check_count(file, len(arrays))
            meta = json.loads(str(arrays.pop("meta")))
        # Damage surfaces from zipfile, zlib, NumPy's header parser or the allocator, each in its own way.
        except Exception as error:
            raise ValueError(f"{path} is not an altruistic-env {kind}, or it is damaged.") from error
    return check_stamp(kind, meta, path), arrays


def _check_count(file: BinaryIO, found: int) -> None:
    """Damage to a zip's index can hide its last members, such as a policy's last layer, and raise nothing."""
    file.seek(-22, os.SEEK_END)
    end = file.read()
    if end.startswith(b"PK\x05\x06") and int.from_bytes(end[10:12], "little") != found:
        raise ValueError("Arrays are missing from the index.")
