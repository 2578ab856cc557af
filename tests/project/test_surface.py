"""A program written against a release keeps working, and the code keeps its shape."""

import json
from collections import Counter
from pathlib import Path

import pytest
from surface import surface

ROOT = Path(__file__).parents[2]
SOURCE = [path for top in ("altruistic_env", "filters", "baselines") for path in (ROOT / top).rglob("*.py")]


def still_accepts(released, now):
    """Whether every call that fitted the `released` arguments fits those of `now`."""
    by_place = [[name for name, kind, _ in each if kind.startswith("POSITIONAL")] for each in (released, now)]
    required = [
        {name for name, kind, must in each if must and "VAR_" not in kind} for each in (released, now)
    ]
    return (
        by_place[1][: len(by_place[0])] == by_place[0]
        and {name for name, _, _ in released} <= {name for name, _, _ in now}
        and required[1] <= required[0]
    )


@pytest.mark.parametrize(
    "record", sorted((ROOT / "tests/stored").glob("surface_*.json")), ids=lambda p: p.stem
)
def test_every_released_name_argument_key_and_flag_is_still_there(record):
    released, now = json.loads(record.read_text()), surface()
    assert len(released) > 300 and not released.keys() - now.keys()
    assert not [name for name, arguments in released.items() if not still_accepts(arguments, now[name])]


def test_that_check_tells_a_break_from_an_addition():
    a, b, option = (
        ["a", "POSITIONAL_OR_KEYWORD", True],
        ["b", "POSITIONAL_OR_KEYWORD", True],
        ["c", "KEYWORD_ONLY", False],
    )
    assert still_accepts([a, b], [a, b, option])
    assert not any(still_accepts(*pair) for pair in [([a, b], [b, a]), ([a], [a, b]), ([a, option], [a])])


def test_no_folder_holds_more_than_twelve_modules():
    assert max(Counter(path.parent for path in SOURCE).values()) <= 12


def test_at_most_ten_places_reach_into_a_private_attribute():
    assert sum(path.read_text(encoding="utf-8").count("noqa: SLF001") for path in SOURCE) <= 10
