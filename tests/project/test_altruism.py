"""The study of what altruism buys measures what it says."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import altruistic_env as ae

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/altruism.py"))
RING = [[0.5, 0.0], [0.0, 0.5], [-0.5, 0.0], [0.0, -0.5], [0.0, 0.0]]


@pytest.mark.parametrize("mode", ["collaborative", "altruistic"])
def test_its_filter_without_messages_gives_what_each_node_decides_alone(mode):
    scenario = ae.make_scenario("escort")
    system, options = scenario.system, {**scenario.shield, "mode": mode, "eta": {"payload": 100}}
    silent, talking = (ae.SafetyFilter(system, **options, **more) for more in (STUDY["NO_MESSAGES"], {}))
    states = {name: np.array(at) for name, at in zip(system.agent_names, RING, strict=True)}
    x, layout = (
        np.concatenate(list(states.values())),
        {"obstacles": [[0.3, 0.25, 0.25], [4, 0, 0.3], [5, 0, 0.3]]},
    )
    nodes = [talking.node(name) for name in system.actuated_names]
    for node in nodes:
        node.begin(states, nominal=[2.0, 0.0], parameters=layout)
    alone, wish = np.concatenate([node.u for node in nodes]), np.tile([2.0, 0.0], 4)
    np.testing.assert_allclose(silent(x, wish, layout).u, alone, atol=1e-9)
    assert mode == "altruistic" or np.abs(talking(x, wish, layout).u - alone).max() > 0.1


def test_with_no_messages_a_high_eta_saves_the_payload_at_a_price_and_its_own_margin_does_not():
    case = STUDY["CASES"][0]
    scenario = replace(ae.make_scenario(case.scenario), success=None)
    shields = STUDY["shields"](scenario, case.favored)
    plain, wide, caring = (
        STUDY["measure"](case, scenario, shields[label], 16, 0)
        for label in ("collaborative", "own margin 0.8", "eta 100")
    )
    assert plain.harmed == wide.harmed > 8 and caring.harmed == 0
    assert 0.5 * plain.distance < caring.distance < plain.distance
