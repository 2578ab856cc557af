"""MAPPO from TorchRL: each agent acts on what it sees, and one critic sees all. Needs the `torchrl` extra."""

import argparse

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ValueEstimators
from torchrl.objectives.multiagent import MAPPOLoss

import altruistic_env as ae

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=10)
parser.add_argument("--batch", type=int, default=1_000, help="steps in an iteration")
args = parser.parse_args()

# On a busy machine, PyTorch's threads slow small networks down badly.
torch.set_num_threads(1)
torch.manual_seed(0)
shielded = ae.SafetyShield(ae.parallel_env("corridor"))
agents = shielded.possible_agents
env = PettingZooWrapper(shielded, group_map={"team": agents}, categorical_actions=False, seed=0)
(observed,), (inputs,) = shielded.observation_space(agents[0]).shape, shielded.action_space(agents[0]).shape


def network(outputs, centralized):
    return MultiAgentMLP(
        observed, outputs, len(agents), centralized=centralized, share_params=True, depth=2, num_cells=64
    )


gaussian = torch.nn.Sequential(network(inputs, centralized=False), AddStateIndependentNormalScale(inputs))
moments = [("team", "loc"), ("team", "scale")]
actor = ProbabilisticActor(
    TensorDictModule(gaussian, [("team", "observation")], moments),
    moments,
    [("team", "action")],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = TensorDictModule(network(1, centralized=True), [("team", "observation")], [("team", "value")])
loss = MAPPOLoss(actor, critic, entropy_bonus=False)
loss.set_keys(**{key: ("team", key) for key in ("action", "value", "reward", "done", "terminated")})
loss.make_value_estimator(ValueEstimators.MAGAE, gamma=0.95, lmbda=0.8)
optimizer = torch.optim.Adam(loss.parameters(), lr=1e-3)

violations = 0
for iteration in range(1, args.iterations + 1):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        batch = env.rollout(args.batch, actor, break_when_any_done=False)
        loss.value_estimator(batch)
    for _ in range(8):
        for rows in torch.randperm(args.batch).split(250):
            terms = loss(batch[rows])
            optimizer.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"]).backward()
            torch.nn.utils.clip_grad_norm_(loss.parameters(), 1.0)
            optimizer.step()
    # The cost is the team's, so one agent's is enough.
    violations += int(batch["next", "team", "info", "cost"][:, 0].sum())
    reward = batch["next", "team", "reward"].mean()
    print(f"iteration {iteration}: reward per step {reward:.4f}, violations so far: {violations}")
