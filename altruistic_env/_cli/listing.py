"""List the scenarios and policies, or specify one scenario."""

import inspect
from argparse import ArgumentParser, Namespace

from ..baselines._policies import POLICY_NAMES
from ..scenarios import builder, builtin_name, scenario_names


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", help="print this scenario's dynamics, spaces and arguments")


def run(args: Namespace) -> None:
    specifications = {name: inspect.getdoc(builder(name)) or "" for name in scenario_names()}
    if args.scenario:
        print(specifications[builtin_name(args.scenario)])
        return
    print("Scenarios (`altruistic-env list NAME` specifies one):")
    for name, specification in specifications.items():
        print(f"  {name:17}{specification.partition(chr(10))[0]}")
    print(f"Policies:\n  {', '.join(POLICY_NAMES)}")
