"""The flags that several commands share."""

import ast
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..baselines._policies import shipped_policy
from ..baselines._records import Setup, make_setup, require_stored, runs, stored_scenario
from ..baselines._training import DEFAULT_REPEAT, DEFAULT_STEPS
from ..filters._rows import MODES
from ..scenarios import lasting, scenario_names

SCENARIO_HELP = "a name from `list`, or path/to/file.py:name"
POLICY_HELP = "a name from `list`, a run's folder, or a policy.npz"
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def add_environment(parser: ArgumentParser, *, with_mode: bool = True) -> None:
    group = parser.add_argument_group("environment and shield")
    if with_mode:
        group.add_argument("--shield", "--mode", choices=("none", *MODES), help="default: collaborative")
        group.add_argument(
            "--eta", action="append", metavar="[AGENT=]ETA", help="for altruistic, as in payload=30"
        )
    option = "a shield option, as in margin=0.05, solver=centralized or alpha.payload=3"
    group.add_argument("--option", action="append", metavar="KEY=VALUE", help=option)
    group.add_argument(
        "--arg", action="append", metavar="KEY=VALUE", help="a scenario's argument, as in num_agents=12"
    )
    group.add_argument(
        "--noise", type=float, help="the norm of a random disturbance on each agent's dynamics"
    )
    group.add_argument("--max-cycles", type=int, help="the most control periods in an episode")


def add_training(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--steps", type=int, default=DEFAULT_STEPS, help="agent-steps of a run (default: %(default)s)"
    )
    parser.add_argument(
        "--action-repeat", type=int, default=DEFAULT_REPEAT, help="periods per action (default: %(default)s)"
    )


def add_run_or_scenario(parser: ArgumentParser, also: str = "") -> None:
    parser.add_argument("target", metavar="SCENARIO", help=f"{SCENARIO_HELP}; or a run's folder{also}")
    parser.add_argument(
        "--policy", help=f"{POLICY_HELP} (default: the run's, else trained, nominal or random)"
    )
    parser.add_argument(
        "--scenario", help="where the scenario of a stored run or rollout is, if its file moved"
    )


def check_save(path: str | None) -> None:
    if path is not None and Path(path).suffix != ".npz":
        raise ValueError(f"--save needs a name that ends in .npz, got {path!r}.")


def assignments(flag: str, given: Sequence[str] | None) -> dict[str, Any]:
    """`KEY=VALUE` pairs as a dict. `KEY.NAME=VALUE` fills a dict by name under KEY."""
    values: dict[str, Any] = {}
    for text in given or ():
        key, equals, raw = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise ValueError(f"{flag} takes KEY=VALUE, got {text!r}.")
        try:
            value = ast.literal_eval(raw)
        except (ValueError, SyntaxError):
            value = _WORDS.get(raw.lower(), raw)
        key, _, name = key.partition(".")
        if key in values and not (name and isinstance(values[key], dict)):
            raise ValueError(
                f"{key!r} is given twice. Give one value for all agents, or one for each by name."
            )
        values[key] = {**values.get(key, {}), name: value} if name else value
    return values


def shield_options(args: Namespace, base: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """The flags over `base`, which is a stored run's shield, or {} for the scenario's defaults."""
    etas = [f"eta{'.' if '=' in text else '='}{text}" for text in args.eta or ()]
    options = assignments("--option", [*(args.option or ()), *etas])
    if args.shield == "none" or (args.shield is None and base is None):
        if options:
            raise ValueError("Shield options need a shield. Add --shield with a mode, or leave them out.")
        return None
    return {**(base or {}), **options, **({"mode": args.shield} if args.shield else {})}


def new_setup(args: Namespace, scenario: str) -> Setup:
    arguments = assignments("--arg", args.arg)
    return _checked(
        args, make_setup(scenario, shield_options(args, {}), args.max_cycles, args.noise or 0.0, arguments)
    )


def setup_and_policy(args: Namespace) -> tuple[Setup, str]:
    """For commands that take a scenario, or a run whose settings and policy are then the defaults."""
    if args.target in scenario_names() or not (Path(args.target).is_dir() or _looks_like_folder(args.target)):
        if args.scenario:
            raise ValueError("--scenario is for a stored run or rollout. Name the scenario once.")
        setup = new_setup(args, args.target)
        return setup, args.policy or _default_policy(setup)
    stored = runs.read_settings(args.target)
    stored["arguments"].update(assignments("--arg", args.arg))
    setup = Setup(
        stored_scenario(stored, args.scenario),
        lasting(args.scenario) if args.scenario else stored["scenario"],
        stored["arguments"],
        require_stored("shield's options", shield_options(args, stored["shield"])),
        stored["max_cycles"] if args.max_cycles is None else args.max_cycles,
        stored["noise"] if args.noise is None else args.noise,
    )
    return _checked(args, setup), args.policy or args.target


def _looks_like_folder(target: str) -> bool:
    return ".py" not in target and len(Path(target).parts) > 1


def _checked(args: Namespace, setup: Setup) -> Setup:
    if args.eta and setup.mode != "altruistic":
        raise ValueError("--eta has an effect only in altruistic mode. Add --shield altruistic.")
    return setup


def _default_policy(setup: Setup) -> str:
    if setup.spec == "escort-v0" and shipped_policy(setup.scenario) is not None:
        return "trained"
    return "random" if setup.scenario.nominal is None else "nominal"


def describe(setup: Setup) -> str:
    return f"{setup.scenario.name}, {setup.mode or 'no'} shield"
