"""What `inspect` finds, and how it reads in a terminal."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...._core import TOLERANCE
from ....filters._geometry import read_senses
from ....filters._model import entry_names, model_of
from ....filters._rows import barrier_keys
from ....scenarios import Scenario
from ..tables import table
from .arrival import Arrival

# Longer lists are cut short, and barriers that are alike share a line.
_LINES = 24
_NAMES = 4


@dataclass(frozen=True)
class BarrierReading:
    """One barrier, as the filter sees it. An input is written as "agent.name".

    Attributes:
        lifts: Its relative degree less one: the steps `h <- L_f h + alpha h` of its high-order CBF, after
            which an input appears in the derivative.
        inputs: The inputs that appear there. For a body's clearance they are those that move the body, and
            there may be none.
        later_inputs: Other inputs of the same agents, each with its own relative degree less one.
        kept_by: The agents whose inputs the shield corrects for this barrier's sake. For a clearance, those
            that come near the body are corrected too.
        least_at_start: Its least true value over the starts that were tried, or None if there was none.
    """

    lifts: int
    inputs: tuple[str, ...]
    later_inputs: dict[str, int]
    kept_by: tuple[str, ...]
    alpha: float
    beta: float
    gamma: float
    margin: float
    least_at_start: float | None


@dataclass(frozen=True)
class Inspection:
    """How a scenario was read. Print it to see everything.

    Attributes:
        mode, guarded: The shield's mode, and whether it has the guard.
        barriers: A `BarrierReading` for each barrier's name.
        helps: For each actuated agent, the other agents for whose barriers its input is corrected.
        gain_times_period: The largest of `alpha + gamma` and `beta`, times the period. It should be below 1.
        integration_error: The most that one period adds to a state, as a share of the range over which
            that state moves. It is None if no period could be run.
        substeps: The scenario's if they do, or else a number that would. It is None if none would.
        starts: How many starts were tried.
        backups: For each of the guard's backups, the number of those starts from which it holds.
        unguarded_starts: From how many none holds. It is None without the guard.
        warnings: What is likely to be a mistake.
        weaknesses: Where the filter's constraints can hold while a barrier is lost. A guard's plan covers it.
        full_plans: For each backup whose plans run to full length, why they cannot end early.
        nominal: How the nominal controller does under the shield, if there is one: its `summary`, the
            `advice`, and the changes that `helped`.
    """

    scenario: Scenario = field(repr=False)
    mode: str
    guarded: bool
    barriers: dict[str, BarrierReading]
    helps: dict[str, tuple[str, ...]]
    gain_times_period: float
    integration_error: float | None
    substeps: int | None
    starts: int
    backups: dict[str, int]
    unguarded_starts: int | None
    warnings: tuple[str, ...]
    weaknesses: tuple[str, ...]
    full_plans: dict[str, str] = field(default_factory=dict)
    nominal: Arrival | None = None

    def __str__(self) -> str:
        return self.text()

    def text(self, everything: bool = False) -> str:
        """The report. For a large team it is cut short, unless `everything` is asked for."""
        scenario, most = self.scenario, None if everything else _LINES
        system = scenario.system
        counts = (len(system.agent_names), system.state_dim, system.input_dim, len(self.barriers))
        kinds = ("agent", "state", "input", "barrier")
        sizes = ", ".join(f"{n:,} {kind}{'s' * (n != 1)}" for n, kind in zip(counts, kinds, strict=True))
        helping = [
            f"{name} helps {_some(others, everything)}" for name, others in self.helps.items() if others
        ]
        nobody = "Nobody helps another agent" + ", except by keeping clear of it" * bool(system.radii) + "."
        covered = "Weak spots of the filter" + ", which the guard covers" * (self.unguarded_starts == 0)
        sections = [
            f"{scenario.name}: {sizes}; {self.mode} shield {'with' if self.guarded else 'without'} the guard",
            _section("Agents", self._agents(), most),
            self._table(everything) if self.barriers else "There are no barriers.",
            _section("Bodies", self._bodies(), None),
            _section("Who helps whom", helping or [nobody], most),
            _section("The period", self._period(), None),
            _section("Backups", self._backups(), None),
            _section("Plans that run to full length, which is safe but slow", self._full_plans(), None),
            _section("The nominal controller", self.nominal.lines() if self.nominal else [], None),
            _section(covered, self.weaknesses, None),
            _section("Warnings", self.warnings, None) or "No warnings.",
        ]
        return "\n\n".join(filter(None, sections))

    def _agents(self) -> list[str]:
        system, lines = self.scenario.system, []
        lower, upper = system.input_bounds
        states, inputs = defaultdict(list), defaultdict(list)
        for agent, name in entry_names(system, "x"):
            states[agent].append(name)
        for k, (agent, name) in enumerate(entry_names(system, "u")):
            inputs[agent].append(f"{name} in [{lower[k]:g}, {upper[k]:g}]")
        for agent, names in states.items():
            parts = [f"states {', '.join(names)}", ", ".join(inputs[agent]) or "passive"]
            if agent in system.positions:
                parts.append(f"at ({', '.join(names[k] for k in system.positions[agent])})")
            if agent in system.radii:
                parts.append(f"radius {system.radii[agent]:g}")
            if system.neighbors[agent]:
                parts.append(f"reads {_some(system.neighbors[agent], False)}")
            lines.append(f"{agent}: {'; '.join(parts)}")
        return lines

    def _bodies(self) -> list[str]:
        system, model = self.scenario.system, model_of(self.scenario.system)
        if not system.radii:
            return []
        where = "the plane" if model.bodies.dimensions == 2 else "space"
        sizes = " to ".join(
            f"{r:g}" for r in sorted({min(system.radii.values()), max(system.radii.values())})
        )
        lines = [
            f"{len(system.radii):,} in {where}, with a radius of {sizes}. Each is kept clear by the agents "
            "in the table, and by those that come near it."
        ]
        if names := model.parameters.obstacle_names:
            lines.append(f"Obstacles are the rows of {', '.join(map(repr, names))}.")
        if self.scenario.senses is not None:
            senses = read_senses(self.scenario.senses, model.bodies)
            entries = senses.size(model.bodies.dimensions)
            lines.append(
                f"An agent senses the nearest {senses.bodies} of the bodies and {senses.obstacles} of the "
                f"obstacles within {senses.within:g}, in its last {entries} entries."
            )
        return lines

    def _table(self, everything: bool) -> str:
        groups = defaultdict(list)
        separate = everything or len(self.barriers) <= _LINES
        for (name, b), keys in zip(self.barriers.items(), barrier_keys(self.scenario.system), strict=True):
            shape = (
                keys[-1],
                b.lifts,
                len(b.inputs),
                len(b.later_inputs),
                b.alpha,
                b.beta,
                b.gamma,
                b.margin,
            )
            groups[name if separate else shape].append(name)
        rows = []
        for first, *alike in groups.values():
            b = self.barriers[first]
            starts = [h for name in (first, *alike) if (h := self.barriers[name].least_at_start) is not None]
            later = [f"{name} at {lifts + 1}" for name, lifts in b.later_inputs.items()]
            rows.append(
                {
                    "barrier": f"{first} and {len(alike):,} alike" if alike else first,
                    "relative degree": b.lifts + 1 if b.inputs else None,
                    "reached by": _some(_joined(b.inputs), everything) or "no input",
                    "later": _some(later, everything) or None,
                    "kept by": _some(b.kept_by, everything) or ("nobody" if b.inputs else "whoever is near"),
                    **{key: f"{getattr(b, key):.3g}" for key in ("alpha", "beta", "gamma", "margin")},
                    "least at a start": f"{min(starts):.3g}" if starts else None,
                }
            )
        shown = rows if everything else rows[:_LINES]
        return table(shown) + _more(len(rows) - len(shown))

    def _period(self) -> list[str]:
        scenario, product = self.scenario, self.gain_times_period
        verdict = "which is fine" if product <= 1 + 1e-9 else "which is too high for the filter alone"
        lines = [
            f"Gains times the period of {scenario.period:g}: at most {product:.3g}, {verdict} (limit: 1)."
        ]
        if self.integration_error is not None:
            enough = f"but {self.substeps} would do" if self.substeps else "and no number would do"
            verdict = "which is fine" if self.substeps == scenario.substeps else enough
            lines.append(
                f"Integration error with substeps={scenario.substeps}: {self.integration_error:.1e} of a "
                f"state's range in a period, {verdict} (limit: {TOLERANCE:g})."
            )
        return lines

    def _backups(self) -> list[str]:
        if self.unguarded_starts is None:
            return [] if self.guarded else ["None without the guard. Try the shield option guard=True."]
        lines = [f"{name} holds from {held} of {self.starts} starts" for name, held in self.backups.items()]
        return [*lines, f"At least one holds from {self.starts - self.unguarded_starts} of {self.starts}."]

    def _full_plans(self) -> list[str]:
        by_reason = defaultdict(list)
        for name, reason in self.full_plans.items():
            by_reason[reason].append(name)
        return [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]


def _joined(inputs: Sequence[str]) -> list[str]:
    """As in "left.(side_force, lift)", to keep the table narrow."""
    by_agent = defaultdict(list)
    for agent, _, name in (each.rpartition(".") for each in inputs):
        by_agent[agent].append(name)
    return [f"{a}.({', '.join(names)})" if names[1:] else f"{a}.{names[0]}" for a, names in by_agent.items()]


def _some(names: Sequence[str], everything: bool) -> str:
    cut = not everything and len(names) > _NAMES
    return (
        f"{', '.join(names[: _NAMES - 1])} and {len(names) - _NAMES + 1:,} more" if cut else ", ".join(names)
    )


def _more(hidden: int) -> str:
    return f"\n  ... and {hidden:,} more, which --all or text(everything=True) shows" if hidden else ""


def _section(title: str, lines: Sequence[str], most: int | None) -> str:
    shown = [textwrap.fill(line, 110, initial_indent="  ", subsequent_indent="    ") for line in lines[:most]]
    return "\n".join([title, *shown]) + _more(len(lines) - len(shown)) if lines else ""
