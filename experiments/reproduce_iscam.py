"""Set the model `iscam` beside the results of DFO's assessment of 2020.

python experiments/reproduce_iscam.py DFO_FOLDER

DFO's results are read from the folder beside it whose name ends in -results.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import reconstruction as common
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.advice.status_table import status_table
from herring_jax.assessment.record import Assessment
from herring_jax.inference.sampling.run import MAX_DRAWS

SERIES = {
    "SB": ("spawning_biomass_t", "spawning_biomass_kt", 1e3),
    "Recruits": ("recruits", "recruits_millions", 1e6),
    "M": ("natural_mortality", "natural_mortality", 1.0),
}

TEXT = """
## DFO's assessment of 2020

The model [`iscam`](iscam.md) reproduces the assessment that Fisheries and Oceans Canada (DFO) made
of the five major stocks in 2020. `python experiments/reproduce_iscam.py DFO_FOLDER` fits it from
DFO's data and control files, and compares it with DFO's results (pbs-assess/herringsr).

At the mode, the table gives the largest relative difference in any year for spawning biomass
(SB), recruits and M, and the largest difference in the objective or any of its terms. DFO
prints six figures, so the first three are its rounding.

{modes}

For the posterior, it gives the largest difference in any year in the median of SB and in its 5%
or 95% point, and the chance that next year's SB is under 0.3 SB0 with no catch. Both programs'
draws have Monte Carlo error.

{posteriors}
"""


def theirs(folder: Path, name: str, stock: str) -> pd.DataFrame:
    rows = pd.read_csv(folder.with_name(f"{folder.name}-results") / f"{name}.csv")
    return rows[rows["stock"] == stock]


def at_mode(folder: Path, fit: Assessment) -> dict[str, Any]:
    stock, estimates = fit.stock.name, fit.estimates
    by_year = theirs(folder, "mode_by_year", stock).iloc[: len(fit.stock.years)]
    terms = theirs(folder, "mode_objective", stock).set_index("term")["recomputed"]
    ours = estimates["objective_by_term"].to_series()
    ours["total"] = float(estimates["objective"])
    row = {"Stock": stock, "Objective": ours["total"]}
    for label, (name, column, unit) in SERIES.items():
        row[label] = abs(estimates[name].values / by_year[column].to_numpy() / unit - 1).max()
    return row | {"Term": (ours - terms).abs().max(skipna=False)}


def of_posterior(folder: Path, posterior: Any, each: Assessment, status: Any) -> dict[str, Any]:
    stock, count, year = each.stock.name, len(each.stock.years), each.stock.years[-1] + 1
    draws = posterior.draws(stock)["posterior"]["spawning_biomass_t"].values.reshape(-1, count)
    by_year = theirs(folder, "posterior_by_year", stock).iloc[:count]
    wanted = by_year[[f"spawning_biomass_kt_p{point}" for point in ("05", "50", "95")]].to_numpy()
    lower, median, upper = abs(np.percentile(draws, [5, 50, 95], 0) / wanted.T / 1e3 - 1).max(1)
    chances = theirs(folder, "posterior_status", stock).set_index("name")["probability"]
    chance = status[stock, "p_below_0.3_sb0", year]
    return {
        "Stock": stock,
        "Median": median,
        "5% or 95% point": max(lower, upper),
        "Chance": chance,
        "Less DFO's": chance - chances[f"SB_{year}_below_0.3_SB0"],
        "Passes the sampling checks": each.converged,
    }


def main() -> None:
    parser = common.command_line(__doc__, "iscam", needs_dfo=True)
    parser.add_argument("--max-draws", type=int, default=MAX_DRAWS, help="for each chain")
    options = parser.parse_args()
    folder, stocks = options.dfo.resolve(), hj.load(options.dfo)

    modes = pd.DataFrame(at_mode(folder, each) for each in hj.fit(stocks, "iscam"))
    posterior = hj.sample(stocks, "iscam", max_draws=options.max_draws, progress=True)
    status = status_table(posterior).set_index(["stock", "quantity", "year"])["probability"]
    posteriors = pd.DataFrame(of_posterior(folder, posterior, each, status) for each in posterior)

    small = dict.fromkeys([*SERIES, "Term"], ".0e") | {"Objective": ".4f"}
    shares = dict.fromkeys(["Median", "5% or 95% point"], ".1%")
    text = TEXT.format(
        modes=markdown_table(modes, small),
        posteriors=markdown_table(posteriors, shares | {"Chance": ".3f", "Less DFO's": "+.3f"}),
    )
    common.write_results(options, "iscam", text, {"modes": modes, "posteriors": posteriors})


if __name__ == "__main__":
    main()
