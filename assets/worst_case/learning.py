"""Two ways to train a network to maximise the option's value. Only these need JAX and optax.

Both explore by adding Gaussian noise to the action, and reduce the noise as training goes on. Without it, the
strategy for a call would settle at the nearest vertex of the allowed weights, since every vertex can be a
local optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from assets.worst_case import dynamics
from assets.worst_case import network as strategy
from assets.worst_case.dynamics import Array, Market, State, Step, advance, black_value, initial_state
from assets.worst_case.network import Network

_STEPS_PER_BATCH = 8192
_CLIP, _GAE_LAMBDA, _EPOCHS, _MINIBATCHES = 0.2, 0.5, 2, 4


class _Episodes(NamedTuple):
    """Training paths, by step and path.

    `rewards` are the seller's hedging costs, as a share of the option's value without carry.
    """

    features: Array
    actions: Array
    rewards: Array


def _draws(market: Market, key: Array) -> Array:
    """Normal draws by step and path: a shock for each asset, then exploration noise for the action."""
    steps, assets = market.steps.carry.shape
    paths = 2 * max(32, _STEPS_PER_BATCH // steps // 2)
    return jax.random.normal(key, (steps, paths, assets + strategy.layer_sizes(market)[1]))


def _paired_draws(market: Market, key: Array) -> Array:
    """Draws in which the second half of the paths repeats the first half's shocks with the opposite noise."""
    first = jnp.split(_draws(market, key), 2, axis=1)[0]
    return jnp.concatenate([first, first.at[..., len(market.cholesky) :].multiply(-1)], axis=1)


def _run_episodes(market: Market, network: Network, draws: Array, noise: Array) -> _Episodes:
    assets = len(market.cholesky)
    reward_scale = jnp.maximum(black_value(jnp, market, market.log_moneyness, market.total_variance), 1e-20)

    def one_step(state: State, given: tuple[Step, Array]) -> tuple[State, _Episodes]:
        step, draws = given
        vols = dynamics.local_vols(jnp, market, step, state)
        inputs = strategy.features(jnp, market, step, state, vols)
        actions = strategy.mean_action(jnp, market, network, inputs) + noise * draws[:, assets:]
        weights = strategy.action_weights(market, actions, vols)
        state, cost = advance(jnp, market, step, state, vols, weights, draws[:, :assets])
        return state, _Episodes(inputs, actions, cost / reward_scale)

    return jax.lax.scan(one_step, initial_state(jnp, market, draws.shape[1]), (market.steps, draws))[1]


def _optimiser(rate: float, updates: int) -> optax.GradientTransformation:
    schedule = optax.cosine_decay_schedule(rate, updates)
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule, b2=0.98))


def _train(
    improve: Callable[..., Array], carried: Array, seed: int, iterations: int, final_noise: float
) -> Array:
    """Apply `improve` repeatedly, with decreasing noise, and return the trained parameters.

    Training uses JAX's random numbers, so its paths are independent of those used for valuation.
    """
    improve = jax.jit(improve)
    key = jax.random.key(np.random.SeedSequence(seed).generate_state(1)[0])
    for iteration, noise in enumerate(np.geomspace(1, final_noise, iterations)):
        carried = improve(*carried, jax.random.fold_in(key, iteration), noise)
    return jax.tree.map(lambda values: np.asarray(values, dtype=float), carried[0])


def by_gradient(market: Market, seed: int, iterations: int) -> Network:
    """Stochastic gradient ascent on the option's value, differentiated through the simulation."""
    network = strategy.new_network(np.random.default_rng(seed), *strategy.layer_sizes(market))
    optimiser = _optimiser(0.01, iterations)

    def loss(network: Network, key: Array, noise: Array) -> Array:
        return -_run_episodes(market, network, _draws(market, key), noise).rewards.sum(axis=0).mean()

    def improve(network: Network, optimiser_state: Array, key: Array, noise: Array) -> tuple[Network, Array]:
        updates, optimiser_state = optimiser.update(jax.grad(loss)(network, key, noise), optimiser_state)
        return optax.apply_updates(network, updates), optimiser_state

    return list(_train(improve, (network, optimiser.init(network)), seed, iterations, final_noise=0.02))


