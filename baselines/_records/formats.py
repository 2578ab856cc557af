"""What a run's or comparison's settings and a rollout's meta data hold, and the way from older versions."""

import difflib
import warnings
from collections.abc import Mapping
from copy import deepcopy
from typing import Any, cast

from ..._core import check_plant
from .._files import FORMAT_VERSIONS, Kind, PathLike, check_keys, damaged, stamp
from .setup import KEPT_DEFAULTS
from .stored import StoredSetup
from .trust import warn_if_unsigned
from .values import decode, encode, plain

Number = int | float
# These come from the user's Python, and keep their types.
_TYPED = ("arguments", "shield", "shield_defaults", "noise")
_SETUP: dict[str, Kind] = {
    "scenario": str | None,
    "name": str,
    "arguments": dict,
    "shield": dict | None,
    "max_cycles": int | None,
    "noise": Number | dict,
    "guard": bool,
    "shield_defaults": dict | None,
    "plant": dict,
    "hidden": list,
    "terminate_on_violation": bool,
}
_EPISODE: dict[str, Kind] = {
    **dict.fromkeys(("success", "stalled", "violated"), bool),
    **dict.fromkeys(("task_return", "min_barrier"), Number),
    **dict.fromkeys(("steps", "corrected"), int),
}
_KEYS: dict[str, dict[str, Kind]] = {
    "run": _SETUP,
    "comparison": _SETUP,
    "rollout": {
        **_SETUP,
        "policy": str,
        "seed": int,
        "period": Number,
        "episode": _EPISODE,
        "diverged": str | None,
        **dict.fromkeys(("state_sizes", "input_sizes", "state_names", "input_names"), dict),
        **dict.fromkeys(("barrier_names", "barrier_owners"), list),
    },
}
# The keys of settings.json besides the setup's. They are checked where they are used.
_RECORDS = ("format", "format_version", "migrated_from", "signature", "versions")
_OF_TRAINING = ("steps", "action_repeat", "collision_penalty")
_OTHER_KEYS = {
    "run": (*_RECORDS, *_OF_TRAINING, "seed", "minutes", "lagrangian", "internalize", "ppo"),
    "comparison": (*_RECORDS, *_OF_TRAINING, "episodes", "correction_penalty"),
}
# What version 1 lacked. It had no guard, and nothing to show who made it.
_NEW_IN_2: dict[str, dict[str, object]] = {
    "run": {"lagrangian": None},
    "comparison": {},
    "rollout": {"state_names": {}, "input_names": {}},
}
# What version 2 lacked. Its plant was always the model.
_NEW_IN_3: dict[str, object] = {
    "shield_defaults": None,
    "plant": {},
    "hidden": [],
    "terminate_on_violation": False,
}
NEW_IN_EPISODES: dict[str, object] = {"took_over": 0, "unguarded": 0, "min_barrier_by_agent": None}
NEW_IN_SUMMARIES: dict[str, object] = {
    "safe_success": None,
    "time_to_goal": None,
    "guarded": False,
    "took_over": 0.0,
    "unguarded": 0.0,
    "violations_by_agent": None,
    **dict.fromkeys(("agents_safe", "agents_reached", "agents_safe_and_reached")),
    "min_barrier_by_agent": None,
}


def pack(kind: str, content: Mapping[str, object]) -> dict[str, object]:
    """`content`, ready to be written as JSON in the newest version."""
    warn_if_unsigned(cast(StoredSetup, content))
    packed = {key: encode(value) if key in _TYPED else value for key, value in content.items()}
    return {**stamp(kind), **packed, **stamp(kind)}


def unpack(kind: str, content: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """What a file of any version holds, checked and in the form of the newest. The file is left as it is."""
    if content["format_version"] < FORMAT_VERSIONS[kind]:
        content = upgraded(kind, content, content["format_version"])
    check_keys(content, dict.fromkeys(_TYPED, object), path)
    try:
        unpacked: dict[str, Any] = {**content, **{key: decode(content[key]) for key in _TYPED}}
    except (ValueError, RecursionError) as error:
        raise damaged(path, str(error)) from None
    check_keys({**unpacked, "noise": plain(unpacked["noise"])}, _KEYS[kind], path)
    if unpacked["shield"] is not None:
        check_keys(unpacked["shield"], {"mode": str}, path, "shield.")
    try:
        unpacked["plant"] = check_plant(unpacked["plant"])
    except ValueError as error:
        raise damaged(path, str(error).rstrip(".")) from None
    for key in unpacked["arguments"]:
        if not isinstance(key, str) or key == "scenario":
            raise damaged(path, f"{key!r} cannot be the name of a scenario's argument")
    return unpacked


def warn_of_unknown_keys(kind: str, settings: Mapping[str, Any], path: PathLike) -> None:
    """Name what an edit of settings.json has added and nothing reads, such as a misspelt key."""
    known = [*_KEYS[kind], *_OTHER_KEYS[kind], *(f"shield_defaults.{key}" for key in KEPT_DEFAULTS)]
    for key in (*settings, *(f"shield_defaults.{key}" for key in settings["shield_defaults"] or ())):
        if key not in known:
            hint = "".join(f" Did you mean {each!r}?" for each in difflib.get_close_matches(key, known, 1))
            warnings.warn(f"{path} has the key {key!r}, which has no effect.{hint}", stacklevel=2)


def upgraded(kind: str, content: Mapping[str, object], version: int) -> dict[str, Any]:
    added: dict[str, object] = {"internalize": None} if kind == "run" else {}
    if version < 3:
        added |= {**_NEW_IN_3, **({"diverged": None} if kind == "rollout" else {})}
    if version == 1:
        added |= {"guard": False, "signature": None, **_NEW_IN_2[kind]}
    # A rollout of version 1 that version 2 has saved again stays one of the first release.
    origin = 1 if content.get("migrated_from") == 1 else version
    newer: dict[str, Any] = {**deepcopy(added), **content, **stamp(kind), "migrated_from": origin}
    if version == 1 and isinstance(newer.get("episode"), dict):
        newer["episode"] = {**NEW_IN_EPISODES, **newer["episode"]}
    return newer
