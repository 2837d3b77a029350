"""A bridging analysis: from DFO's central operating model to `nasm-ddm`, and on to `iscam`.

python experiments/bridge_siscah.py DFO_FOLDER SISCAH_FOLDER

Each step keeps the changes before it. All figures are at the mode.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import reconstruction as common
from bridge_iscam import figure, reference_points, solved
from reproduce_siscah import PAGE, QUIRKS
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.advice import paths
from herring_jax.advice.long_simulation import largest_yield, simulator
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Stock
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

FLEETS = ("winter", "seine", "gillnet")


def steps(dfo: Path, siscah: Path) -> Iterator[tuple[str, Stock, Model]]:
    stock = replace(hj.load(siscah, last_year=2023)[0], surface_and_dive="parts")
    model, goal = hj.load_model("siscah-om1"), hj.load_model("nasm-ddm")
    theirs, ours = model.to_dict()["parameters"], goal.to_dict()["parameters"]

    # A held parameter's prior does nothing, and with it there the steps share compiled code.
    model = model.replace({"parameters.steepness.prior": ours["steepness"]["prior"]})
    changes: dict[str, dict[str, Any]] = {
        "`siscah-om1`": {},
        "Quirks off, but for that of m1": {
            f"siscah.quirks.{name}": False for name in QUIRKS if name != "exponential_prior_on_m1"
        },
        "m1 has the prior of `nasm-ddm`": {
            "parameters.mortality_density": ours["mortality_density"]
        },
        "Mb is estimated": {"parameters.natural_mortality": ours["natural_mortality"]},
        "Steepness is estimated": {"parameters.steepness": ours["steepness"]},
        "The curve is the mean of recruits": {"recruitment.bias_correction": True},
        "Fishing and spawning end the year": {"siscah.spawning_time": 1.0}
        | {f"siscah.fleets.{fleet}.time": 1.0 for fleet in FLEETS},
        "The surface survey's q is 1": {"parameters.q.fixed": True},
    }
    for label, change in changes.items():
        model = model.replace(change, name="siscah")
        yield label, stock, model

    likelihoods = {"ages.likelihood": "binned-logistic-normal", "ages.sample_size": "aged"}
    likelihoods |= {f"fleets.{fleet}.selectivity": "scaled-logistic" for fleet in FLEETS}
    likelihoods |= {"parameters.selectivity_width": theirs["selectivity_width"]}
    yield "The family `nasm`", stock, goal.replace(likelihoods)
    yield "Its own ages and selectivity: `nasm-ddm`", stock, goal
    stock = hj.load(dfo, stocks="SOG")[0]
    yield "DFO's files of 2020", stock, goal
    yield "M is a random walk: `nasm-rw`", stock, hj.load_model("nasm-rw")
    yield "`iscam`", stock, hj.load_model("iscam")


def productivity(problem: Problem, x: np.ndarray, fit: Assessment) -> dict[str, float]:
    """The parameters behind it, and the reference points without noise and with it."""
    values = fit.estimates["parameter_estimate"].to_series()
    steady = reference_points(problem, x, problem.observed.is_year)
    (start,) = paths.in_blocks(problem, x[None])
    at_rate = simulator(start, np.random.default_rng(0), recent_weights=True)
    best = largest_yield(at_rate)
    is_density_dependent = problem.structure.is_density_dependent
    return {
        "Steepness": values["steepness"],
        "Mb": values["natural_mortality"] if is_density_dependent else np.nan,
        "m1": values.get("mortality_density", np.nan),
        **{name: float(steady[name]) for name in ("SB0, kt", "MSY, kt", "UMSY")},
        "Simulated SB0, kt": np.median(at_rate(0.0).spawning_biomass_t) / 1000,
        "Simulated MSY, kt": np.median(best.catch_t) / 1000,
        "Simulated UMSY": best.harvest_rate,
    }


def main() -> None:
    parser = common.command_line(__doc__, "bridge-siscah", needs_dfo=True)
    parser.add_argument("siscah", type=Path, help="the folder of DFO's tables of 2024")
    parser.set_defaults(page=PAGE)
    options = parser.parse_args()

    fits, rows = {}, []
    for number, (label, stock, model) in enumerate(steps(options.dfo, options.siscah)):
        step = f"{number}. {label}"
        problem, x, fit = solved(step, stock, model)
        fits[step.replace("`", "")] = fit
        rows.append({"Step": step} | productivity(problem, x, fit))
        print(rows[-1], flush=True)

    table = pd.DataFrame(rows)
    formats = {name: ".1f" for name in table if name.endswith(("kt", "m1"))}
    files = {"productivity": table, "biomass": figure(fits)}
    common.write_results(options, "bridge", markdown_table(table, formats), files)


if __name__ == "__main__":
    main()
