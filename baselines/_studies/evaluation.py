"""Running a policy for many episodes, and summing them up."""

from collections.abc import Callable, Mapping

from tqdm import tqdm

from ..._core import Episode
from ..._envs import VectorEnv
from ...filters._model import PerAgent, count
from ...scenarios import Scenario
from .._policies import PolicyLike, repeat_of, resolve, seeded_policy
from .._records import Setup, Summary, make_setup, summarise, tell_of_a_new_guard

# Far above the seeds of training, so that evaluation meets layouts that training never drew.
UNSEEN_SEED = 1_000_000_000


def evaluate(
    scenario: str | Scenario,
    policy: PolicyLike,
    shield: Mapping[str, object] | None = None,
    *,
    episodes: int = 200,
    seed: int = UNSEEN_SEED,
    action_repeat: int | None = None,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    progress: bool = False,
    **arguments: object,
) -> Summary:
    """Run one episode from each of the seeds `seed`, `seed + 1` and so on.

    Args:
        policy: As for `make_policy`, or a function from observations to actions, as arrays.
        action_repeat: None takes a trained policy's own, and otherwise 1.
        progress: Whether to show a progress bar.
        scenario, shield, max_cycles, noise, arguments: As for `vector_env`, with `plant` and
            `terminate_on_violation`.

    >>> evaluate("escort", "nominal", shield={}, episodes=4)["violations"]
    0
    """
    setup = make_setup(scenario, shield, max_cycles, noise, arguments)
    tell_of_a_new_guard(setup, policy)
    return evaluate_setup(setup, policy, episodes, seed, action_repeat, progress)


def evaluate_setup(
    setup: Setup,
    policy: PolicyLike,
    episodes: int,
    seed: int,
    action_repeat: int | None = None,
    progress: bool = False,
) -> Summary:
    policy = resolve(policy, setup.scenario)
    copies = batch_size(setup.scenario, count("episodes", episodes))
    env = setup.env(copies, repeat_of(policy, action_repeat))
    with tqdm(total=episodes, desc="Evaluating", unit="episode", disable=not progress, leave=False) as bar:
        done: list[Episode] = []
        while len(done) < episodes:
            done += run_batch(env, policy, seed + len(done), min(copies, episodes - len(done)), bar.update)
    return summarise(done, setup.scenario, setup.guarded)


def batch_size(scenario: Scenario, episodes: int) -> int:
    most = max(1, min(256, 20_000 // scenario.system.state_dim))
    return -(-episodes // -(-episodes // most))


def run_batch(
    env: VectorEnv, policy: PolicyLike, seed: int, wanted: int, tick: Callable[[], object] = lambda: None
) -> list[Episode]:
    """The first episode of each of the first `wanted` copies. Later ones would favour short episodes."""
    observations, _ = env.reset(seed=seed)
    act = seeded_policy(policy, env, range(seed, seed + env.num_envs))
    first: dict[int, Episode] = {}
    while len(first) < wanted:
        observations, _, _, _, info = env.step(act(observations))
        for copy, episode in info["episodes"].items():
            if copy < wanted and copy not in first:
                first[copy] = episode
                tick()
    return [first[copy] for copy in range(wanted)]
