"""Prints the tables of docs/ieee39.md, and draws its pictures. `tops` needs the `simulators` extra."""

import argparse
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.image import imsave
from numpy.typing import ArrayLike

import altruistic_env as ae
from altruistic_env.baselines import evaluate, stress
from altruistic_env.baselines._records import Summary, new_figure, save_figure
from altruistic_env.baselines._studies import decimal, percent, table
from altruistic_env.filters._model import Array
from altruistic_env.scenarios._builtin.ieee39.data import HERTZ, MACHINES
from altruistic_env.scenarios._builtin.ieee39.machines import BAND, FREQUENCY, STORAGE
from altruistic_env.scenarios._builtin.ieee39.task import STEP_BUSES, STEP_SIZES

GRID = ae.make_scenario("ieee39")
IMAGES = Path(__file__).parents[1] / "docs/images"
SHIELDS = {"none": None, "independent": {"mode": "independent"}, "default": {}}
EPISODES, SEARCH_STEPS = 16, 30_000

Row = dict[str, object]


def frequencies(
    buses: ArrayLike,
    sizes: ArrayLike,
    seconds: float,
    actions: ArrayLike = 0.0,
    shield: Mapping[str, object] | None = None,
    grid: ae.Scenario = GRID,
    step_time: float = 0.0,
) -> Array:
    """(period, case, machine), while every agent asks for its case's action."""
    buses, sizes, actions = np.broadcast_arrays(buses, sizes, actions)
    periods = round(seconds / GRID.period)
    env = ae.vector_env(replace(grid, max_cycles=periods + 1), buses.size, shield)
    env.reset(seed=0, options={"step_bus": buses.ravel(), "step_size": sizes.ravel(), "step_time": step_time})
    states = [env.state()]
    for _ in range(periods):
        env.step(np.repeat(actions.reshape(-1, 1, 1), len(STORAGE), axis=1))
        states.append(env.state())
    return np.array(states)[..., [where.start + FREQUENCY for where in GRID.system.state_slices.values()]]


def frequencies_in_tops(bus: int, size: float, seconds: float, has_stabilisers: bool = True) -> Array:
    """(period, machine), with the storage idle."""
    from tops.dynamic import PowerSystemModel
    from tops.ps_models import ieee39
    from tops.solvers import ModifiedEulerDAE

    grid = PowerSystemModel(
        {key: part for key, part in ieee39.load().items() if has_stabilisers or key != "pss"}
    )
    grid.init_dyn_sim()
    grid.y_bus_red_mod[bus - 1, bus - 1] = size / grid.s_n / abs(grid.v_0[bus - 1]) ** 2
    substeps, speeds = 5, [np.zeros(len(MACHINES))]
    solver = ModifiedEulerDAE(
        grid.state_derivatives,
        grid.solve_algebraic,
        0,
        grid.x_0.copy(),
        np.inf,
        max_step=GRID.period / substeps,
    )
    for _ in range(round(seconds / GRID.period) * substeps):
        solver.step()
        speeds.append(grid.gen["GEN"].speed(solver.y, solver.v).copy())
    return HERTZ * np.array(speeds[::substeps])


def tops() -> list[Row]:
    seconds, size, first = 10.0, 900.0, round(0.5 / GRID.period) + 1
    figure, axes = new_figure(1, 3, (10, 3.2), sharey=True)
    rows: list[Row] = []
    for bus, panel in zip((4, 16, 23), axes, strict=True):
        traces = {
            "ours": frequencies([bus], size, seconds)[:, 0],
            "TOPS": frequencies_in_tops(bus, size, seconds),
            "TOPS, no stabilisers": frequencies_in_tops(bus, size, seconds, has_stabilisers=False),
        }
        rows.append(
            {
                "bus": bus,
                **{
                    f"first swing: {name}": decimal(traces[name][:first].min(), 3)
                    for name in ("ours", "TOPS")
                },
                **{f"nadir: {name}": decimal(trace.min(), 3) for name, trace in traces.items()},
            }
        )
        for (name, trace), color in zip(traces.items(), ("C0", "C1", "0.7"), strict=True):
            lines = panel.plot(np.linspace(0, seconds, len(trace)), HERTZ + trace, color=color, linewidth=0.6)
            lines[0].set_label(name)
        panel.axhline(HERTZ - BAND, color="C3", linewidth=1)
        panel.set(title=f"{size:.0f} MW at bus {bus}", xlabel="seconds after the step")
    axes[0].set_ylabel("each machine's frequency in Hz")
    axes[0].legend(frameon=False, loc="lower left")
    save_figure(figure, IMAGES / "ieee39_tops.png")
    return rows


