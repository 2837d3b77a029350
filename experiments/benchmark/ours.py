"""The measurements that run in Python, each in a process of its own. It prints JSON.

python -m experiments.benchmark.ours WORK MODEL NUMBER STOCKS DATA...
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from unittest import mock

import jax
import numpy as np

import herring_jax as hj
from experiments.benchmark.user_fit import figures
from herring_jax.assessment.assessing import plan
from herring_jax.assessment.solve import Task, solve_all, solve_task
from herring_jax.data.stock import Stock
from herring_jax.execution.compiling import compiled, compiled_for_speed
from herring_jax.execution.machine import cores
from herring_jax.inference.optimum.optimise import minimise
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

_GRADIENTS = 1000
_EXPERT_WARMUP = 150
"""Enough to tune the step size, which is all that is left to tune."""


def _sog(stocks: Sequence[Stock]) -> Stock:
    return {stock.name: stock for stock in stocks}["SOG"]


def timed(work: Callable[[], object], repeats: int) -> list[float]:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    return seconds


@compiled_for_speed
def many_gradients(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Inside compiled code, as a fit has them. Each feeds the next, so that none is skipped."""
    gradient = jax.grad(problem.objective)
    return jax.lax.fori_loop(0, _GRADIENTS, lambda _, x: x - 1e-12 * gradient(x), x)


def gradient_seconds(problems: Sequence[Problem], repeats: int) -> list[float]:
    calls = [(jax.device_put(problem), problem.start()) for problem in problems]
    seconds = timed(lambda: [many_gradients(*c).block_until_ready() for c in calls], repeats + 1)  # type: ignore[attr-defined]
    return [each / (_GRADIENTS * len(calls)) for each in seconds[1:]]


def fits(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    """A fit includes packing the data, as TMB's includes making its tape."""
    found = figures(hj.fit(stocks, model))
    times = timed(lambda: [each.log_se for each in solve_all(plan(stocks, [model]))], repeats)
    return found | {"times": times}


def gradient(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    return {"times": gradient_seconds([task.problem for task in plan(stocks, [model])], repeats)}


def copies(stocks: Sequence[Stock], model: Model, count: int) -> dict[str, Any]:
    many = [replace(stock, name=f"{stock.name}{n}") for n in range(count) for stock in stocks]
    hj.fit(stocks, model)
    return {
        "few": timed(lambda: hj.fit(stocks, model).converged, 3),
        "many": timed(lambda: hj.fit(many, model).converged, 1),
    }


def lengthened(stocks: Sequence[Stock], model: Model, times: int) -> dict[str, Any]:
    """SOG's design repeated end to end, with data simulated on it."""
    record = _sog(stocks).to_dict()
    del record["as_read"]
    for name, values in record.items():
        if isinstance(values, list) and name not in ("ages", "fleets", "findings"):
            record[name] = values * times
    record["years"] = list(range(record["years"][0], record["years"][0] + len(record["years"])))
    design = Problem.build(Stock.from_dict(record), model)
    start = design.start()
    problem = compiled(lambda problem, x: problem.simulate(x, jax.random.key(0)))(design, start)
    converged = bool(minimise(problem, start).converged)
    return {
        "years": len(record["years"]),
        "converged": converged,
        "times": timed(lambda: minimise(problem, start), 1 if times > 1 else 5),
    }


def nuts(stocks: Sequence[Stock], model: Model, draws: int) -> dict[str, Any]:
    """With no number of draws, sampling goes on until its checks pass."""
    row = hj.sample(_sog(stocks), model, draws=draws or None).sampling.iloc[0]
    return {
        "ess": min(row["min_bulk_ess"], row["min_tail_ess"]),
        "rhat": row["max_rhat"],
        "draws": int(row["draws"]),
    }


def gradient_share(stocks: Sequence[Stock], model: Model, draws: int) -> dict[str, Any]:
    """A compiled posterior's core time, and what its sampler's gradients would take alone."""
    from herring_jax.inference.sampling.chains import Chains

    steps, draw = [], Chains.draw

    def counting(*arguments: Any, **options: Any) -> Any:
        drawn = draw(*arguments, **options)
        steps.append(int(drawn["n_steps"].sum()))
        return drawn

    with mock.patch.object(Chains, "draw", counting):  # Changed code is traced again, so first.
        hj.sample(_sog(stocks), model, chains=2, draws=8)
        steps.clear()
        began = time.process_time()
        converged = hj.sample(_sog(stocks), model, draws=draws or None).converged
        core_seconds = time.process_time() - began
    each = np.median(gradient_seconds([Task.build(_sog(stocks), model).problem.for_sampling()], 5))
    return {
        "core_seconds": core_seconds,
        "gradients": sum(steps),
        "each": each,
        "converged": bool(converged),
    }


def default_nuts(stocks: Sequence[Stock], model: Model, draws: int) -> dict[str, Any]:
    """numpyro's NUTS as it comes. It is helped by a start at the mode."""
    density = hj.numpyro_model(_sog(stocks), model)
    return _numpyro(density, draws, draws, init_strategy=density.init_strategy())


def expert_nuts(stocks: Sequence[Stock], model: Model, total: int) -> dict[str, Any]:
    """numpyro's NUTS from the mode, with the inverse Hessian there as its dense mass matrix."""
    from numpyro.infer import init_to_value

    task = Task.build(_sog(stocks), model)
    mode, parameters = solve_task(task), task.problem.parameters
    spans = {f"{slot.name}_raw": slot.span for slot in parameters.slots}
    places = {name: s.start + np.flatnonzero(parameters.is_free[s]) for name, s in spans.items()}
    sites = tuple(name for name, at in places.items() if at.size)
    free = np.concatenate([places[name] for name in sites])
    covariance = np.linalg.inv(np.asarray(mode.hessian)[np.ix_(free, free)])
    return _numpyro(
        hj.numpyro_model(_sog(stocks), model),
        min(_EXPERT_WARMUP, total),
        total // cores(),
        init_strategy=init_to_value(values={name: mode.x[places[name]] for name in sites}),
        dense_mass=[sites],
        inverse_mass_matrix={sites: jax.numpy.asarray((covariance + covariance.T) / 2)},
        adapt_mass_matrix=False,
    )


def _numpyro(density: Any, warmup: int, draws: int, **options: Any) -> dict[str, Any]:
    """A chain to a core, for which JAX_NUM_CPU_DEVICES must be set."""
    from numpyro.infer import MCMC, NUTS

    from herring_jax.inference.sampling.mixing import mixing

    lengths = {"num_warmup": warmup, "num_samples": draws, "num_chains": cores()}
    sampler = MCMC(NUTS(density, **options), **lengths, progress_bar=False)
    sampler.run(jax.random.key(0), extra_fields=("num_steps",))
    drawn = sampler.get_samples(group_by_chain=True)
    names = [name for name in drawn if name.endswith("_raw") or name == "spawning_biomass_t"]
    found = mixing(np.concatenate([drawn[name] for name in names], axis=-1))
    return {
        "ess": min(found["bulk_ess"].min(), found["tail_ess"].min()),
        "rhat": found["rhat"].max(),
        "steps": float(sampler.get_extra_fields()["num_steps"].mean()),
    }


if __name__ == "__main__":
    work, name, number, names, *data = sys.argv[1:]
    stocks = list(hj.load(*data, stocks=names.split(",")))
    print(json.dumps(globals()[work](stocks, hj.load_model(name), int(number))))
