"""Running independent jobs here, or on a Ray cluster."""

import os
import secrets
import site
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from .extras import require

Result = TypeVar("Result")
_RETRIES = 3


@contextmanager
def local_ray(num_cpus: int | None = None) -> Iterator[str]:
    """A Ray instance that stays on this machine, with usage reporting off. Yields its address.

    Enter it before anything imports Ray, which reads at import whether to keep to loopback.
    """
    require("ray", "Ray")
    with tempfile.TemporaryDirectory() as home:
        # Without this file, Ray asks cloud metadata services where it runs, even with reporting off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        settings = {
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32),
        }
        # Child processes inherit these, and so can join by address.
        with _environment(settings):
            with _environment({"HOME": home, "PYTHONUSERBASE": site.getuserbase()}):
                import ray

                context = ray.init("local", num_cpus=num_cpus, include_dashboard=False, logging_level="error")
            try:
                yield context.address_info["gcs_address"]
            finally:
                ray.shutdown()


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ[key] for key in settings if key in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for key in settings:
            os.environ.pop(key, None)
        os.environ.update(before)


@contextmanager
def _connected(address: str) -> Iterator[None]:
    if address == "local":
        with local_ray():
            yield
        return
    require("ray", "Spreading runs over a cluster")
    import ray

    if ray.is_initialized():
        yield
        return
    ray.init(address, logging_level="error")
    try:
        yield
    finally:
        ray.shutdown()


def run_jobs(
    function: Callable[..., Result], jobs: Mapping[str, tuple[Any, ...]], address: str | None
) -> Iterator[tuple[str, Result]]:
    """Each job's name and result, as soon as it is done. On Ray, a job whose worker dies starts again."""
    if address is None or not jobs:
        yield from ((name, function(*arguments)) for name, arguments in jobs.items())
        return
    with _connected(address):
        import ray

        remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(function)
        pending = {remote.remote(*arguments): name for name, arguments in jobs.items()}
        failures = []
        try:
            while pending:
                (done,), _ = ray.wait(list(pending))
                name = pending.pop(done)
                try:
                    result = ray.get(done)
                except ray.exceptions.RayError as error:
                    failures.append(f"{name}: {error}")
                else:
                    yield name, result
        finally:
            for unfinished in pending:
                ray.cancel(unfinished, force=True)
    if failures:
        raise RuntimeError(
            f"{len(failures)} run(s) failed on Ray. The others are saved, so the same command resumes. "
            f"The first was {failures[0]}"
        )
