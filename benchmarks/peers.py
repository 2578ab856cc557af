"""MPE2, VMAS, JaxMARL and CBFpy, set up as their documentation advises."""

import os
from typing import TYPE_CHECKING

import numpy as np
from workloads import BATCH, Figures, escort_calls, seconds, timings

if TYPE_CHECKING:
    from cbfpy import CBF


def mpe_step(agents: int) -> Figures:
    from mpe2 import simple_spread_v4

    env = simple_spread_v4.parallel_env(N=agents, max_cycles=400, continuous_actions=True)
    env.reset(seed=0)
    samples = []
    for _ in range(4_000):
        samples.append(seconds(env.step, {agent: env.action_space(agent).sample() for agent in env.agents}))
        if not env.agents:
            env.reset()
    return timings(samples)


def vmas_step(agents: int) -> Figures:
    import torch
    import vmas

    torch.set_num_threads(1)
    env = vmas.make_env("simple_spread", BATCH, device="cpu", seed=0, n_agents=agents)
    env.reset()
    with torch.no_grad():
        return timings(seconds(env.step, env.get_random_actions()) for _ in range(300))


def jaxmarl_step(agents: int) -> Figures:
    os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
    import jax
    import jaxmarl

    env = jaxmarl.make(
        "MPE_simple_spread_v3", num_agents=agents, num_landmarks=agents, action_type="Continuous"
    )
    step, keys = jax.jit(jax.vmap(env.step)), jax.random.split(jax.random.key(0), BATCH)
    states, rng, samples = jax.vmap(env.reset)(keys)[1], np.random.default_rng(0), []

    def advance(actions: dict[str, jax.Array]) -> None:
        nonlocal states
        states = jax.block_until_ready(step(keys, states, actions))[1]

    for _ in range(1_000):
        drawn = {agent: rng.random((BATCH, 5), dtype=np.float32) for agent in env.agents}
        samples.append(seconds(advance, jax.block_until_ready(jax.device_put(drawn))))
    return timings(samples)


def cbfpy_filter(batched: bool) -> Figures:
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
    import jax

    cbf, (calls, _) = _escort_cbf(), escort_calls(batched)
    solve = jax.jit(jax.vmap(cbf.safety_filter) if batched else cbf.safety_filter)
    # Already on the device, so that CBFpy pays for no conversion.
    placed = [jax.device_put(call) for call in calls]
    return timings(seconds(lambda *call: solve(*call).block_until_ready(), *call) for call in placed)


def _escort_cbf() -> "CBF":
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig
    from jax import Array

    slots = 0.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])
    links = np.array([[0, 1, 0, 1, 1], [1, 0, 1, 0, 1], [0, 1, 0, 1, 1], [1, 0, 1, 0, 1], [1, 1, 1, 1, 0]])
    laplacian = np.diag(links.sum(axis=1)) - links

    def clearances(z: Array, discs: Array) -> Array:
        return jnp.linalg.norm(z.reshape(5, 1, 2) - discs[:, :2], axis=2) - discs[:, 2] - 0.02

    class Escort(CBFConfig):
        def f(self, z: Array, discs: Array) -> Array:
            return -(laplacian @ (z.reshape(5, 2) - slots)).ravel()

        def g(self, z: Array, discs: Array) -> Array:
            return jnp.eye(10, 8)

        def h_1(self, z: Array, discs: Array) -> Array:
            return clearances(z, discs)[:4].ravel()

        def h_2(self, z: Array, discs: Array) -> Array:
            return clearances(z, discs)[4]

        def alpha(self, h: Array, discs: Array) -> Array:
            return 5.0 * h

        def alpha_2(self, h: Array, discs: Array) -> Array:
            return 5.0 * h

    layout = np.array([[1.8, 0.5, 0.4], [3.1, -0.5, 0.4], [4.4, 0.5, 0.4]])
    return CBF.from_config(Escort(10, 8, u_min=np.full(8, -2.0), u_max=np.full(8, 2.0), init_args=(layout,)))
