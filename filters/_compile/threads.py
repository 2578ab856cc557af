"""Running a kernel over a batch of teams, on as many threads as pay off.

Helpers are plain Python threads inside a kernel that releases the GIL. Numba's own threading layers would
either break in forked workers or fight PyTorch's OpenMP runtime. Waking a thread takes as long as a small
batch does, so a helper watches its mailbox for a moment after each job before it goes back to sleep.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._model import Counts
from .checks import CHECKS_INDICES
from .checks.extents import lend
from .checks.faults import FAULTED, KernelIndexError
from .cores import available_cores
from .jit import Addressed, inlined, kernel, strict_kernel
from .memory import address_of, call_at, fetch_add, store_at, swap_if
from .operations import LANES
from .tape import MOST_UNLANED, Programs, width_for

_MOST_AT_ONCE = 128
_MOST_THREADS = 64
# Teams times instructions. With less work than this for each thread, a helper costs more than it saves.
# It is a round estimate, and like _LOOKS not tuned.
_WORK_PER_THREAD = 100_000
# How often an idle helper looks for a job, offering its core to others in between.
_LOOKS = 2_000

# The entries of a thread's mailbox. The first eight describe a job and its result. _NEXT and _END are the
# teams that the thread has still to run, and lie in the next cache line, since other threads take from them.
_STATE, _IS_AWAKE, _ENTRY, _WORKSPACE, _CALL, _CHUNK, _THREADS, _RESULT, _NEXT, _END = range(10)
# The values of _STATE.
_EMPTY, _POSTED, _TAKEN, _DONE = range(4)
# The columns of `_Shift.jobs`.
_JOB_ENTRY, _JOB_WORKSPACE = range(2)
# The mailboxes of a batch that runs on one thread.
_ALONE = np.zeros((1, 16), dtype=np.int64)


def most_at_once(width: int) -> int:
    """The most teams that a shared function is given in one call, if its programs have this width."""
    return MOST_UNLANED if width == 1 else _MOST_AT_ONCE


def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


_YIELD = _yield_address()


# A NamedTuple of arrays and numbers, or the same values without their names.
Fields = tuple[object, ...]


class JobAddress(NamedTuple):
    """The two addresses by which a kernel calls a `Job` or a `Bound` function."""

    entry: int  # of the code
    workspace: int  # of its first argument


@inlined
def call_job(job: JobAddress, call: int, first: int, stop: int) -> int:
    """Run a job on the teams from `first` to `stop`. `call` is the `address_of` its arguments."""
    return call_at(job.entry, (job.workspace, call, first, stop))


@inlined
def _work(mail: Counts, thread: int) -> int:
    """Run chunks of teams: first this thread's own, which are in its cache, then what others have left."""
    box, total = mail[thread], 0
    job = JobAddress(box[_ENTRY], box[_WORKSPACE])
    call, chunk, threads = box[_CALL], box[_CHUNK], box[_THREADS]
    for turn in range(threads):
        share = mail[(thread + turn) % threads]
        first = fetch_add(share, _NEXT, chunk)
        while first < share[_END]:
            total += call_job(job, call, first, min(first + chunk, share[_END]))
            first = fetch_add(share, _NEXT, chunk)
    return total


