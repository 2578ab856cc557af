"""Optional dependencies, imported only where they are used."""

from importlib.util import find_spec

_MODULES = {
    "train": ("stable_baselines3", "torch", "tensorboard", "filelock"),
    "ray": ("ray",),
    "torchrl": ("torchrl",),
}


class MissingExtraError(ImportError):
    pass


def require(extra: str, purpose: str) -> None:
    if missing := [name for name in _MODULES[extra] if find_spec(name) is None]:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra ({', '.join(missing)}). "
            f'In a clone of altruistic-env, run: pip install ".[{extra}]"'
        )
