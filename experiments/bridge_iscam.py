"""A bridging analysis: from DFO's assessment to `nasm-ss`, one change at a time.

python experiments/bridge_iscam.py DFO_FOLDER

Each step keeps the changes before it. All figures are at the mode.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import reconstruction as common
from matplotlib import colormaps
from matplotlib.figure import Figure
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.advice.equilibrium import maximum_yield, unfished_spawners_t
from herring_jax.advice.harvest_table import AdviceOptions, advise
from herring_jax.advice.projection import conditions_of
from herring_jax.assessment.fit_tasks import assess
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.stock import Stock
from herring_jax.execution.compiler import compiled
from herring_jax.model.next_year import recent
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

SMALL_QUIRKS = (
    "second_recruit_density",
    "spline_stops_short",
    "spline_has_flat_ends",
    "relative_index_weights",
    "weights_count_next_year",
)

TEXT = """
## From iSCAM to nasm-ss

`python experiments/bridge_iscam.py DFO_FOLDER` goes from DFO's assessment of {stock} to `nasm-ss`,
one change at a time. Each step keeps those before it, and all figures are at the mode. The run is
the forecast for {year} from the model's own incoming cohort, and the harvest is that of the
cutoff rule. UMSY is the catch over that run at the largest steady yield. `nasm-ss` has no
stock-recruitment curve, and so no UMSY.

{table}

![Spawning biomass at each step from iscam to nasm-ss](figures/bridge.png)

The next table gives the reference points of DFO's own 2020 model under other definitions.

{definitions}
"""

OF_SOG = """
DFO's advice of 2024 has an SB0 of 90.2 kt and a UMSY of 0.19, from a newer model, SISCAH. DFO's
own model of 2020, on the same data as ours, gives {sb0_kt:.0f} kt and {umsy:.2f}. So a gap like
ours lies between DFO's two models. The table shows how far the years that are averaged move SB0,
and how far the biomass that a catch is divided by moves UMSY.
"""


def steps() -> Iterator[tuple[str, Model]]:
    model, goal = hj.load_model("iscam"), hj.load_model("nasm-ss")

    def tables(*names: str) -> dict[str, Any]:
        return {f"parameters.{name}": goal.to_dict()["parameters"][name] for name in names}

    changes: dict[str, dict[str, Any]] = {
        "DFO's model": {},
        "Five small quirks off": {f"iscam.quirks.{name}": False for name in SMALL_QUIRKS},
        "Ages count once": {"iscam.quirks.ages_count_double": False},
        "Penalty on the steps of M": {"iscam.quirks.penalty_on_step_changes": False},
        # An AR(1) process with no correlation is independent, and compiles once for three steps.
        "M is a yearly AR(1) process": tables("mortality_sd", "mortality_correlation")
        | {
            "mortality.by_year": "ar1",
            "recruitment.by_year": "ar1",
            "parameters.recruitment_correlation": {"value": 0.0, "fixed": True},
        },
        "Index and recruitment SDs apart": tables("index_sd", "recruitment_sd")
        | {"iscam.computed": ["q", "age_sd"]},
        "Recruitment is AR(1)": tables("recruitment_correlation"),
        "Dirichlet-multinomial ages": tables("age_precision")
        | {"ages.likelihood": "dirichlet-multinomial"},
    }
    for label, change in changes.items():
        model = model.replace(change, name="iscam")
        yield label, model
    yield "nasm-ss: a short fishery, no curve, its priors", goal


@compiled
def reference_points(problem: Problem, x: Any, years: Any) -> dict[str, Any]:
    """With the mean weights and M of `years`."""
    conditions = conditions_of(problem, problem.population(x), years)
    best = maximum_yield(conditions)
    return {
        "SB0, kt": unfished_spawners_t(conditions) / 1000,
        "BMSY, kt": best.spawning_biomass_t / 1000,
        "MSY, kt": best.catch_t / 1000,
        "UMSY": best.harvest_rate,
        "Catch / (catch + SB)": best.catch_t / (best.catch_t + best.spawning_biomass_t),
        # Spawning ends the year, so the run is the year's first mature biomass times exp(−M).
        "Catch / mature biomass at the start": best.harvest_rate * jnp.exp(-conditions.mortality),
    }


def advice(assessment: Assessment) -> dict[str, Any]:
    estimates, harvest = assessment.estimates, advise(assessment, AdviceOptions()).iloc[0]
    now_t, unfished_t = estimates["spawning_biomass_t"][-1], estimates["unfished_biomass_t"]
    return {
        f"SB {assessment.stock.years[-1]}, kt": float(now_t) / 1000,
        "SB0, kt": float(unfished_t) / 1000,
        "SB / SB0": float(now_t / unfished_t),
        "Mean M": float(estimates["mean_natural_mortality"]),
        "Run, kt": harvest["model_forecast_t"] / 1000,
        "Harvest, kt": harvest["model_harvest_t"] / 1000,
    }


def solved(
    label: str, stock: Stock, model: Model, n_years: int = 0
) -> tuple[Problem, np.ndarray, Assessment]:
    """One step's packed problem, its mode and its estimates. A step that fails stops the script."""
    task = Task.build(stock, model, n_years)
    optimum = solve_task(task)
    fit = assess(task, optimum)
    if not fit.converged:
        raise SystemExit(f"Step {label} did not converge. Nothing was written.")
    return task.problem, np.asarray(optimum.x), fit