def by_ppo(market: Market, seed: int, iterations: int) -> Network:
    """Proximal policy optimisation (PPO), with a clipped objective and generalised advantage estimation.

    It follows Schulman et al. (2015, 2017), and uses only states, actions and rewards, not the model's
    derivatives.
    """
    random, (inputs, outputs) = np.random.default_rng(seed), strategy.layer_sizes(market)
    networks = strategy.new_network(random, inputs, outputs), strategy.new_network(random, inputs, 1)
    optimiser = _optimiser(0.002, iterations * _EPOCHS * _MINIBATCHES)

    def improve(networks: tuple[Network, Network], optimiser_state: Array, key: Array, noise: Array) -> Array:
        episode_key, batch_key = jax.random.split(key)
        episodes = _run_episodes(market, networks[0], _paired_draws(market, episode_key), noise)
        experience = _experience(market, networks, episodes, noise)

        def update(carried: Array, rows: Array) -> tuple[Array, None]:
            networks, optimiser_state = carried
            gradients = jax.grad(_ppo_loss)(networks, market, noise, *(values[rows] for values in experience))
            updates, optimiser_state = optimiser.update(gradients, optimiser_state)
            return (optax.apply_updates(networks, updates), optimiser_state), None

        count = len(experience[0])
        batches = jax.random.randint(batch_key, (_EPOCHS * _MINIBATCHES, count // _MINIBATCHES), 0, count)
        return jax.lax.scan(update, (networks, optimiser_state), batches)[0]

    return list(_train(improve, (networks, optimiser.init(networks)), seed, iterations, final_noise=0.03)[0])


def _log_density(market: Market, actor: Network, features: Array, actions: Array, noise: Array) -> Array:
    mean = strategy.mean_action(jnp, market, actor, features)
    return -jnp.sum((actions - mean) ** 2, axis=-1) / (2 * noise**2)


def _experience(
    market: Market, networks: tuple[Network, Network], episodes: _Episodes, noise: Array
) -> list[Array]:
    """A row for each step of each path: features, action, its log density, its advantage, and the return."""
    features, actions, rewards = episodes
    values = strategy.evaluate(jnp, networks[1], features)[..., 0]
    td_errors = rewards + jnp.concatenate([values[1:], jnp.zeros_like(values[:1])]) - values

    def accumulate(later: Array, td_error: Array) -> tuple[Array, Array]:
        advantage = td_error + _GAE_LAMBDA * later
        return advantage, advantage

    _, advantages = jax.lax.scan(accumulate, jnp.zeros_like(values[0]), td_errors, reverse=True)
    # Paired paths share their market shocks, so the difference between them is due to the actions alone.
    relative = advantages - jnp.roll(advantages, advantages.shape[1] // 2, axis=1)
    log_density = _log_density(market, networks[0], features, actions, noise)
    columns = features, actions, log_density, relative / (relative.std() + 1e-12), values + advantages
    return [column.reshape(-1, *column.shape[2:]) for column in columns]


def _ppo_loss(networks: tuple[Network, Network], market: Market, noise: Array, *experience: Array) -> Array:
    features, actions, old_density, advantages, returns = experience
    log_ratio = _log_density(market, networks[0], features, actions, noise) - old_density
    ratio = jnp.exp(jnp.minimum(log_ratio, 10))
    surrogate = jnp.minimum(ratio * advantages, jnp.clip(ratio, 1 - _CLIP, 1 + _CLIP) * advantages)
    return jnp.mean((strategy.evaluate(jnp, networks[1], features)[:, 0] - returns) ** 2 - surrogate)
