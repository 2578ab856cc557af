"""The mode that checks indices. It is chosen at import, so its tests run in a process of their own."""

import os
import subprocess
import sys
from pathlib import Path


def test_bad_indices_are_caught_and_guarded_steps_have_none():
    # NUMBA_OPT=0 shortens the compilation, which takes most of the time.
    variables = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    tests = Path(__file__).with_name("checked_kernels.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", tests],
        env=variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
