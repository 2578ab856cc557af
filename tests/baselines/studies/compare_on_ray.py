"""`compare` on a Ray instance's address, in which one worker dies after the first run is saved."""

import os
import subprocess
import sys
from pathlib import Path

import altruistic_env as ae
from altruistic_env.baselines import local_ray

DRIVER, HERE = os.getpid(), Path.cwd()


def start(rng):
    saved = next(HERE.glob("study/*/seed_0/evaluation.json"), None)
    if os.getpid() != DRIVER and saved and not (HERE / "died").exists():
        (HERE / "died").write_text(f"{saved} {saved.stat().st_mtime_ns}")
        os._exit(1)
    return rng.uniform(-0.1, 0.1, 1)


cart = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, 1), barriers=[lambda x: 1 - x])
scenario = ae.Scenario(ae.System([cart]), start, reward=lambda agent, x, y, action: action, max_cycles=100)

if __name__ == "__main__":
    with local_ray(num_cpus=1) as address:
        print(f"address {address}", flush=True)
        flags = f"--ray {address} --out study --seeds 1 --steps 1 --episodes 2".split()
        flags += ["--arms", "none", "lagrangian"]
        subprocess.run(
            [sys.executable, "-m", "altruistic_env", "compare", f"{__file__}:scenario", *flags], check=True
        )
