"""How many threads a process may keep busy, so that parallel workers do not fight for cores."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The cores to use: the least that the CPU affinity, the variables and a container's quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_asked(), *_quotas()])


def _asked() -> Iterator[int]:
    """The numbers of threads that the environment variables ask for."""
    for name in _VARIABLES:
        # OpenMP takes a list, with a number for each level of nesting.
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            yield int(outermost)


def _quotas() -> Iterator[int]:
    """The CPU quota of each control group, rounded down, since a thread that waits uses quota too."""
    for folder in _control_groups():
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
                if quota > 0:
                    yield max(1, quota // period)


def _control_groups() -> Iterator[Path]:
    """The folders of this process's groups and of those above them, in both versions of cgroups."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                for root in _hierarchies(controllers):
                    yield from (root / each for each in (group, *group.parents))


def _hierarchies(controllers: str) -> list[Path]:
    """Where these controllers are mounted. A folder's name may list them in another order than the kernel."""
    if not controllers:
        return [_CGROUPS]
    return [folder for folder in _CGROUPS.iterdir() if "cpu" in folder.name.split(",")]
