"""Finding a scenario by name or by file."""

import inspect
import runpy
from pathlib import Path
from typing import Any

from ..filters._model import choice, listing
from ._builtin import MODULES, builder
from ._scenario import Scenario
from ._siblings import Siblings


def scenario_names() -> list[str]:
    """The names of the built-in scenarios."""
    return list(MODULES)


def make_scenario(scenario: str | Scenario, **arguments: Any) -> Scenario:
    """A `Scenario` from a built-in name, or from `"path/to/file.py:name"`.

    That file is run, and its `name` must be a `Scenario` or a function that returns one.
    `arguments` go to that function, or to the built-in scenario.

    >>> make_scenario("escort").system
    <System: 5 agents, 10 states, 8 inputs, 15 barriers>
    """
    if not isinstance(scenario, str):
        return _build(scenario, scenario, arguments)
    if not is_file(scenario):
        return _build(scenario, builder(builtin_name(scenario)), arguments)
    path, name = file_and_name(scenario)
    if not path.is_file():
        raise ValueError(f"There is no file {str(path)!r}. Give the scenario as 'path/to/file.py:name'.")
    siblings = Siblings(path.resolve().parent)
    with siblings.importable():
        return _build(scenario, _run(path, name, siblings), arguments)


def _build(scenario: str | Scenario, found: Any, arguments: dict[str, Any]) -> Scenario:
    if isinstance(found, Scenario):
        if arguments:
            raise ValueError(
                f"Scenario {found.name!r} is already built, so it cannot take {listing(arguments)}."
            )
        return found
    if not callable(found):
        raise ValueError(f"{scenario!r} must be a Scenario or the name of one, got {type(found).__name__}.")
    signature = inspect.signature(found)
    declared = signature.parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values()):
        for key in arguments:
            choice(f"argument of scenario {scenario!r}:", key, declared)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise ValueError(f"{scenario!r} cannot be built: {error}. Pass it, or name a Scenario.") from None
    built = found(**arguments)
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


def _run(path: Path, name: str, siblings: Siblings) -> Any:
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
