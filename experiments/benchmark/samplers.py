"""One sampler on easm-2 for SOG, twice: from the start of the process, and then compiled.

python -m experiments.benchmark.samplers SIDE DRAWS STOCKS DATA...
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import psutil

import herring_jax as hj
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.execution.machine import cores
from herring_jax.inference.sampling.mixing import mixing

MODEL = "easm-2"
_WARM_UP = 150
"""Enough to tune numpyro's step size, which is all that is left to tune."""

Sampler = Callable[[int], dict[str, Any]]
"""From a seed to the figures of one posterior."""


def ours(stock: hj.Stock, draws: int) -> Sampler:
    """All of `hj.sample`, which with no number of draws goes on until its checks pass."""

    def run(seed: int) -> dict[str, Any]:
        posterior = hj.sample(stock, MODEL, draws=draws or None, seed=seed)
        row = posterior.sampling.iloc[0]
        return {
            "ess": min(row["min_bulk_ess"], row["min_tail_ess"]),
            "steps": float(posterior.draws()["sample_stats"]["n_steps"].mean()),
            "draws": int(row["draws"]),
            "converged": bool(row["converged"]),
            **posterior.biomass[["spawning_biomass_t", "lower_t", "upper_t"]].to_dict("list"),
        }

    return run


def numpyro(stock: hj.Stock, draws: int) -> Sampler:
    """NUTS from the mode, with the inverse Hessian there as its dense mass matrix.

    It runs a chain on each core, for which JAX_NUM_CPU_DEVICES must be set. `MCMC.run` would
    compile again at each call, so its kernel's own transition is scanned in a program that is kept.
    """
    from numpyro.infer import NUTS, init_to_value

    task = Task.build(stock, hj.load_model(MODEL))
    mode, parameters = solve_task(task), task.problem.parameters
    spans = {f"{slot.name}_raw": slot.span for slot in parameters.slots}
    places = {name: s.start + np.flatnonzero(parameters.is_free[s]) for name, s in spans.items()}
    sites = tuple(name for name, at in places.items() if at.size)
    free = np.concatenate([places[name] for name in sites])
    covariance = np.linalg.inv(np.asarray(mode.hessian)[np.ix_(free, free)])
    kernel = NUTS(
        hj.numpyro_model(stock, MODEL),
        init_strategy=init_to_value(values={name: mode.x[places[name]] for name in sites}),
        dense_mass=[sites],
        inverse_mass_matrix={sites: jax.numpy.asarray((covariance + covariance.T) / 2)},
        adapt_mass_matrix=False,
    )
    warm_up = min(_WARM_UP, draws)

    @jax.pmap
    def chains(key: jax.Array) -> Any:
        def one_draw(state: Any, _: None) -> Any:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.num_steps)

        first = kernel.init(key, warm_up, model_args=(), model_kwargs={})
        found = jax.lax.scan(one_draw, first, length=warm_up + draws // cores())[1]
        points, steps = jax.tree.map(lambda each: each[warm_up:], found)
        named = jax.lax.map(kernel.postprocess_fn((), {}), points)
        return points, named["spawning_biomass_t"], steps

    def run(seed: int) -> dict[str, Any]:
        keys = jax.random.split(jax.random.key(seed), cores())
        points, biomass_t, steps = jax.device_get(chains(keys))
        found = mixing(np.concatenate([*points.values(), biomass_t], axis=-1))
        return {
            "ess": min(found["bulk_ess"].min(), found["tail_ess"].min()),
            "steps": float(steps.mean()),
            "spawning_biomass_t": np.median(biomass_t, axis=(0, 1)).tolist(),
        }

    return run


if __name__ == "__main__":
    side, count, _, *data = sys.argv[1:]
    sampler = {"ours": ours, "numpyro": numpyro}[side](hj.load(*data)["SOG"], int(count))
    first = sampler(0) | {"seconds": time.time() - psutil.Process().create_time()}
    began = time.perf_counter()
    again = sampler(1) | {"seconds": time.perf_counter() - began}
    print(json.dumps(first | {"first": first, "again": again}))
