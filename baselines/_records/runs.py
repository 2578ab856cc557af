"""The folder of one training run."""

import json
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final, cast

from .._files import Kind, PathLike, check_keys, check_stamp, damaged, read_json, to_json, write_json, writing
from .._folders import is_taken
from .._policies import POLICY_FILE
from .formats import NEW_IN_SUMMARIES, Number, pack, unpack, warn_of_unknown_keys
from .setup import versions
from .stored import RunResult, RunTests, StoredSetup
from .summary import Summary
from .values import NotStored, decode, encode

SETTINGS, METRICS, MODEL, CURVE = "settings.json", "metrics.csv", "model.zip", "learning_curve.png"
RESULT, TENSORBOARD, EVALUATION = "result.json", "tensorboard", "evaluation.json"
_FILES = (SETTINGS, METRICS, RESULT, MODEL, CURVE, POLICY_FILE)
_SUMMARY: dict[str, Kind] = {
    **dict.fromkeys(("episodes", "violations"), int),
    **dict.fromkeys(("task_return", "corrected"), Number),
    **dict.fromkeys(("success", "stalled", "clearance"), Number | None),
}
_TESTS: Final = ("shield_on", "shield_off")


def write_settings(folder: PathLike, kind: str, content: Mapping[str, object]) -> None:
    write_json(Path(folder) / SETTINGS, pack(kind, {**content, "versions": versions()}))


def read_settings(folder: PathLike, kind: str = "run") -> dict[str, Any]:
    """The settings of a run or a comparison, in the form of the newest version."""
    settings = unpack(kind, _stamped(folder, kind), path := Path(folder) / SETTINGS)
    warn_of_unknown_keys(kind, settings, path)
    return settings


def read_setup(folder: PathLike, kind: str = "run") -> StoredSetup:
    return cast(StoredSetup, read_settings(folder, kind))


def _stamped(folder: PathLike, kind: str) -> dict[str, object]:
    path = Path(folder) / SETTINGS
    if not path.is_file():
        raise ValueError(f"{folder} is not an altruistic-env {kind}: it has no {SETTINGS}.")
    return check_stamp(kind, read_json(path), path)


def first_difference(stored: Mapping[str, object], wanted: Mapping[str, object]) -> str | None:
    """The first key in which stored settings differ from `wanted`. Who made them is no difference."""
    for key, value in wanted.items():
        if key in ("signature", "guard", "shield_defaults"):
            continue
        kept, given = stored.get(key), decode(encode(value))
        if stored.get("migrated_from") == 1 or key != "arguments":
            # Version 1 kept no types, and only a scenario's function could tell a list from a tuple.
            kept, given = _untyped(kept), _untyped(given)
        if encode(kept) != encode(given):
            return key
    return None


def _untyped(value: object) -> object:
    if isinstance(value, Mapping):
        # The keys' text, as JSON writes it.
        return {key if isinstance(key, str) else to_json(key): _untyped(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_untyped(each) for each in value]
    return value if isinstance(value, NotStored) else decode(json.loads(to_json(value)))


def read_result(folder: PathLike) -> RunResult:
    result = read_json(path := Path(folder) / RESULT)
    check_keys(result, dict.fromkeys(("steps", "episodes", "violations"), int), path)
    return cast(RunResult, result)


def read_evaluation(folder: PathLike) -> RunTests:
    """The tests of a comparison's run, with what earlier versions lacked."""
    tests = cast(RunTests, read_json(path := Path(folder) / EVALUATION))
    check_keys(tests, {**dict.fromkeys(_TESTS, _SUMMARY), "as_trained": str}, path)
    if tests["as_trained"] not in _TESTS:
        raise damaged(path, f"'as_trained' must be one of {_TESTS}")
    summaries = {key: {**NEW_IN_SUMMARIES, **tests[key]} for key in _TESTS}
    for summary in summaries.values():
        if summary["safe_success"] is None:
            summary["safe_success"] = _safe_success(cast(Summary, summary))
    return cast(RunTests, {"guard": False, **tests, **summaries})


def _safe_success(summary: Summary) -> float | None:
    """Of a summary from before version 3, where its other figures decide it."""
    if summary["success"] == 1:
        return (summary["episodes"] - summary["violations"]) / summary["episodes"]
    return summary["success"] if not summary["success"] or not summary["violations"] else None


def check_free(folder: Path, overwrite: bool) -> None:
    if is_taken(folder):
        if not overwrite:
            raise FileExistsError(
                f"{folder} is not empty. Choose another folder, or ask to overwrite it (--overwrite)."
            )
        _stamped(folder, "run")


def spare_of(path: Path) -> Path:
    """Where new content goes while another program has `path` locked."""
    return path.with_suffix(f".latest{path.suffix}")


def copy(source: Path, folder: Path) -> None:
    """Copy a run's own files, without a comparison's test of it."""
    logs = [path.relative_to(source) for path in source.glob(f"{TENSORBOARD}/*")]
    names = [name for name in (*map(Path, _FILES), spare_of(Path(MODEL)), *logs) if (source / name).is_file()]
    store(folder, {name.as_posix(): (source / name).read_bytes() for name in names})


def store(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make a folder from contents by relative path. It appears whole, or not at all."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} is not empty. Choose another folder.")
    with writing(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=folder.parent) as scratch:
            staged = Path(scratch, "run")
            for name, content in files.items():
                (staged / name).parent.mkdir(parents=True, exist_ok=True)
                (staged / name).write_bytes(content)
            if folder.exists():
                folder.rmdir()
            staged.rename(folder)


def is_in_a_comparison(folder: Path) -> bool:
    try:
        _stamped(folder.resolve().parent.parent, "comparison")
    except (ValueError, OSError):
        return False
    return (folder / EVALUATION).is_file()


def clear_leftovers(folder: Path) -> None:
    """Remove the half-written files of a process that was killed."""
    for name in map(Path, _FILES):
        for path in folder.glob(f".{name.stem}.*.part{name.suffix}"):
            path.unlink(missing_ok=True)


def clear(folder: Path) -> None:
    """Remove what a run wrote, and leave anything else."""
    # The metrics come first: if a spreadsheet has them locked, nothing is lost yet.
    for name in map(Path, (METRICS, RESULT, EVALUATION, MODEL, CURVE, POLICY_FILE)):
        (folder / name).unlink(missing_ok=True)
        spare_of(folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)
