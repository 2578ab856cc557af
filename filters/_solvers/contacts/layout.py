"""The room that contacts need in a solver, and one thread's arrays for finding them."""

from typing import NamedTuple

import numpy as np

from ..._compile import Bound
from ..._geometry import new_measure, new_nearby
from ..._model import NOWHERE, Array, Bodies, Counts, Records, model_of, new_records
from ..._rows import UNMOVED, Motions, Settings, SymbolicRows
from ..kernels.records import Team
from .finding import SECTORS
from .records import BODY, MOVER, OWN_ROW, SHARE, Contacts
from .writing import refill

# An agent has room for so many rows for each sector of each body that it moves. They are for the contacts
# that this body chooses, and for those in which other bodies choose it. Not tuned.
_ROOM_BY_SECTOR = 4


class ContactLayout(NamedTuple):
    """The description of a system's bodies from which each thread makes its `Contacts`."""

    bodies: Records  # BODY
    movers: Records  # MOVER
    shares: Records  # SHARE
    places: Bodies  # with their coordinates and flags as places in `values`
    mode: str  # the filter's
    by_eta: bool  # whether the etas differ, and so decide a conflict

    @property
    def room(self) -> Counts:
        """By actuated agent, the most rows of contacts that it holds."""
        return self.shares["room"]

    def widened(self, team: Team) -> Team:
        """A copy of the declared `team`, with room after its rows and values for those of contacts."""
        rows, inputs = int(self.room.sum()), int(self.room @ (team.agents["inputs"] + 1))

        def longer(array: Records, more: int) -> Records:
            return np.concatenate([array, np.zeros(more, array.dtype)], dtype=array.dtype)  # type: ignore[return-value]

        return team._replace(
            agents=team.agents.copy(),
            local_rows=longer(team.local_rows, rows),
            rows=longer(team.rows, rows // 2 + 1),
            links=longer(team.links, rows),
            memberships=np.pad(team.memberships, (0, rows)),
            columns=np.pad(team.columns, (0, inputs)),
        )

    def new_refill(self, declared: Team, team: Team, values: Array, sizes: Counts) -> tuple[Bound, Records]:
        """Make one thread's `refill` kernel for a solver's arrays. Also returns the bodies' records."""
        places, bodies, measure = self.places, self.bodies.copy(), new_measure(self.places)
        orders, sectors = bodies["order"], SECTORS[places.dimensions]
        highest = int(orders[orders < UNMOVED].max(initial=0))
        contacts = Contacts(
            bodies=bodies,
            movers=self.movers,
            shares=self.shares.copy(),
            nearby=new_nearby(places.radii, places.coordinates, places.gone_flags),
            measure=measure.address,
            barriers=int(bodies["barrier"][-1]) + 1,
            highest_order=highest,
            least_gain=float(min(bodies["alpha"].min(), bodies["beta"].min())),
            is_independent=int(self.mode == "independent"),
            is_altruistic=int(self.mode == "altruistic"),
            by_eta=int(self.by_eta),
            declared=declared,
            first_value=declared.columns.size,
            team=team,
            values=values,
            sizes=sizes,
            chosen=np.zeros((2, bodies.size, sectors), dtype=np.int64),
            is_flat=np.zeros((bodies.size, sectors), dtype=np.int64),
            tangents=np.zeros((sectors, 6)),
            urgency=np.zeros(sectors),
            own_rows=new_records(int(self.room.sum()), OWN_ROW),
            used=np.zeros(3, dtype=np.int64),
            members=np.zeros(team.agents.size, dtype=np.int64),
            a=np.zeros(team.bounds.shape[1]),
            offsets=np.zeros((highest + 1, 3)),
            series=np.zeros((3, highest + 1)),
        )
        return Bound(refill, contacts, 1, measure), bodies


def lay_out_contacts(rows: SymbolicRows, motions: Motions, team: Team, start: int) -> ContactLayout:
    """Describe the bodies for the kernels, given a tape that has the `motions` from `start` on."""
    system, settings = rows.calculus.system, rows.settings
    solid, barriers = model_of(system).bodies, np.arange(model_of(system).declared, len(system.barrier_names))
    place = {name: j for j, name in enumerate(system.actuated_names)}
    movers = new_records(len(motions.movers), MOVER)
    movers[:] = [(each.agent, start + each.start) for each in motions.movers]
    bodies = new_records(barriers.size, BODY)
    bodies["start"] = start + motions.block_size * np.arange(barriers.size)
    bodies["order"] = motions.orders
    bodies["movers"] = np.bincount([each.body for each in motions.movers], minlength=barriers.size)
    bodies["first_mover"] = np.cumsum(bodies["movers"]) - bodies["movers"]
    bodies["agent"] = [place.get(name, NOWHERE) for name in solid.names]
    bodies["barrier"] = barriers
    for key in ("margin", "alpha", "eta"):
        bodies[key] = getattr(settings, key)[barriers]
    bodies["beta"] = _row_gains(settings)[barriers]
    bodies["priority"] = 1.0 if rows.priority is None else rows.priority[barriers]

    shares, agents = new_records(team.agents.size, SHARE), team.agents
    shares["room"] = (
        _ROOM_BY_SECTOR * SECTORS[solid.dimensions] * np.bincount(movers["agent"], minlength=agents.size)
    )
    shares["hamilton"] = NOWHERE
    if settings.mode == "altruistic":
        shares["hamilton"] = team.local_rows["offset"][agents["first_local"] + agents["locals"] - 1]
    places = solid._replace(
        coordinates=bodies["start"][:, None] + np.arange(solid.dimensions),
        gone_flags=bodies["start"] + motions.block_size - 1,
    )
    return ContactLayout(bodies, movers, shares, places, settings.mode, rows.priority is not None)


def _row_gains(settings: Settings) -> Array:
    """By barrier, the gain in the row of a contact."""
    return settings.alpha + settings.gamma if settings.mode == "independent" else settings.beta
