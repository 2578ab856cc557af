"""Finding a scenario by name or by file."""

import difflib
import inspect
import runpy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..filters._model import choice, listing
from ._builtin import MODULES, builder
from ._scenario import Scenario
from ._siblings import Siblings

# The environment's keywords that give way to a scenario's own argument of the same name.
_YIELDING = ("plant", "terminate_on_violation")


class UnexpectedKeyword(ValueError, TypeError):
    """TorchRL learns that a keyword is not taken from a TypeError that is worded as Python's own."""


def scenario_names() -> list[str]:
    """The names of the built-in scenarios."""
    return list(MODULES)


def make_scenario(scenario: str | Scenario, **arguments: object) -> Scenario:
    """A `Scenario` from a built-in name, or from `"path/to/file.py:name"`.

    That file is run, and its `name` must be a `Scenario` or a function that returns one.
    `arguments` go to that function, or to the built-in scenario.

    >>> make_scenario("escort").system
    <System: 5 agents, 10 states, 8 inputs, 15 barriers>
    """
    return _make(scenario, arguments, (), ())[0]


def make_with_keywords(
    scenario: str | Scenario,
    arguments: Mapping[str, object],
    others: Sequence[str] = (),
    also: Sequence[str] = (),
) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and those `arguments` that are the environment's keywords, such as `plant`.

    A scenario's function that has an argument of such a name gets it. `others` are the caller's own
    keywords, for a hint when one is misspelt. Those in `also` are split off by the same rule.
    """
    return _make(scenario, arguments, (*_YIELDING, *also), others)


def _make(
    scenario: str | Scenario, arguments: Mapping[str, object], yielding: Sequence[str], others: Sequence[str]
) -> tuple[Scenario, dict[str, object]]:
    with _found(scenario) as found:
        declared = {} if isinstance(found, Scenario) else inspect.signature(found).parameters
        keywords = {key: value for key, value in arguments.items() if key in yielding and key not in declared}
        given = {key: value for key, value in arguments.items() if key not in keywords}
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values()):
            for key in given:
                if key not in declared:
                    raise _unexpected(scenario, found, key, list(declared), [*yielding, *others])
        return found if isinstance(found, Scenario) else _build(scenario, found, given), keywords


@contextmanager
def _found(scenario: str | Scenario) -> Iterator[Scenario | Callable[..., object]]:
    """A file's neighbours can be imported for as long as this lasts."""
    with ExitStack() as stack:
        found: object = scenario
        if isinstance(scenario, str) and not is_file(scenario):
            found = builder(builtin_name(scenario))
        elif isinstance(scenario, str):
            path, name = file_and_name(scenario)
            if not path.is_file():
                raise ValueError(
                    f"There is no file {str(path)!r}. Give the scenario as 'path/to/file.py:name'."
                )
            siblings = Siblings(path.resolve().parent)
            stack.enter_context(siblings.importable())
            found = _run(path, name, siblings)
        if not isinstance(found, Scenario) and not callable(found):
            raise ValueError(
                f"{scenario!r} must be a Scenario or the name of one, got {type(found).__name__}."
            )
        yield found


def _unexpected(
    scenario: str | Scenario, found: object, key: str, declared: list[str], keywords: list[str]
) -> UnexpectedKeyword:
    if isinstance(found, Scenario):
        whose = f"Scenario {found.name!r} is already built, so it takes none."
    else:
        whose = f"Scenario {scenario!r} takes {listing(declared, 20)}."
    close = difflib.get_close_matches(key, [name for name in (*declared, *keywords) if name != key], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return UnexpectedKeyword(f"Got an unexpected keyword argument {key!r}. {whose}{hint}")


def _build(
    scenario: str | Scenario, function: Callable[..., object], arguments: Mapping[str, object]
) -> Scenario:
    try:
        inspect.signature(function).bind(**arguments)
    except TypeError as error:
        raise ValueError(f"{scenario!r} cannot be built: {error}. Pass it, or name a Scenario.") from None
    built = function(**arguments)
    if not isinstance(built, Scenario):
        raise ValueError(f"{scenario!r} must return a Scenario, got {type(built).__name__}.")
    return built


def is_file(spec: str) -> bool:
    return ".py:" in spec.lower() + ":"


def builtin_name(spec: str) -> str:
    """The name of a built-in scenario, given with or without its version."""
    return choice("scenario", spec.removesuffix("-v0"), MODULES)


def file_and_name(spec: str) -> tuple[Path, str]:
    if spec.lower().endswith(".py"):
        raise ValueError(f"Name the scenario inside the file too, as in {spec + ':scenario'!r}.")
    file, _, name = spec.rpartition(":")
    return Path(file).expanduser(), name


def lasting(spec: str) -> str:
    """The form of `spec` to store: a name with its version, or a file with its absolute path."""
    if is_file(spec):
        path, name = file_and_name(spec)
        return f"{path.resolve()}:{name}"
    return spec.removesuffix("-v0") + "-v0"


def _run(path: Path, name: str, siblings: Siblings) -> object:
    try:
        defined = runpy.run_path(str(path), {"__builtins__": siblings.builtins()})
    except SyntaxError as error:
        raise ValueError(f"{path} is not valid Python in UTF-8: {error}.") from error
    if name not in defined:
        offered = [
            key for key, value in defined.items() if isinstance(value, Scenario) or inspect.isfunction(value)
        ]
        choice(f"name in {path}:", name, offered)
    return defined[name]
