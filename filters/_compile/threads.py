"""Helper threads for large batches.

These are plain Python threads around kernels that release the GIL. Numba's own threading layers would
either break in forked workers or fight PyTorch's OpenMP runtime.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_pools: list[ThreadPoolExecutor] = []
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pools.clear)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share(kernel: Callable[..., int], jobs: Sequence[tuple[Any, ...]]) -> list[int]:
    """Run the first job here and the rest on helpers. Any one job finishes all work that is left."""
    if not _pools:
        _pools.append(ThreadPoolExecutor(thread_name_prefix="altruistic-env"))
    helpers = [_pools[0].submit(kernel, *job) for job in jobs[1:]]
    try:
        results = [kernel(*jobs[0])]
    finally:
        # Also on Ctrl-C: no helper may still be writing when the caller goes on.
        others = [helper.result() for helper in helpers if not helper.cancel()]
    return results + others
