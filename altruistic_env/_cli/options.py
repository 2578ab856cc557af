"""The flags that several commands share."""

import ast
import re
import sys
import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._core import check_plant
from ..baselines._policies import load_policy, shipped_policy
from ..baselines._records import (
    NeedsScenarioError,
    Setup,
    StoredSetup,
    implied_shield,
    make_setup,
    plant_words,
    reopened,
    runs,
    tell_of_a_new_guard,
)
from ..baselines._shell import quoted
from ..baselines._training import DEFAULT_REPEAT, DEFAULT_STEPS
from ..filters._rows import MODES
from ..scenarios import is_file, scenario_names

SCENARIO_HELP = "a name from `list`, or path/to/file.py:name"
POLICY_HELP = "a name from `list`, a run's folder, a policy.npz, or a Stable-Baselines3 .zip"
_OF_ENVIRONMENT = ("max_cycles", "noise", "terminate_on_violation")
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def add_environment(parser: ArgumentParser, *, with_mode: bool = True) -> None:
    group = parser.add_argument_group("environment and shield")
    if with_mode:
        group.add_argument("--shield", "--mode", choices=("none", *MODES), help="default: collaborative")
        group.add_argument(
            "--eta", action="append", metavar="[AGENT=]ETA", help="for altruistic, as in payload=30"
        )
    option = (
        "a shield option, as in margin=0.05, alpha.payload=3 for an agent, margin.cart/wall=0.1 for a "
        "barrier, input_weights=bounds or input_weights.cart=[1,4]"
    )
    group.add_argument("--option", action="append", metavar="KEY=VALUE", help=option)
    for flag, word, text in (
        ("--no-guard", "false", "leave the filter alone, without the guard behind it"),
        ("--guard", "true", "turn the guard on where it is off by default"),
    ):
        group.add_argument(flag, dest="option", action="append_const", const=f"guard={word}", help=text)
    group.add_argument(
        "--arg", action="append", metavar="KEY=VALUE", help="a scenario's argument, as in num_agents=12"
    )
    group.add_argument(
        "--noise", type=float, help="the norm of a random disturbance on each agent's dynamics"
    )
    group.add_argument("--max-cycles", type=int, help="the most control periods in an episode")
    plant = (
        "how the plant differs from the shield's model: delay=1, gain=0.9, sensor=0.005 or push=0.1; a range "
        "as in gain=0.8,1.2 is drawn for each episode; `exact` drops a run's own"
    )
    group.add_argument("--plant", action="append", metavar="KEY=VALUE", help=plant)
    group.add_argument(
        "--terminate-on-violation",
        action=BooleanOptionalAction,
        help="end an episode at a violation, as a failure",
    )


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
        "--scenario",
        metavar="FILE.py:NAME",
        help="the scenario's file to run, for a run or rollout from someone else, or if it has moved",
    )
    add_policy_repeat(parser)


def add_policy_repeat(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--action-repeat",
        type=int,
        help="periods per action of the policy (default: as in its training, or 1)",
    )


def check_save(path: str | None) -> None:
    if path is not None and Path(path).suffix.lower() != ".npz":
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
        except (ValueError, SyntaxError, TypeError, RecursionError):
            value = _WORDS.get(raw.lower(), raw)
        # A delay is a whole number, so its comma can only make a range.
        if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", raw) and (flag, key) != ("--plant", "delay"):
            _warn_of_a_comma(key, raw, value)
        key, _, name = key.partition(".")
        if key in values and not (name and isinstance(values[key], dict)):
            raise ValueError(
                f"{key!r} is given twice. Give one value for all agents, or one for each by name."
            )
        values[key] = {**values.get(key, {}), name: value} if name else value
    return values


def _warn_of_a_comma(key: str, raw: str, value: object) -> None:
    """Much of the world writes 0.9 as 0,9, which Python reads as two numbers."""
    read_as = f"two numbers, like {key}=[{value[0]},{value[1]}]" if isinstance(value, tuple) else "text"
    advice = f"For one number write {key}={raw.replace(',', '.')}, with a point."
    warnings.warn(f"{key}={raw} is read as {read_as}. {advice}", stacklevel=2)


def scenario_arguments(args: Namespace, stored: Mapping[str, object] | None = None) -> dict[str, Any]:
    """What `--arg` gives. `KEY.NAME=VALUE` changes one entry of a `stored` dict, and keeps the others."""
    given = assignments("--arg", args.arg)
    if "scenario" in given:
        raise ValueError(
            "--arg is for the scenario's own arguments, and none can be called 'scenario'. Name the "
            "scenario after the command, or with --scenario for a stored run."
        )
    for key in {
        text.partition("=")[0].strip().partition(".")[0] for text in args.arg or () if _is_entry(text)
    }:
        if isinstance(entries := (stored or {}).get(key), Mapping):
            # A stored key may be a number, which the flag can only spell.
            known = {str(name): name for name in entries}
            given[key] = {**entries, **{known.get(name, name): each for name, each in given[key].items()}}
    return given


def _is_entry(assignment: str) -> bool:
    return bool(assignment.partition("=")[0].strip().partition(".")[2])


