"""Is nasm-ss's last-year spawning biomass biased on data that it made itself?

    python experiments/self_test_state_space.py DFO_FOLDER [--pairs 20]

Each stock is fitted. Each replicate then draws new recruitment and M from their fitted processes,
keeps the exploitation rates, simulates the data, and estimates everything again. Replicates come
in pairs whose noise in recruitment, M and the index is mirrored, which makes their mean precise.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from score_forecasts import PAGE
from validation_page import markdown_table, write_section

import herring_jax as hj
from herring_jax.advice.paths import random_numbers
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.execution.compiler import compiled
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.search import solve_from
from herring_jax.model.problem import Problem, describe


def autoregressive(noise: np.ndarray, sd: float, correlation: float) -> np.ndarray:
    series = sd * noise
    for year in range(1, len(series)):
        series[year] = correlation * series[year - 1] + np.sqrt(1 - correlation**2) * series[year]
    return series


def true_point(problem: Problem, fitted: np.ndarray, noise: np.ndarray) -> np.ndarray:
    parameters = problem.parameters
    working = np.array(describe(problem, fitted)["working"]["value"])
    natural = parameters.natural(working)

    def value(name: str) -> float:
        return natural[parameters.slot(name).offset]

    lowered = problem.settings.bias_correction * value("recruitment_sd") ** 2 / 2
    levels = {
        ("recruits", "recruitment"): np.log(value("mean_recruitment")) - lowered,
        ("yearly_mortality", "mortality"): np.log(value("natural_mortality")),
    }
    for ((name, role), level), own in zip(levels.items(), noise, strict=True):
        deviations = autoregressive(own, value(f"{role}_sd"), value(f"{role}_correlation"))
        working[parameters.slot(name).span] = level + deviations
    return parameters.coordinates(working)


@compiled
def simulated(problem: Problem, x: np.ndarray, seed: np.ndarray) -> Problem:
    return problem.simulate(x, jax.random.key(seed))


def log_errors(task: Task, fitted: Optimum, pair: int) -> list[float]:
    """Of the two replicates of a pair; NaN for a fit that failed."""
    problem, last = task.problem, len(task.stock.years) - 1
    random = random_numbers(0, task.stock.name, pair)
    noise = random.standard_normal((2, len(problem.observed.is_year)))
    index_noise, errors = random.standard_normal(problem.observed.log_index.shape), []
    for sign in (1, -1):
        x = true_point(problem, fitted.x, sign * noise)
        truth = jax.device_get(describe(problem, x))
        new = jax.device_get(simulated(problem, x, np.array(random.integers(2**31))))
        predicted, sd = (truth["details"][f"survey_{name}"] for name in ("predicted", "error_sd"))
        log_index = np.log(predicted) + sign * sd * index_noise
        new = replace(new, observed=replace(new.observed, log_index=log_index))
        found = solve_from(new, x, near=fitted)
        estimate_t = describe(new, found.x)["headline"]["spawning_biomass_t"][last]
        error = np.log(float(estimate_t) / truth["headline"]["spawning_biomass_t"][last])
        errors.append(float(error) if found.converged else np.nan)
    return errors


def bias_of(task: Task, pairs: int) -> dict[str, str]:
    """A stock's column of the table."""
    fitted = solve_task(task)
    errors = np.array([log_errors(task, fitted, pair) for pair in range(pairs)])
    means = errors.mean(axis=1)
    means = means[np.isfinite(means)]
    column = {
        "Mean log error": f"{means.mean():+.1%}",
        "Its standard error": f"{means.std(ddof=1) / np.sqrt(len(means)):.1%}",
        "Fits that converged": f"{np.isfinite(errors).sum()} of {errors.size}",
    }
    print(task.stock.name, column, flush=True)
    return column


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="+")
    parser.add_argument("--pairs", type=int, default=20)
    parser.add_argument("--page", type=Path, default=PAGE, help="The page that gets the table.")
    given = parser.parse_args()
    tasks = [Task.build(stock, hj.load_model("nasm-ss")) for stock in hj.load(*given.data)]
    table = pd.DataFrame({task.stock.name: bias_of(task, given.pairs) for task in tasks})
    write_section("self-test", markdown_table(table.reset_index(names="`nasm-ss`")), given.page)


if __name__ == "__main__":
    main()
