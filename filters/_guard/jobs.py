"""One thread's arrays for the guard's kernel."""

from collections.abc import Sequence

import numpy as np

from .._compile import Job, JobAddress, Programs, Tape, interval_runner, most_at_once
from .._geometry import Paths
from .._model import Array, Indices, new_records
from .._solvers import Engine, ThreadSolver
from .disturbances import Disturbances
from .kernels.decide import guard_teams
from .kernels.ending import prove
from .kernels.plans import try_backups
from .kernels.records import (
    ADVANCE,
    BARRIERS,
    FIND_PLANS,
    INTERVALS,
    LANE,
    MENU,
    PROVE,
    REST,
    SEARCH,
    TEAM,
    Block,
    Lanes,
    Menus,
    Rules,
    Workspace,
)
from .kernels.stepping import advance_teams
from .proofs import Proofs


def make_menus(choices: Sequence[tuple[Indices, Array]]) -> Menus:
    """Pack each group of inputs, with the rows of values that it may take, for the kernels."""
    menus = new_records(len(choices), MENU)
    indices = list[int]()
    values = list[float]()
    for k, (inputs, rows) in enumerate(choices):
        menus[k] = len(indices), len(inputs), len(values), len(rows)
        indices += list(inputs)
        values += np.ravel(rows).tolist()
    return Menus(menus, np.array(indices, dtype=np.int64), np.array(values, dtype=np.float64))


def new_guard_job(
    rules: Rules,
    tapes: list[Tape],
    proofs: Proofs,
    menus: Menus,
    engine: Engine,
    paths: Paths,
    disturbances: Disturbances,
    width: int,
) -> Job:
    """One thread's guard: its arrays, for tapes of this `width`, and the kernel that is bound to them."""
    programs = Programs(tapes, width)
    inputs, size = rules.centers.size, tapes[BARRIERS].inputs
    search, kept = paths.new_search()
    own = ThreadSolver(engine.layout, engine.tolerance)
    rests = new_records(rules.backups.size, REST)
    rest_proofs = {k: t.new_proof() for k, t in proofs.resting.items()}
    for backup, proof in rest_proofs.items():
        rests[backup] = *proof.address, 0
    measure, radii = disturbances.new_measure()
    lanes = Lanes(
        search=search,
        programs=programs.records,
        plans=new_records(width, LANE),
        bounds=np.zeros((2, inputs, width)),
        lowest=np.zeros((rules.floors.size, width)),
        barrier_pair=np.zeros((2, rules.floors.size)),
        box=np.array([tapes[BARRIERS].new_registers(tapes[BARRIERS].plain, 1)] * 2),
        coordinates=np.zeros(3 * rules.moving + 1),
        rests=rests,
        stray_measure=measure.address if measure else JobAddress(0, 0),
        stray_radii=radii,
        stray_clearances=np.zeros((radii.size, width)),
        solver=own.solver,
        unfiltered=np.zeros(inputs),
        filtered=np.zeros(inputs),
    )
    teams = most_at_once(width)
    block = Block(
        teams=new_records(teams, TEAM),
        after_answer=new_records(teams, SEARCH),
        from_now=new_records(teams, SEARCH),
        trial=new_records(teams, SEARCH),
        z_now=np.zeros((teams, size)),
        z_next=np.zeros((teams, size)),
        z_later=np.zeros((teams, size)),
        z_midway=np.zeros((teams, size + inputs)),
        inputs=np.zeros((teams, inputs)),
        taken=np.zeros((teams, inputs)),
        mixture=np.zeros((teams, inputs)),
        at_risk=np.zeros((teams, engine.layout.team.agents.size), dtype=np.int64),
        offset_lives=np.zeros((teams, rules.states), dtype=np.int64),
        input_offsets=np.zeros((teams, inputs)),
    )
    entries = np.zeros(4, dtype=np.int64)
    entries[INTERVALS] = interval_runner().address
    workspace = Workspace(rules, proofs.envelopes, menus, lanes, block, entries)
    entries[ADVANCE] = advance_teams.address(workspace, 0, 0, block.z_now, block.z_now, pointers=1)
    entries[FIND_PLANS] = try_backups.address(workspace, 0, block.from_now, block.z_now, pointers=1)
    entries[PROVE] = prove.address(workspace, 0, 0, 0.0, pointers=1)
    return Job(guard_teams, workspace, programs, kept, own, measure, rest_proofs)