def shield_options(args: Namespace, shielded: bool = True) -> dict[str, object] | None:
    """What the flags say of the shield. `shielded` is whether there is one if they name no mode."""
    if {"guard=true", "guard=false"} <= set(args.option or ()):
        raise ValueError("Give --guard or --no-guard, not both.")
    etas = [f"eta{'.' if '=' in text else '='}{text}" for text in args.eta or ()]
    options = assignments("--option", [*(args.option or ()), *etas])
    if args.shield == "none" or (args.shield is None and not shielded):
        if options and options != {"guard": False}:
            raise ValueError("Shield options need a shield. Add --shield with a mode, or leave them out.")
        return None
    return {**options, **({"mode": args.shield} if args.shield else {})}


def new_setup(args: Namespace, scenario: str) -> Setup:
    shield, arguments = shield_options(args), scenario_arguments(args)
    return _checked(args, with_environment(args, make_setup(scenario, shield, None, 0.0, arguments)))


def with_environment(args: Namespace, setup: Setup) -> Setup:
    """The flags that describe the environment, over `setup`."""
    entries = [text for text in args.plant or () if text != "exact"]
    kept = {} if "exact" in (args.plant or ()) else setup.plant
    given = {key: value for key in _OF_ENVIRONMENT if (value := getattr(args, key)) is not None}
    return replace(setup, plant=check_plant({**kept, **assignments("--plant", entries)}), **given)


def setup_and_policy(args: Namespace) -> tuple[Setup, str]:
    """For commands that take a scenario, or a run whose settings and policy are then the defaults."""
    if args.target.lower().endswith(".zip") and not Path(args.target).is_dir():
        command = command_line(args.command, "SCENARIO", "--policy", args.target)
        raise ValueError(f"A model does not say which scenario it is for. Name both:\n  {command}")
    if args.target in scenario_names() or not (Path(args.target).is_dir() or _looks_like_folder(args.target)):
        if args.scenario:
            raise ValueError("--scenario is for a stored run or rollout. Name the scenario once.")
        setup = new_setup(args, args.target)
        policy = args.policy or _default_policy(setup)
    else:
        setup, policy = _checked(args, _stored_setup(args)), args.policy or args.target
    tell_of_a_new_guard(setup, policy)
    return setup, policy


def _stored_setup(args: Namespace) -> Setup:
    stored = runs.read_setup(args.target)
    changes = scenario_arguments(args, stored["arguments"])
    shield = shield_options(args, stored["shield"] is not None)
    with naming_the_command(args):
        setup = with_environment(args, reopened(stored, Path(args.target), args.scenario, changes, shield))
    tell_of_earlier_defaults(stored, setup, shield or {})
    if args.policy is None:
        _warn_of_edits_since_training(Path(args.target))
    return setup


def _warn_of_edits_since_training(run: Path) -> None:
    """Name the edits of settings.json that only further training would take up."""
    settings, policy = runs.read_settings(run), load_policy(run)
    for key, trained, flags in (
        ("action_repeat", policy.action_repeat, "--action-repeat"),
        ("guard", policy.guarded, "--guard or --no-guard"),
    ):
        if settings.get(key, trained) != trained:
            warnings.warn(
                f"{run / runs.SETTINGS} has {key}={settings[key]!r}, but the policy was trained with "
                f"{trained!r}. That key only steers training. Here, use {flags}.",
                stacklevel=2,
            )


def tell_of_earlier_defaults(stored: StoredSetup, setup: Setup, given: Mapping[str, object]) -> None:
    if stored["shield"] is None or setup.shield is None:
        return
    implied = implied_shield(stored, setup.scenario)
    if not setup.guarded or not (setup.noise or plant_words(setup.stored())):
        # These act only where the guard meets a plant that differs.
        implied = {key: value for key, value in implied.items() if key not in ("reserve", "observer")}
    if kept := [
        f"{key}={value}" for key, value in implied.items() if key not in {**stored["shield"], **given}
    ]:
        note = f"note: This run keeps the defaults that it was trained with: {', '.join(kept)}."
        print(printable(note), file=sys.stderr)


@contextmanager
def naming_the_command(args: Namespace) -> Iterator[None]:
    """Ends a refusal to open a stored file with the command that does open it."""
    try:
        yield
    except NeedsScenarioError as error:
        # A path from a stored file may start with a dash, and must not pass for a flag.
        spec = f"./{error.spec}" if error.spec.startswith("-") else error.spec
        command = command_line(*args.words, "--scenario", spec)
        raise ValueError(f"{error.cause} name it with --scenario:\n  {command}") from error


def command_line(*words: object) -> str:
    """An `altruistic-env` command that can be pasted into a shell."""
    return printable(" ".join(quoted(str(word)) for word in ("altruistic-env", *words)))


def printable(text: str) -> str:
    """Text from a stored file may hold characters that would steer the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _looks_like_folder(target: str) -> bool:
    return not is_file(target) and len(Path(target).parts) > 1


def _checked(args: Namespace, setup: Setup) -> Setup:
    if args.eta and setup.mode != "altruistic":
        raise ValueError("--eta has an effect only in altruistic mode. Add --shield altruistic.")
    return setup


def _default_policy(setup: Setup) -> str:
    if setup.spec == "escort-v0" and shipped_policy(setup.scenario) is not None:
        return "trained"
    return "random" if setup.scenario.nominal is None else "nominal"


def describe(setup: Setup) -> str:
    return ", ".join([setup.scenario.name, f"{setup.mode or 'no'} shield", *plant_words(setup.stored())])


def given_flags(args: Namespace, but: Collection[str]) -> list[str]:
    """The flags that the user typed."""
    typed = (word.partition("=")[0] for word in args.words if word.startswith("--"))
    return list(dict.fromkeys(flag for flag in typed if flag not in (*but, "--", "--traceback")))
