"""The ways to train that a comparison sets side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...filters._model import choice, listing, number
from ...filters._rows import MODES
from .._records import Setup
from .._training import Constraint, Internalizing, Training


@dataclass(frozen=True)
class Arm:
    name: str
    shield: dict[str, object] | None
    collision_penalty: float = 0.0
    eta: float | None = None  # the favoured agent's, if the arm is part of the sweep
    lagrangian: Constraint | None = None
    internalize: Internalizing | None = None

    def training(self, shared: Training, seed: int) -> Training:
        """The settings of this arm's run with `seed`."""
        return replace(
            shared,
            seed=seed,
            collision_penalty=self.collision_penalty,
            lagrangian=self.lagrangian,
            internalize=self.internalize,
        )


def every_arm(
    setup: Setup,
    etas: Sequence[float],
    collision_penalty: float,
    correction_penalty: float,
    lagrangian: Constraint,
) -> list[Arm]:
    shared, favored = dict(setup.shield or {}), setup.scenario.favored
    if varied := shared.keys() & {"mode", "eta", "correction_penalty"}:
        raise ValueError(
            f"A comparison varies {listing(sorted(varied))} itself. Leave it out of the shield's options."
        )
    if favored is None:
        raise ValueError(
            f"Scenario {setup.scenario.name!r} has no barriers, so no shield has anything to do."
        )

    def altruistic(eta: float, **options: object) -> dict[str, object]:
        return {**shared, "mode": "altruistic", "eta": {favored: eta}, **options}

    sweep = sorted({number("Each eta", eta) for eta in etas} - {1.0})
    return [
        Arm("none", None),
        Arm("collision_penalty", None, collision_penalty),
        *(Arm(mode, {**shared, "mode": mode}) for mode in MODES if mode != "altruistic"),
        Arm("altruistic", altruistic(1.0), eta=1.0),
        Arm("correction_penalty", altruistic(1.0, correction_penalty=correction_penalty)),
        *(Arm(f"eta_{eta:g}", altruistic(eta), eta=eta) for eta in sweep),
        Arm("lagrangian", None, lagrangian=lagrangian),
        Arm("internalized", {**shared, "mode": "collaborative"}, internalize=Internalizing()),
    ]


def chosen_names(arms: Sequence[Arm], names: Iterable[str] | None) -> set[str]:
    known = [arm.name for arm in arms]
    if names is None:
        return set(known)
    wanted = {choice("arm", name, known) for name in ([names] if isinstance(names, str) else names)}
    if not wanted:
        raise ValueError(f"Name at least one arm of {listing(known)}.")
    return wanted