def _outcome(policy: str, shield: str, summary: Summary) -> Row:
    return {
        "policy": policy,
        "shield": shield,
        "violating": f"{summary['violations']} of {summary['episodes']}",
        "least barrier": decimal(summary["min_barrier"], 3),
        "return": decimal(summary["task_return"], 2),
        **{key: percent(summary[key]) for key in ("relaxed", "took_over", "unguarded")},
        "harmed": " ".join(name for name, episodes in summary["violations_by_agent"].items() if episodes),
    }


def safety() -> list[Row]:
    return [
        _outcome(policy, name, evaluate(GRID, policy, shield, episodes=EPISODES))
        for policy in ("idle", "random", "nominal")
        for name, shield in SHIELDS.items()
    ]


def search() -> list[Row]:
    attack = partial(stress, GRID, steps=SEARCH_STEPS, adversary="search", advice=False)
    return [_outcome("search", name, attack(SHIELDS[name]).total) for name in ("independent", "default")]


def swings() -> list[Row]:
    """The three deepest first swings, even with all storage at full power from the instant of the step."""
    lowest = frequencies(STEP_BUSES, STEP_SIZES[1], 0.5, actions=1.0).min(axis=0)
    return [
        {
            "bus": STEP_BUSES[k],
            "machine": list(MACHINES)[lowest[k].argmin()],
            "Hz": decimal(lowest[k].min(), 3),
        }
        for k in np.argsort(lowest.min(axis=1))[:3]
    ]


def eta() -> list[Row]:
    """A step that takes every machine out of its band, even with weak storage at full power at once."""
    weak, size, wait, seconds = ae.make_scenario("ieee39", storage_mw=50.0), 1500.0, 4.0, 7.0
    step, agents = round(wait / GRID.period), {"charging": -1.0, "idle": 0.0}

    def seconds_in_band(trace: Array) -> Array:
        is_out = np.abs(trace) > BAND
        return np.where(is_out.any(axis=0), GRID.period * is_out.argmax(axis=0), seconds)

    at_once = seconds_in_band(frequencies(STEP_BUSES, size, seconds, 1.0, grid=weak))
    is_lost = (at_once < seconds - 1).all(axis=1)
    buses, actions = np.meshgrid(np.array(STEP_BUSES)[is_lost], list(agents.values()))

    def run(etas: float | dict[str, float]) -> tuple[Array, Array]:
        """(agents, bus, machine): the seconds in the band after the step, and the frequency before it."""
        trace = frequencies(
            buses, size, wait + seconds, actions, {"mode": "altruistic", "eta": etas}, weak, wait
        ).reshape(-1, *buses.shape, len(MACHINES))
        return seconds_in_band(trace[step:]), trace[step - 1]

    (equal, usual), rows = run(1.0), list[Row]()
    for place, name in enumerate(MACHINES):
        favored, before = run({f"{name}/under": 100.0})
        rows += [
            {
                "favoured": name,
                "agents": policy,
                "seconds: eta 1": decimal(equal[k, :, place].mean(), 2),
                "eta 100": decimal(favored[k, :, place].mean(), 2),
                "longer": f"{(gains[:, place] > 0).sum()} of {len(gains)}",
                "shorter": int((gains[:, place] < 0).sum()),
                "the others gain": decimal(np.delete(gains, place, axis=1).mean(), 2),
                "full power at once": decimal(at_once[is_lost, place].mean(), 2),
                "Hz before: eta 1": decimal(usual[k, :, place].mean(), 3),
                "at eta 100": decimal(before[k, :, place].mean(), 3),
            }
            for k, (policy, gains) in enumerate(zip(agents, favored - equal, strict=True))
        ]
    return rows


def picture() -> list[Row]:
    frames = []
    for shield in (None, {}):
        env = ae.parallel_env(GRID, render_mode="rgb_array")
        env = env if shield is None else ae.SafetyShield(env, **shield)
        env.reset(seed=0, options={"step_bus": 21, "step_size": 900, "step_time": 2.0})
        for _ in range(220):
            env.step({agent: [0.0] for agent in env.agents})
        frames.append(env.render())
    imsave(IMAGES / "ieee39.png", np.vstack(frames))
    return []


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tops, safety, search, swings, eta, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    warnings.filterwarnings("ignore", "The guard has lost its plan")
    for name in parser.parse_args().parts:
        if rows := parts[name]():
            print(f"{name}\n\n{table(rows)}\n", flush=True)
