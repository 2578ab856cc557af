"""MAPPO from TorchRL: each agent acts on what it sees, and one critic sees all. Needs the `torchrl` extra."""

import argparse

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.modules import MLP, MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ValueEstimators
from torchrl.objectives.multiagent import MAPPOLoss

from altruistic_env.baselines import make_torchrl_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenario", default="corridor")
parser.add_argument("--iterations", type=int, default=30)
parser.add_argument("--copies", type=int, default=128, help="teams that are stepped together")
parser.add_argument("--batch", type=int, default=4_096, help="teams' steps in an iteration")
args = parser.parse_args()

# On a busy machine, PyTorch's threads slow small networks down badly.
torch.set_num_threads(1)
torch.manual_seed(0)
env = make_torchrl_env(args.scenario, args.copies, shield={}, action_repeat=5, global_state=True)
env.set_seed(0)
_, agents, observed = env.observation_spec["agents", "observation"].shape
inputs, states = env.full_action_spec["agents", "action"].shape[-1], env.observation_spec["state"].shape[-1]

means = MultiAgentMLP(observed, inputs, agents, centralized=False, share_params=True, depth=2, num_cells=64)
gaussian = torch.nn.Sequential(means, AddStateIndependentNormalScale(inputs))
moments = [("agents", "loc"), ("agents", "scale")]
actor = ProbabilisticActor(
    TensorDictModule(gaussian, [("agents", "observation")], moments),
    moments,
    [("agents", "action")],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
# The critic reads the global state, and gives a value for each agent.
values = torch.nn.Sequential(MLP(states, agents, depth=2, num_cells=64), torch.nn.Unflatten(-1, (agents, 1)))
critic = TensorDictModule(values, ["state"], [("agents", "value")])
loss = MAPPOLoss(actor, critic, entropy_bonus=False)
loss.set_keys(**{key: ("agents", key) for key in ("action", "value", "reward")})
loss.make_value_estimator(ValueEstimators.MAGAE, gamma=0.95, lmbda=0.8)
optimizer = torch.optim.Adam(loss.parameters(), lr=1e-3)

violations = 0
collector = Collector(
    env,
    actor,
    frames_per_batch=args.batch,
    total_frames=args.iterations * args.batch,
    auto_register_policy_transforms=True,
)
for iteration, batch in enumerate(collector, 1):
    with torch.no_grad():
        steps = loss.value_estimator(batch).reshape(-1)
    for _ in range(4):
        for rows in torch.randperm(len(steps)).split(512):
            terms = loss(steps[rows])
            optimizer.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"]).backward()
            torch.nn.utils.clip_grad_norm_(loss.parameters(), 1.0)
            optimizer.step()
    collector.update_policy_weights_()
    after = batch["next"]
    violations += int(after["cost"].sum())
    print(
        f"iteration {iteration}: reward per step {after['agents', 'reward'].mean():.4f}, "
        f"arrivals: {after['terminated'].sum()} of {after['done'].sum()}, violations so far: {violations}"
    )
