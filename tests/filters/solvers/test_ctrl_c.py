"""Ctrl-C reaches the program, whatever OSQP is doing. Each case signals a child process of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import os, signal, threading, time
import numpy as np
from reference import chain
import altruistic_env as ae

heard = threading.Semaphore(0)
signal.signal(signal.SIGINT, lambda *_: heard.release())
shields = [ae.SafetyFilter(chain(150, passive=range(1, 150, 2)), solver="centralized") for _ in range(2)]
x, nominal = np.where(np.arange(150) % 2, 0.9, 0.5), np.full(75, 4.0)
expected, done, wrong = shields[0](x, nominal).u, threading.Event(), []

def solve(shield):
    while not done.is_set():
        shield.reset()
        if (shield(x, nominal).u != expected).any():
            wrong.append(shield)

def press(times):
    for _ in range(times):
        time.sleep(0.003)
        os.kill(os.getpid(), signal.SIGINT)
        if not heard.acquire(timeout=10):
            wrong.append("a signal was lost")
            break
    done.set()

others = [threading.Thread(target=solve, args=shields[1:]), threading.Thread(target=press, args=(25,))]
for thread in others:
    thread.start()
solve(shields[0])
for thread in others:
    thread.join()
press(1)
assert not wrong, wrong
"""


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill cannot send Ctrl-C there")
def test_no_signal_is_lost_during_or_after_solves_on_two_threads_and_no_answer_changes():
    tests = Path(__file__).parents[2]
    program = f"import sys; sys.path.append({str(tests)!r})\n{PROGRAM}"
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False, timeout=120
    )
    assert run.returncode == 0, run.stderr
