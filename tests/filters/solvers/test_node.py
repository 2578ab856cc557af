"""One agent's part of the solver, and how far information travels."""

import pickle

import numpy as np
import pytest
from reference import RandomTeam, chain, run_nodes

import altruistic_env as ae


@pytest.mark.parametrize("mode", ["independent", "collaborative", "altruistic"])
@pytest.mark.parametrize("rounds", [1, 2, 5, 30])
def test_nodes_give_the_in_process_inputs(mode, rounds):
    for seed in range(3):
        team = RandomTeam(seed)
        shield = ae.SafetyFilter(team.system, mode, max_rounds=rounds, fallback=False, **team.options)
        for _ in range(3):
            x, nominal = team.draw()
            np.testing.assert_allclose(run_nodes(shield, x, nominal, rounds), shield(x, nominal).u, atol=1e-9)


@pytest.mark.parametrize("rounds", [1, 2, 3, 4])
def test_an_input_depends_on_no_agent_beyond_2k_plus_1_hops(rounds):
    # Every second agent is passive and near its limit, so every row binds and news travels at each round.
    system = chain(41, barrier=lambda x: 1 - x, bound=100.0, passive=range(1, 41, 2))
    shield = ae.SafetyFilter(system, "altruistic", max_rounds=rounds, fallback=False, tolerance=1e-9)
    hops = np.abs(np.arange(41) - 20)
    x, nominal = np.where(hops % 2, 0.9, 0.5), np.full(21, 4.0)

    def middle_input(unchanged_within):
        far = hops > unchanged_within
        return shield(x - 0.01 * far, nominal - 0.1 * far[::2]).u[10]

    assert middle_input(2 * rounds + 1) == middle_input(41)
    assert middle_input(2 * rounds - 3) != middle_input(41)


def test_a_node_holds_only_its_own_neighbourhood():
    short, long = (ae.SafetyFilter(chain(size)).node("agent_5") for size in (12, 120))
    assert long.reads == tuple(f"agent_{i}" for i in range(2, 9))
    assert set(long.peers) == {"agent_3", "agent_4", "agent_6", "agent_7"}
    assert len(pickle.dumps(long)) == len(pickle.dumps(short))


def test_a_node_names_what_is_missing():
    shield = ae.SafetyFilter(chain(3, passive=[2]))
    node = shield.node("agent_0")
    with pytest.raises(ValueError, match="actuated agent 'agent_2'"):
        shield.node("agent_2")
    with pytest.raises(RuntimeError, match="begin"):
        node.step({})
    with pytest.raises(ValueError, match="state of 'agent_1'"):
        node.begin({"agent_0": [0.0]}, [0.0])
    node.begin(dict.fromkeys(node.reads, 0.0), [0.0])
    with pytest.raises(ValueError, match=r"from 'agent_1'.*missing"):
        node.step({})
