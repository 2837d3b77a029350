"""Why easm-2 overestimates HG's last-year biomass in its self-test. Writes docs/validation.md."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from herring_jax.diagnostics.bootstrap import simulated
from validation_page import markdown_table, write_section

import herring_jax as hj
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.diagnostics.refits import Refit
from herring_jax.model.problem import Problem

REPLICATES = 200
VAGUE = {"parameters.recruitment_sd.value": 5.0, "recruitment.bias_correction": False}


def error(truth: Refit, problem: Problem, data: dict[str, Any]) -> float:
    problem = replace(problem, observed=replace(problem.observed, **data))
    refit = Refit.solve(problem, np.asarray(truth.optimum.x), 0)
    ratio = refit.key_results()["current_biomass_t"] / truth.key_results()["current_biomass_t"]
    return ratio - 1 if refit.converged else np.nan


def with_new_recruits(fit: Refit, random: np.random.Generator) -> Refit:
    """The fitted stock, with recruits drawn from the distribution that the model assumes."""
    slot, x = fit.problem.parameters.slot, np.array(fit.optimum.x)
    working = fit.described["working"]["value"]
    sd = np.exp(working[slot("recruitment_sd").offset])
    median = working[slot("mean_recruitment").offset] - sd**2 / 2
    x[slot("recruits").span][: fit.n_years] = random.normal(median, sd, fit.n_years)
    return Refit.at(fit.problem, fit.optimum._replace(x=x))


def main() -> None:
    stock, model = hj.load("bc1991")["HG"], hj.load_model("easm-2")
    task = Task.build(stock, model)
    fit, problem, random = (
        Refit.at(task.problem, solve_task(task)),
        task.problem,
        np.random.default_rng(0),
    )
    details = fit.described["details"]
    exact = {
        "proportions": details["ages_predicted"],
        "log_index": np.log(details["survey_predicted"]),
        "log_catch": np.log(np.nan_to_num(details["catch_predicted"], nan=1.0)),
    }
    truths = [with_new_recruits(fit, random) for _ in range(REPLICATES)]
    cases = {
        "The fitted recruits, as in the self-test": [
            error(fit, problem, simulated(fit, random)) for _ in range(REPLICATES)
        ],
        "The same, with no noise in the data": [error(fit, problem, exact)],
        "The same, refitted with a recruitment SD of 5": [
            error(fit, Problem.build(stock, model.replace(VAGUE)), exact)
        ],
        "Recruits drawn anew from the model's own distribution": [
            error(truth, problem, simulated(truth, random)) for truth in truths
        ],
    }
    found = pd.DataFrame({name: pd.Series(errors) for name, errors in cases.items()})
    table = pd.DataFrame(
        {
            "Converged refits": found.count(),
            "Median error": found.median(),
            "Its standard error": 1.25 * found.sem(),
        }
    ).reset_index(names="True stock")
    recruits = fit.described["headline"]["recruits"][: fit.n_years]
    weak = recruits[-3:-1] / recruits.mean()
    write_section(
        "self-test",
        f"""## Bias in a self-test

`python experiments/self_test_bias.py` simulates data from the fit of `easm-2` to HG in `bc1991`,
refits them, and compares last year's spawning biomass with the truth.

{markdown_table(table, {"Median error": "+.1%", "Its standard error": ".1%"})}

The bias comes from the distribution of recruits, and not from the fitting. The cohorts that are
three and four years old in 1991 are only {weak[1]:.0%} and {weak[0]:.0%} of the mean. Few samples
have seen them, so the model draws them towards that mean, and it does so even with perfect data. A
self-test keeps those weak cohorts in every replicate, so it meets the same pull each time. Over
stocks whose recent cohorts may be weak or strong, the pulls cancel. Single errors have an SD of
{found.iloc[:, 0].std():.0%}, so the median of the default 20 replicates can be
{2.5 * found.iloc[:, 0].std() / 20**0.5:.0%} further out by chance.
""",
    )


if __name__ == "__main__":
    main()