def figure(fits: dict[str, Assessment]) -> Figure:
    """Each step's spawning biomass. A later step's data may end sooner than the first's."""
    drawn = Figure(figsize=(9, 6.5), layout="constrained")
    whole, change = drawn.subplots(2, sharex=True)
    first = next(iter(fits.values()))
    base_t = first.estimates["spawning_biomass_t"].values
    colours = ["black", *colormaps["viridis"](np.linspace(0, 0.9, len(fits) - 2)), "#d55e00"]
    for step, ((label, fit), colour) in enumerate(zip(fits.items(), colours, strict=True)):
        style = {"color": colour, "linewidth": 2 if step in (0, len(fits) - 1) else 1}
        biomass_t = fit.estimates["spawning_biomass_t"].values
        whole.plot(fit.stock.years, biomass_t / 1000, label=label, **style)
        change.plot(fit.stock.years, 100 * (biomass_t / base_t[: len(biomass_t)] - 1), **style)
    whole.set(ylabel="Spawning biomass, kt", ylim=(0, None), title=first.stock.name)
    change.set(ylabel="Change from DFO's model, %", xlabel="Year")
    drawn.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    return drawn


def main() -> None:
    parser = common.command_line(__doc__, "bridge", needs_dfo=True)
    parser.add_argument("--stock", default="SOG")
    options = parser.parse_args()
    stock = hj.load(options.dfo, stocks=[options.stock])[0]

    fits, rows, definitions = {}, [], []
    for number, (label, model) in enumerate(steps()):
        step = f"{number}. {label}"
        problem, x, fits[step] = solved(step, stock, model)
        row = {"Step": step} | advice(fits[step])
        if problem.structure.has_curve:
            row["UMSY"] = float(reference_points(problem, x, problem.observed.is_year)["UMSY"])
        if number == 0:
            spans = {"All years": problem.observed.is_year, "Recent years": recent(problem)}
            for name, years in spans.items():
                found = reference_points(problem, x, np.asarray(years))
                names = ["SB0, kt", "BMSY, kt", "MSY, kt", "UMSY"]
                names += [each for each in found if each not in names]
                definitions.append({"Weights and M": name} | {n: float(found[n]) for n in names})
        rows.append(row)
        print(row, flush=True)

    table, by_definition = pd.DataFrame(rows), pd.DataFrame(definitions)
    tonnes = {name: ".1f" for name in (*table, *by_definition) if name.endswith("kt")}
    text = TEXT.format(
        stock=stock.name,
        year=stock.years[-1] + 1,
        table=markdown_table(table, tonnes),
        definitions=markdown_table(by_definition, tonnes),
    )
    if stock.name == "SOG":
        text += OF_SOG.format(sb0_kt=rows[0]["SB0, kt"], umsy=rows[0]["UMSY"])
    drawn = figure(fits)
    files = {"advice": table, "reference_points": by_definition, "biomass": drawn}
    common.write_results(options, "bridge", text, files)
    common.write_figure(options, "bridge", drawn)


if __name__ == "__main__":
    main()
