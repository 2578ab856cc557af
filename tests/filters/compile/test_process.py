"""The kernels as guests in a user's process: its limits, its forks, its variables and its log."""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

import altruistic_env as ae
from altruistic_env.filters._compile import available_cores, cores, jit, pipeline, progress
from altruistic_env.filters._compile.host import storing


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Eight cores and no limit, until control groups are written with this."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("value", "expected"), [("3", 3), ("4,2", 4), (" 1 ", 1), ("64", 8), ("", 8), ("0", 8), ("many", 8)]
)
def test_a_variable_limits_the_threads(machine, monkeypatch, value, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert available_cores() == expected


def test_the_lower_of_two_variables_counts(machine, monkeypatch):
    with monkeypatch.context() as patch:  # Numba refuses to see this one change
        patch.setenv("OMP_NUM_THREADS", "5")
        patch.setenv("NUMBA_NUM_THREADS", "2")
        assert available_cores() == 2


V1 = {"membership": "5:memory:/a\n4:cpu,cpuacct:/docker/a\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"membership": "0::/\n", "cpu.max": "max 100000\n"}, 8),
        ({"membership": "0::/\n", "cpu.max": "250000 100000\n"}, 2),
        ({"membership": "0::/\n", "cpu.max": "20000 100000\n"}, 1),
        ({"membership": "0::/pod/job\n", "pod/job/cpu.max": "max 1000\n", "pod/cpu.max": "3000 1000\n"}, 3),
        ({**V1, "cpu,cpuacct/cpu.cfs_quota_us": "400000\n"}, 4),
        ({**V1, "cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, 8),
        ({**V1, "membership": "4:cpuacct,cpu:/docker/a\n", "cpu,cpuacct/cpu.cfs_quota_us": "300000\n"}, 3),
    ],
)
def test_a_quota_limits_the_threads(machine, files, expected):
    machine(files)
    assert available_cores() == expected


def helpers():
    return {thread for thread in threading.enumerate() if thread.name.startswith("altruistic-env_")}


def fork():
    if (child := os.fork()) == 0:
        os._exit(0)
    os.waitpid(child, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_helpers_keep_to_the_limit_end_before_a_fork_and_come_back(machine, monkeypatch):
    shield, x = ae.SafetyFilter(ae.make_scenario("paper_one_sided").system), np.tile([-0.3, 0.3], (40_000, 1))
    fork()
    others = helpers()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    expected = shield(x[1:], x[1:, :1]).u
    assert helpers() == others
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    for _ in range(2):
        np.testing.assert_array_equal(shield(x, x[:, :1]).u[1:], expected)
        assert helpers() > others
        fork()
        assert helpers() == others


def test_numba_switched_off_is_named():
    variables = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", "import altruistic_env"], env=variables, capture_output=True)
    assert b"ImportError: altruistic_env cannot run while NUMBA_DISABLE_JIT" in done.stderr


def test_a_compile_of_ours_is_announced_once(monkeypatch, caplog):
    def double(x):
        return 2 * x

    monkeypatch.setattr(progress._progress, "_told", set())
    assert numba.njit(double)(2) == 4 and not caplog.messages
    progress.announce(double)
    assert numba.njit(double)(2) == numba.njit(double)(2.0) == 4
    first, second = caplog.messages
    assert first.startswith("Compiling the solver") and "part 1 of at most 5" in second


def halve(x):
    return x / 2


@pytest.fixture
def cache_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    storing._tell.cache_clear()
    return tmp_path


def test_a_full_cache_costs_only_a_note(cache_folder, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert jit.kernel(halve)(3.0) == jit.strict_kernel(halve, 1.0)(3.0) == 1.5
    assert jit.c_function(numba.float64(numba.float64), halve).ctypes(3.0) == 1.5
    assert caplog.text.count("quota exceeded") == caplog.text.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_written_anew(cache_folder, files):
    jit.kernel(halve)(3.0)
    (file,) = cache_folder.rglob(files)
    file.write_bytes(file.read_bytes()[:40])
    for hits in (0, 1):
        assert (compiled := jit.kernel(halve))(3.0) == 1.5 and len(compiled.stats.cache_hits) == hits


class Pair(NamedTuple):
    first: float
    second: float


def first_of(pair):
    return pair[0]


def test_a_cache_that_names_a_class_which_is_gone_is_written_anew(cache_folder, monkeypatch):
    assert jit.kernel(first_of)(Pair(1.0, 2.0)) == 1.0
    monkeypatch.delitem(globals(), "Pair")
    assert jit.kernel(first_of)((3.0, 4.0)) == 3.0


def test_the_compilers_own_source_is_in_the_caches_digest():
    assert Path(pipeline.__file__).read_bytes() in jit._kernel_sources("_compile")


def test_machine_code_is_for_the_processor_that_numba_is_told():
    script = """
import llvmlite.binding as llvm
from altruistic_env.filters._compile import pipeline
from altruistic_env.filters._compile.native.machine_code import MachineCode
make, asked = llvm.Target.create_target_machine, []
def spy(self, cpu="", features="", **more):
    asked.append((cpu, features))
    return make(self, cpu, features, **more)
llvm.Target.create_target_machine = spy
MachineCode("define i64 @tape() { ret i64 0 }", 0), pipeline._machine.__wrapped__()
print(asked)
"""
    variables = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
    assert done.stdout == "[('generic', ''), ('', '')]\n", done.stderr
