"""The measurements that run in Python, each in a process of its own. It prints JSON.

python -m experiments.benchmark.ours WORK MODEL NUMBER STOCKS DATA...
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax

import herring_jax as hj
from herring_jax.assessment.fit_tasks import plan
from herring_jax.assessment.solve import solve_all
from herring_jax.data.stock import Stock
from herring_jax.execution.compiler import compiled
from herring_jax.execution.machine import threads_for
from herring_jax.execution.parallel_work import in_threads
from herring_jax.inference.optimum.joint_mode import minimise
from herring_jax.inference.search import solve_from
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model


def _sog(stocks: Sequence[Stock]) -> Stock:
    return {stock.name: stock for stock in stocks}["SOG"]


def timed(work: Callable[[], object], repeats: int) -> list[float]:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    return seconds


def fits(stocks: Sequence[Stock], model: Model, repeats: int) -> dict[str, Any]:
    """A fit includes packing the data, as TMB's includes making its tape."""
    fit = hj.fit(stocks, model)
    summary = fit.summary.sort_values("stock")
    ordered = sorted(fit, key=lambda each: each.stock.name)
    errors = [each.estimates["spawning_biomass_t_log_se"].values.tolist() for each in ordered]

    def one_start() -> list[Any]:
        problems = [task.problem for task in plan(stocks, [model])]
        threads = threads_for(len(problems), spare=1)
        return list(in_threads(lambda p: solve_from(p, p.start()), problems, threads=threads))

    return {
        "one_start": timed(one_start, repeats),
        "objective": summary["objective"].tolist(),
        "max_gradient": summary["max_gradient"].tolist(),
        "log_se": [error for by_year in errors for error in by_year],
        "times": timed(lambda: [each.log_se for each in solve_all(plan(stocks, [model]))], repeats),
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
        "times": timed(lambda: minimise(problem, start), 3 if times > 1 else 9),
    }


if __name__ == "__main__":
    work, name, number, names, *data = sys.argv[1:]
    stocks = list(hj.load(*data, stocks=names.split(",")))
    print(json.dumps(globals()[work](stocks, hj.load_model(name), int(number))))
