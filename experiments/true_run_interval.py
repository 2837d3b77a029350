"""Count how often the 90% interval for next year's run holds the truth, and write the table.

    python experiments/true_run_interval.py POSTERIOR_RUN [POSTERIOR_RUN ...] [--replicates 8]

Each posterior is an operating model, and an ensemble's are one. The closed loop runs `cutoff-20` on
it with real refits, so no operating model should be `easm-2` or `nasm-3`. An ensemble gets five
times the replicates. The first year is left out, since all replicates share its forecast.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from validation_page import markdown_table, write_section

import herring_jax as hj

PAGE = Path(__file__).resolve().parents[1] / "docs" / "forecast.md"


def forecasts(folder: Path, given: argparse.Namespace) -> pd.DataFrame:
    posterior = hj.open_run(folder)
    ensemble = posterior.assessments[0].model.ensemble
    paths = hj.mse(
        posterior,
        procedures="cutoff-20",
        replicates=given.replicates * (5 if ensemble else 1),
        years=given.years,
        seed=given.seed,
        resume=given.keep,
        progress=True,
    ).paths
    paths = paths[(paths["rule"] == "cutoff-20") & (paths["year"] > paths["year"].min())]
    return paths.dropna(subset="run_low_t").replace(
        {"model": {"weighted": ensemble and ensemble.name}}
    )


def coverage(rows: pd.DataFrame) -> dict[str, float]:
    """The standard error is from the spread between replicates, whose years are correlated."""
    is_below = rows["prefishery_biomass_t"] < rows["run_low_t"]
    is_above = rows["prefishery_biomass_t"] > rows["run_high_t"]
    held = ~is_below & ~is_above
    return {
        "Forecasts": len(rows),
        "Held": held.mean(),
        "Its SE": held.groupby([rows[key] for key in ("stock", "model", "replicate")]).mean().sem(),
        "Truth below": is_below.mean(),
        "Truth above": is_above.mean(),
        "Upper / lower end": np.median(rows["run_high_t"] / rows["run_low_t"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", type=Path, nargs="+", help="Folders of `herring sample`.")
    parser.add_argument("--replicates", type=int, default=8, help="For each stock and model.")
    parser.add_argument("--years", type=int, default=11)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="A folder for finished replicates.")
    given = parser.parse_args()
    rows = pd.concat([forecasts(each, given) for each in given.runs], ignore_index=True)

    groups = [("All", "all", rows)]
    for model, own in rows.groupby("model", sort=False):
        stocks = own["stock"].unique()
        groups.append((f"`{model}`", "all" if len(stocks) > 1 else stocks[0], own))
    groups += [("All", stock, own) for stock, own in rows.groupby("stock", sort=False)]
    table = pd.DataFrame({"Truth": a, "Stock": b} | coverage(own) for a, b, own in groups)
    formats = dict.fromkeys(table.columns[3:7], ".0%") | {"Its SE": ".1%", "Forecasts": ",d"}
    text = markdown_table(table, formats | {"Upper / lower end": ".1f"})
    print(text)
    write_section("true-run", text, PAGE)


if __name__ == "__main__":
    main()
