"""Prints and plots what a higher eta buys the favoured body when something fails, beside a wider margin."""

import argparse
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import altruistic_env as ae
from altruistic_env.baselines._records import new_figure, save_figure
from altruistic_env.baselines._studies import table

ETAS = (1, 10, 30, 100, 300, 1000)
MARGINS = (0.1, 0.2, 0.4, 0.8)
MARGIN_STYLES = {
    "own margin": {"color": "tab:orange", "linestyle": "--"},
    "team's margin": {"color": "tab:green", "linestyle": ":", "linewidth": 2},
}
PERIODS, HOLD = 300, 20
# In its first round an agent has heard from nobody.
NO_MESSAGES = {"max_rounds": 1, "fallback": False}


class Case(NamedTuple):
    scenario: str
    favored: str
    fault: str
    options: Mapping[str, object] = {}
    is_dead: bool = False  # whether the favoured agent's input is lost on its way to the plant


class Outcome(NamedTuple):
    harmed: int  # episodes in which one of the favoured body's barriers was negative
    others_harmed: int  # episodes in which any other barrier was
    distance: float  # the team's mean way along x


CASES = (
    Case("escort", "payload", "no messages", NO_MESSAGES),
    Case("escort", "agent_0", "dead actuator", is_dead=True),
    Case("escort", "agent_0", "dead actuator, guard on", {"guard": True, "lookahead": PERIODS}, is_dead=True),
    Case("escort", "payload", "no fault"),
    Case("formation", "agent_1", "no messages", NO_MESSAGES),
    Case("formation", "agent_0", "dead actuator", is_dead=True),
)


def shields(scenario: ae.Scenario, favored: str) -> dict[str, dict[str, object]]:
    """The options to compare, by label. Margins widen round the discs, for the favoured body or for all."""
    usual = dict.fromkeys(scenario.system.agent_names, scenario.shield["margin"])
    return {
        "collaborative": {},
        **{f"own margin {size}": {"margin": {**usual, f"{favored}/disc": size}} for size in MARGINS},
        **{f"team's margin {size}": {"margin": {**usual, "*/disc": size}} for size in MARGINS},
        **{f"eta {eta}": {"mode": "altruistic", "eta": {favored: eta}} for eta in ETAS},
    }


def measure(
    case: Case, scenario: ae.Scenario, options: Mapping[str, object], episodes: int, seed: int
) -> Outcome:
    """Drives along x at full, noisy thrust. Every shield meets the same layouts and the same noise."""
    system, rng = scenario.system, np.random.default_rng(seed)
    shield = ae.SafetyFilter(system, period=scenario.period, **{**scenario.shield, **case.options, **options})
    plant = ae.vector_env(scenario, episodes)
    least = plant.reset(seed=seed)[1]["barriers"]
    start, bounds, shape = plant.state(), system.input_bounds[1], (episodes, len(plant.agents), 2)
    for period in range(PERIODS):
        if period % HOLD == 0:
            wish = rng.normal([1.0, 0.0], 0.5, shape).clip(-1, 1).reshape(episodes, -1) * bounds
        actions = (shield(plant.state(), wish, plant.parameters()).u / bounds).reshape(shape)
        if case.is_dead:
            actions[:, plant.agents.index(case.favored)] = 0.0
        least = np.minimum(least, plant.step(actions)[-1]["barriers"])
    is_own = np.array([case.favored in owners for owners in system.barrier_owners])
    harmed, others_harmed = (int((least[:, which] < 0).any(axis=1).sum()) for which in (is_own, ~is_own))
    along_x = [where.start for where in system.state_slices.values()]
    return Outcome(harmed, others_harmed, float((plant.state() - start)[:, along_x].mean()))


def sweep(case: Case, episodes: int, seed: int) -> dict[str, Outcome]:
    # No episode may end, since the batch would start another.
    scenario = replace(ae.make_scenario(case.scenario), success=None, max_cycles=PERIODS + 1)
    compared = shields(scenario, case.favored)
    return {label: measure(case, scenario, options, episodes, seed) for label, options in compared.items()}


def progress(outcomes: Mapping[str, Outcome], label: str) -> float:
    """The team's way, in percent of that under the collaborative shield."""
    return 100 * outcomes[label].distance / outcomes["collaborative"].distance


def plot(results: list[dict[str, Outcome]], episodes: int, path: Path) -> None:
    """A column for each case: the harm and the progress against eta, and then against each other."""
    figure, axes = new_figure(3, len(CASES), (13, 7.2))
    for column, (case, outcomes) in enumerate(zip(CASES, results, strict=True)):
        top, middle, bottom = axes[column :: len(CASES)]
        harms = {label: 100 * outcome.harmed / episodes for label, outcome in outcomes.items()}
        ways = {label: progress(outcomes, label) for label in outcomes}
        for panel, values in ((top, harms), (middle, ways)):
            panel.axhline(values["collaborative"], color="gray", linewidth=3, label="collaborative")
            for kind, style in MARGIN_STYLES.items():
                widest = f"{kind} {MARGINS[-1]}"
                panel.axhline(values[widest], label=widest, **style)
            panel.plot(ETAS, [values[f"eta {eta}"] for eta in ETAS], "o-", label="altruistic")
            panel.set(xscale="log", xlabel=f"eta of {case.favored}", ylim=(-4, 112))
            panel.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
            panel.minorticks_off()
        curves = [("eta", ETAS, {}), *((kind, MARGINS, style) for kind, style in MARGIN_STYLES.items())]
        for kind, sizes, style in curves:
            labels = ["collaborative", *(f"{kind} {size}" for size in sizes)]
            bottom.plot(
                [ways[each] for each in labels], [harms[each] for each in labels], marker=".", **style
            )
        bottom.set(xlabel="team's progress, %", xlim=(30, 112), ylim=(-4, 112))
        top.set_title(f"{case.scenario}\n{case.fault}", fontsize=11)
    harm = "favoured body harmed,\n% of episodes"
    names = harm, "team's progress,\n% of collaborative", f"every eta and margin:\n{harm}"
    for panel, name in zip(axes[:: len(CASES)], names, strict=True):
        panel.set_ylabel(name)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=256)
    parser.add_argument("--seed", type=int, default=10_000)
    parser.add_argument("--plot", type=Path, help="where to save the picture")
    given = parser.parse_args()
    # The faults are meant, and the shield would warn of them.
    warnings.simplefilter("ignore", UserWarning)
    print(f"Episodes of {given.episodes} in which the favoured body, and any other, is harmed.\n")
    results = []
    for case in CASES:
        results.append(outcomes := sweep(case, given.episodes, given.seed))
        rows = [
            {
                f"{case.scenario}, {case.fault}": label,
                case.favored: outcome.harmed,
                "others": outcome.others_harmed,
                "progress": f"{progress(outcomes, label):.0f} %",
            }
            for label, outcome in outcomes.items()
        ]
        print(f"{table(rows)}\n", flush=True)
    if given.plot:
        plot(results, given.episodes, given.plot)


if __name__ == "__main__":
    main()
