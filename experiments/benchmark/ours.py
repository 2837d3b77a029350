"""The measurements that run in Python, each in a process of its own. It prints JSON.

python -m experiments.benchmark.ours WORK MODEL REPEATS DATA...
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

import herring_jax as hj
from herring_jax.assessment.assessing import plan
from herring_jax.assessment.solve import solve_all
from herring_jax.data.stock import Stock
from herring_jax.execution.compiling import compiled
from herring_jax.inference.optimise import minimise
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

_GRADIENTS = 1000
_PEER_CHAINS, _PEER_WARMUP, _PEER_DRAWS = 2, 500, 500


def timed(work: Callable[[], object], repeats: int) -> list[float]:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    return seconds


@compiled
def many_gradients(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Inside compiled code, as a fit has them. Each feeds the next, so that none is skipped."""
    gradient = jax.grad(problem.objective)
    return jax.lax.fori_loop(0, _GRADIENTS, lambda _, x: x - 1e-12 * gradient(x), x)


def gradient_seconds(problems: Sequence[Problem], repeats: int) -> list[float]:
    calls = [(jax.device_put(problem), problem.start()) for problem in problems]
    seconds = timed(lambda: [many_gradients(*c).block_until_ready() for c in calls], repeats + 1)  # type: ignore[attr-defined]
    return [each / (_GRADIENTS * len(calls)) for each in seconds[1:]]


def first(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    fit = hj.fit(stocks, model)
    return {
        "objective": fit.summary["objective"].tolist(),
        "max_gradient": fit.summary["max_gradient"].tolist(),
        "last_error": [each.estimates["spawning_biomass_t_log_se"][-1].item() for each in fit],
    }


def steady(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    """A fit includes packing the data, as TMB's includes making its tape."""
    seconds = timed(lambda: [each.log_se for each in solve_all(plan(stocks, [model]))], repeats + 1)
    problems = [task.problem for task in plan(stocks, [model])]
    return {"fit": seconds[1:], "gradient": gradient_seconds(problems, repeats)}


def copies(stocks: Sequence[Stock], model: Model, count: int) -> dict[str, Any]:
    many = [replace(stock, name=f"{stock.name}{n}") for n in range(count) for stock in stocks]
    hj.fit(stocks, model)
    return {"fit": timed(lambda: hj.fit(many, model).converged, 3)}


def lengthened(stocks: Sequence[Stock], model: Model, times: int) -> dict[str, Any]:
    """The first stock's design repeated end to end, with data simulated on it."""
    record = stocks[0].to_dict()
    for name, values in record.items():
        if isinstance(values, list) and name not in ("ages", "fleets"):
            record[name] = values * times
    record["years"] = list(range(record["years"][0], record["years"][0] + len(record["years"])))
    design = Problem.build(Stock.from_dict(record), model)
    start = design.start()
    problem = compiled(lambda problem, x: problem.simulate(x, jax.random.key(0)))(design, start)
    converged = bool(minimise(problem, start).converged)
    return {
        "years": len(record["years"]),
        "converged": converged,
        "fit": timed(lambda: minimise(problem, start), 1 if times > 1 else 3),
        "gradient": gradient_seconds([problem], 3),
    }


def nuts(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    row = hj.sample(stocks[0], model).sampling.iloc[0]
    return {"ess": min(row["min_bulk_ess"], row["min_tail_ess"]), "rhat": row["max_rhat"]}


def default_nuts(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    """numpyro's NUTS as it comes, a chain to a core. It is helped by a start at the mode."""
    from numpyro.infer import MCMC, NUTS

    from herring_jax.inference.mixing import mixing

    jax.config.update("jax_num_cpu_devices", _PEER_CHAINS)
    density = hj.numpyro_model(stocks[0], model)
    sampler = MCMC(
        NUTS(density, init_strategy=density.init_strategy()),
        num_warmup=_PEER_WARMUP,
        num_samples=_PEER_DRAWS,
        num_chains=_PEER_CHAINS,
        progress_bar=False,
    )
    sampler.run(jax.random.key(0))
    draws = sampler.get_samples(group_by_chain=True)
    names = [name for name in draws if name.endswith("_raw") or name == "spawning_biomass_t"]
    found = mixing(np.concatenate([draws[name] for name in names], axis=-1))
    return {
        "ess": min(found["bulk_ess"].min(), found["tail_ess"].min()),
        "rhat": found["rhat"].max(),
    }


if __name__ == "__main__":
    work, name, number, *data = sys.argv[1:]
    stocks = sorted(hj.load(*data), key=lambda stock: stock.name != "SOG")
    print(json.dumps(globals()[work](stocks, hj.load_model(name), int(number))))
