"""Redraws the pictures in this folder, except the two that `altruistic-env compare escort` writes."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

import altruistic_env as ae
from altruistic_env._cli import main
from altruistic_env.baselines import make_policy, plot_rollout, record, write_video

HERE = Path(__file__).parent
SEED = 3


def snapshot(name: str, policy: str, steps: int) -> np.ndarray:
    batch = ae.vector_env(name, 1, shield={})
    env = ae.SafetyShield(ae.parallel_env(name, render_mode="rgb_array"))
    observations, _ = batch.reset(seed=SEED)
    env.reset(seed=SEED)
    act = make_policy(policy, batch, SEED)
    for _ in range(steps):
        actions = act(observations)
        observations = batch.step(actions)[0]
        env.step(dict(zip(batch.agents, actions[0], strict=True)))
    return env.render()


if __name__ == "__main__":
    bare, shielded = (record("escort", "nominal", shield, seed=SEED) for shield in (None, {}))
    write_video([bare, shielded], HERE / "escort.gif")
    plot_rollout(shielded, HERE / "rollout.png")
    top = [snapshot("escort", "nominal", 95), snapshot("formation", "nominal", 210)]
    bottom = [snapshot(name, "bang_bang_80", 330) for name in ("epidemic", "power_grid")]
    imsave(HERE / "scenarios.png", np.vstack([np.hstack(top), np.hstack(bottom)]))
    with tempfile.TemporaryDirectory() as folder:
        main(["reproduce", "--out", folder])
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, HERE)
