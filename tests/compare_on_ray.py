"""A comparison on a local Ray instance, in which one worker dies after the first run is saved."""

import os
from pathlib import Path

import altruistic_env as ae
from altruistic_env.baselines import compare, local_ray

DRIVER, HERE = os.getpid(), Path.cwd()


def start(rng):
    saved = next(HERE.glob("study/*/seed_0/evaluation.json"), None)
    if os.getpid() != DRIVER and saved and not (HERE / "died").exists():
        (HERE / "died").write_text(f"{saved} {saved.stat().st_mtime_ns}")
        os._exit(1)
    return rng.uniform(-0.1, 0.1, 1)


if __name__ == "__main__":
    cart = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, 1), barriers=[lambda x: 1 - x])
    scenario = ae.Scenario(
        ae.System([cart]), start, reward=lambda agent, x, y, action: action, max_cycles=100
    )
    with local_ray(num_cpus=1) as address:
        rows = compare(scenario, "study", seeds=1, steps=1, episodes=2, etas=[], ray_address=address)
    print(f"address {address}, arms {len(rows)}")
