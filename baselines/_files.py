"""Files that appear whole or not at all, and the version stamp that every stored format carries."""

import csv
import json
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

PathLike = str | os.PathLike[str]
FORMAT_VERSIONS = {"run": 1, "policy": 1, "rollout": 1, "comparison": 1}


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, that replaces it if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder. Name a file to write.")
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"altruistic-env/{kind}", "format_version": FORMAT_VERSIONS[kind]}


def check_stamp(kind: str, content: Any, path: PathLike) -> dict[str, Any]:
    if not isinstance(content, dict) or content.get("format") != stamp(kind)["format"]:
        raise ValueError(f"{path} is not an altruistic-env {kind}.")
    if (version := content.get("format_version")) != FORMAT_VERSIONS[kind]:
        raise ValueError(
            f"{path} has {kind} format {version}, and this release reads {FORMAT_VERSIONS[kind]}. "
            "Upgrade altruistic-env."
        )
    return content


def to_json(content: Any, indent: int | None = None) -> str:
    return json.dumps(content, indent=indent, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    # Functions and the like cannot be stored. The marker lets a reader refuse to guess them.
    return {"not_stored": getattr(value, "__qualname__", type(value).__qualname__)}


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, to_json(content, indent=2) + "\n")


def read_json(path: PathLike) -> Any:
    try:
        # From bytes, so that a byte-order mark or UTF-16 from an editor is detected.
        return json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}.") from None


def write_csv(path: PathLike, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([columns, *rows])


def read_numeric_csv(path: PathLike) -> dict[str, Any]:
    """Columns by name. An empty cell is NaN."""
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        names, *rows = csv.reader(file)
    table = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(-1, len(names))
    return dict(zip(names, table.T, strict=True))


def write_arrays(path: PathLike, kind: str, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, meta=to_json({**stamp(kind), **meta}), **arrays)


def read_arrays(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The meta data and the arrays of a file from `write_arrays`. Nothing is unpickled."""
    if not Path(path).is_file():
        raise ValueError(f"There is no {kind} file {str(path)!r}.")
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        meta = json.loads(str(arrays.pop("meta")))
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{path} is not an altruistic-env {kind}, or it is damaged.") from None
    return check_stamp(kind, meta, path), arrays