def _launch(jobs: Counts, mail: Counts, pause: int, teams: int, chunk: int, call: Fields) -> int:
    """Share the teams among the threads, run them, and return the sum of the job's results.

    It never returns while a helper is writing, and never waits for one that has not begun.
    """
    at, total, threads = address_of(call), 0, jobs.shape[0]
    if threads == 1:
        job = JobAddress(jobs[0, _JOB_ENTRY], jobs[0, _JOB_WORKSPACE])
        for first in range(0, teams, chunk):
            total += call_job(job, at, first, min(first + chunk, teams))
        return total
    chunks = -(-teams // chunk)
    for k in range(threads):
        box = mail[k]
        box[_ENTRY] = jobs[k, _JOB_ENTRY]
        box[_WORKSPACE] = jobs[k, _JOB_WORKSPACE]
        box[_CALL] = at
        box[_CHUNK] = chunk
        box[_THREADS] = threads
        box[_NEXT] = k * chunks // threads * chunk
        box[_END] = min((k + 1) * chunks // threads * chunk, teams)
    for k in range(1, threads):
        swap_if(mail[k], _STATE, _EMPTY, _POSTED)
    total = _work(mail, 0)
    for k in range(1, threads):
        if not swap_if(mail[k], _STATE, _POSTED, _EMPTY):
            while not swap_if(mail[k], _STATE, _DONE, _EMPTY):
                call_at(pause, (0,))
            total += mail[k, _RESULT]
    return total


@kernel
def _serve(mail: Counts, helper: int, pause: int) -> None:
    """A helper thread's loop: run each job that is posted, and return after _LOOKS looks without one."""
    box, looks = mail[helper], 0
    while looks < _LOOKS:
        looks += 1
        if swap_if(box, _STATE, _POSTED, _TAKEN):
            box[_RESULT] = _work(mail, helper)
            swap_if(box, _STATE, _TAKEN, _DONE)
            looks = 0
        call_at(pause, (0,))
    box[_IS_AWAKE] = 0


@kernel
def _stash(workspace: Fields, buffer: Counts) -> int:
    """Write a workspace into `buffer` if it fits, and return its size in bytes."""
    return store_at(buffer.ctypes.data, 8 * buffer.size, workspace)


class _Helpers(threading.local):
    """The helper threads and their mailboxes. Each calling thread has its own."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._mail = np.zeros((_MOST_THREADS, _ALONE.size), dtype=np.int64)
        self._pool = ThreadPoolExecutor(_MOST_THREADS, "altruistic-env")

    def dismiss(self) -> None:
        """End the helpers, since Python warns at a fork while they live. The next batch starts new ones."""
        self._pool.shutdown()
        self.forget()

    def wake(self, threads: int) -> Counts:
        """Start those of the first `threads` that sleep, and return the mailboxes."""
        mail = self._mail
        for helper in range(1, threads):
            if not mail[helper, _IS_AWAKE]:
                mail[helper, _IS_AWAKE] = 1
                # Once the main thread has ended there are no helpers, and the caller does their shares.
                with suppress(RuntimeError):
                    self._pool.submit(_serve, mail, helper, _YIELD)
        return mail


_helpers = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_helpers.dismiss)


class Shared:
    """A function `(workspace, call, first, stop) -> int` that works on the teams from `first` to `stop`.

    The first two are `Pointer`s to NamedTuples: one thread's arrays, and the arguments, which are like
    `sample`. Neither may hold a boolean. Passing a workspace from Python would take longer than a small
    team's step. The arguments cross as a plain tuple, which Numba checks faster and lays out in the same way.
    """

    def __init__(self, sample: Fields, function: Callable[..., int]) -> None:
        self.sample, self.code = sample, Addressed(function)

    @cached_property
    def launch(self) -> Callable[..., int]:
        return strict_kernel(_launch, _ALONE, _ALONE, 0, 0, 0, tuple(self.sample))


def shared(sample: Fields) -> Callable[[Callable[..., int]], Shared]:
    """A decorator that makes a `Shared` function, whose call has fields like those of `sample`."""
    return partial(Shared, sample)


class Bound:
    """A function `(workspace, *integers) -> int` with one thread's workspace. Kernels call its `address`.

    `kept` lists the objects that the workspace points to, which must stay alive as long as it does.
    """

    def __init__(self, function: Addressed, workspace: Fields, integers: int, *kept: object) -> None:
        buffer = _stashed(workspace)
        self.address = JobAddress(
            function.address(workspace, *[0] * integers, pointers=1), buffer.ctypes.data
        )
        self._kept = workspace, buffer, kept
        self._entry = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (2 + integers))(self.address.entry)

    def __call__(self, *integers: int) -> int:
        result = self._entry(self.address.workspace, *integers)
        if result == FAULTED:
            raise KernelIndexError
        return result


class Job:
    """A shared function with one thread's workspace. Another kernel may call it by its `address`.

    `inner` lists the jobs that it calls, and the other objects that the workspace points to.
    """

    def __init__(self, function: Shared, workspace: Fields, programs: Programs, *inner: object) -> None:
        self.function = function
        jobs = (job for job in inner if isinstance(job, Job))
        self.programs: list[Programs] = [programs, *(each for job in jobs for each in job.programs)]
        buffer = _stashed(workspace)
        self._kept = workspace, buffer, inner
        entry = function.code.address(workspace, function.sample, 0, 0, pointers=2)
        self.address = JobAddress(entry, buffer.ctypes.data)


def _stashed(workspace: Fields) -> Counts:
    """A buffer that holds the workspace as a kernel's `Pointer` reads it."""
    lend(workspace)
    buffer = np.zeros(_stash(workspace, np.zeros(0, dtype=np.int64)) // 8 + 1, dtype=np.int64)
    _stash(workspace, buffer)
    return buffer


class _Shift(NamedTuple):
    """How a batch of one size is run."""

    launch: Callable[..., int]  # the compiled `_launch`
    jobs: Counts  # each thread's `JobAddress`
    threads: int
    chunk: int  # teams that a thread takes at a time


class BatchRunner:
    """Runs one shared function over batches of teams, and keeps a `Job` of it for each thread.

    `cost` is one team's work in instructions, and `threads` the user's limit.
    """

    def __init__(self, cost: int, threads: int | None) -> None:
        self._cost = cost
        # A helper thread has no way to hand an error back.
        self._threads = 1 if CHECKS_INDICES else threads
        self._jobs: dict[int, list[Job]] = {}  # by the width of their programs
        self._shifts: dict[int, _Shift] = {}  # by the number of teams
        self._calls = self._next_look = 0

    def __reduce__(self) -> tuple[type["BatchRunner"], tuple[int, int | None]]:
        """Copy only the settings, because addresses do not survive a copy."""
        return BatchRunner, (self._cost, self._threads)

    def run(self, new_job: Callable[[int], Job], teams: int, call: Fields) -> int:
        """Run the function on all teams, and return the sum of its results.

        `new_job` makes one thread's job, for programs of a given width.
        """
        launch, jobs, threads, chunk = self._shifts.get(teams) or self._plan(new_job, teams)
        self._calls += 1
        if self._calls > self._next_look:
            self._next_look = self._calls + min(self._calls // 4, 100)
            for job in self._jobs[width_for(teams)]:
                for programs in job.programs:
                    if programs.compile_busy():
                        self._next_look = self._calls
        if CHECKS_INDICES:
            lend(call)
        mail = _ALONE if threads == 1 else _helpers.wake(threads)
        return launch(jobs, mail, _YIELD, teams, chunk, tuple(call))

    def warm_up(self, new_job: Callable[[int], Job], teams: int) -> None:
        """Make the jobs for a batch of this size, and their machine code, now."""
        _helpers.wake(self._plan(new_job, teams).threads)
        for job in self._jobs[width_for(teams)]:
            for programs in job.programs:
                programs.compile_all()

    def _plan(self, new_job: Callable[[int], Job], teams: int) -> _Shift:
        """Choose the threads and the chunk for a batch of this size, and make the jobs that are missing."""
        worthwhile = max(1, min(available_cores(), teams * self._cost // _WORK_PER_THREAD))
        threads = min(self._threads or worthwhile, -(-teams // LANES), _MOST_THREADS)
        # Smaller chunks would even out the threads' loads, but leave the lanes of their plans half empty.
        chunk = min(-(-teams // (threads * LANES)) * LANES, _MOST_AT_ONCE)
        jobs = self._jobs.setdefault(width_for(teams), [])
        jobs += [new_job(width_for(teams)) for _ in range(threads - len(jobs))]
        if len(self._shifts) > 64:
            self._shifts.clear()
        addresses = np.array([job.address for job in jobs[:threads]], dtype=np.int64)
        self._shifts[teams] = _Shift(jobs[0].function.launch, addresses, threads, chunk)
        return self._shifts[teams]
