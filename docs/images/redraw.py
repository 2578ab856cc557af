"""Redraws the pictures in this folder that no benchmark draws. Name some to draw only those."""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

import altruistic_env as ae
from altruistic_env._cli import main
from altruistic_env._cli.demo import telling_pair
from altruistic_env.baselines import evaluate, make_policy, plot_rollout, record, write_video
from altruistic_env.baselines._records import make_setup, new_figure, save_figure

HERE = Path(__file__).parent
SEED = 3
ETAS, EPISODES = (1, 3, 10, 30, 100, 300), 10
NO_PLAN = "An episode of 'squeeze' starts with no plan"
POSES = {
    "escort": ("nominal", 95),
    "corridor": ("nominal", 105),
    "formation": ("nominal", 130),
    "crowd": ("nominal", 200),
    "porters": ("nominal", 90),
    "squeeze": ("nominal", 200),
    "epidemic": ("bang_bang_80", 330),
    "power_grid": ("bang_bang_80", 330),
    "paper_one_sided": ("nominal", 1200),
    "paper_two_sided": ("nominal", 1200),
}


def snapshot(name: str, policy: str, steps: int, **shield: object) -> np.ndarray:
    batch = ae.vector_env(name, 1, shield=shield)
    env = ae.SafetyShield(ae.parallel_env(name, render_mode="rgb_array"), **shield)
    observations, _ = batch.reset(seed=SEED)
    env.reset(seed=SEED)
    act = make_policy(policy, batch, SEED)
    for _ in range(steps):
        actions = act(observations)
        observations = batch.step(actions)[0]
        env.step(dict(zip(batch.agents, actions[0], strict=True)))
    return env.render()


def favoring(agent: str, eta: float) -> dict[str, object]:
    return {"mode": "altruistic", "eta": {agent: eta}}


def portrait(name: str) -> np.ndarray:
    """A moment at which the shield is at work. The site has one on each scenario's page."""
    policy, steps = POSES.get(name, ("nominal", 100))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_PLAN)
        return snapshot(name, policy, steps, **(favoring("load_0", 100) if name == "squeeze" else {}))


def escort() -> None:
    plot_rollout(record("escort", "nominal", {}, seed=SEED), HERE / "rollout.png")


def learned() -> None:
    """The demo's video: its script under the shield, and its trained policy with none."""
    arguments = {"num_obstacles": 6, "nearest": 2}
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "demo")
        main(["demo", "--out", str(run)])
        scripted, bare = (
            make_setup("escort", each, None, 0.0, arguments) for each in ({"sidestep": True}, None)
        )
        write_video(telling_pair(scripted, bare, run), HERE / "learned.gif")


def scenarios() -> None:
    rows = ("escort", "corridor"), ("formation", "squeeze"), ("epidemic", "power_grid")
    imsave(HERE / "scenarios.png", np.vstack([np.hstack([portrait(name) for name in row]) for row in rows]))


def squeeze_video() -> None:
    shields = favoring("load_0", 1), favoring("load_0", 100)
    rollouts = [record("squeeze", "nominal", shield, seed=SEED, max_cycles=260) for shield in shields]
    write_video(rollouts, HERE / "squeeze.gif")


def crowd() -> None:
    arguments = {"num_agents": 32, "side": 4, "num_obstacles": 6}
    rollout = record("crowd", "nominal", {"sidestep": True}, seed=SEED, **arguments)
    write_video(rollout, HERE / "crowd.gif")


def squeeze_harm() -> None:
    scenario = ae.make_scenario("squeeze")
    names = scenario.system.agent_names

    def least(favored: str, eta: float) -> dict[str, float]:
        summary = evaluate(scenario, "nominal", favoring(favored, eta), episodes=EPISODES)
        print(favored, eta, summary["violations_by_agent"], summary["min_barrier_by_agent"])
        return summary["min_barrier_by_agent"]

    equal = least(names[0], ETAS[0])
    figure, axes = new_figure(1, len(names), (10, 3.3), sharey=True)
    for each, favored in zip(axes, names, strict=True):
        sweep = [equal, *(least(favored, eta) for eta in ETAS[1:])]
        for name in names:
            style = {"marker": "o", "linewidth": 2.5} if name == favored else {"linestyle": "--"}
            each.plot(ETAS, [max(-point[name], 0.0) for point in sweep], label=name, **style)
        each.set(xscale="log", xlabel=f"eta of {favored}", title=f"{favored} favoured")
        each.set_xticks(ETAS, map(str, ETAS))
        each.minorticks_off()
    axes[0].set_ylabel("harm: greatest depth in a wall")
    legend = figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    for line in legend.legend_handles:
        line.set(marker="", linestyle="-", linewidth=2)
    save_figure(figure, HERE / "squeeze_harm.png")


def paper() -> None:
    with tempfile.TemporaryDirectory() as folder:
        main(["reproduce", "--out", folder])
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, HERE)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", NO_PLAN)
    parts = {
        part.__name__: part
        for part in (escort, learned, scenarios, crowd, squeeze_video, squeeze_harm, paper)
    }
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"There is no picture {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
