"""Two offices save on heating, but must keep the unheated cellar between them above 10 degrees.

Try `altruistic-env inspect examples/own_scenario.py:rooms`, then `stress`, `train` or `rollout --video`.
"""

import altruistic_env as ae


def room(name, neighbors, heated):
    return ae.Agent(
        name,
        state_dim=1,
        neighbors=neighbors,
        drift=lambda x, near: 0.5 * sum(other - x for other in near.values()) - 0.1 * x,
        input_matrix=(lambda x: [[1.0]]) if heated else None,
        input_bounds=(0.0, 5.0) if heated else None,
        barriers={"too_hot": lambda x: 25 - x} if heated else {"too_cold": lambda x: x - 10},
        state_names=["temperature"],
        input_names=["heating"] if heated else None,
    )


offices = [room(name, ["cellar"], heated=True) for name in ("east", "west")]
rooms = ae.Scenario(
    ae.System([*offices, room("cellar", ["east", "west"], heated=False)]),
    start=lambda rng: rng.uniform(12, 18, size=3),
    name="rooms",
    reward=lambda agent, states, next_states, action: -0.01 * (action + 1) ** 2,
    shield={"alpha": 1.0, "beta": 1.0},
)

if __name__ == "__main__":
    env = ae.SafetyShield(ae.parallel_env(rooms))
    env.reset(seed=0)
    while env.agents:
        env.step({office: [-1.0] for office in env.agents})
    print(f"With both offices asking for no heat, the cellar ends at {env.state()[2]:.2f} degrees.")
