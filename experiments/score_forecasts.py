"""Score one-year forecasts of DFO's five stocks for 1995-2020, and write the tables in the docs.

    python experiments/score_forecasts.py DFO_FOLDER [--model siscah ...]

Each forecast is from the data up to the year before. `--model` makes only those models' rows, and
leaves the others as they are. `combined` stands for the base case, its two default models and the
two survey rules.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from validation_page import markdown_table, read_section, write_section

import herring_jax as hj
from herring_jax.advice import forecast_tables
from herring_jax.advice.backtest import replay
from herring_jax.advice.base_case import MEMORY
from herring_jax.advice.forecast_rows import COMBINED, Vintage, forecast_rows
from herring_jax.advice.predictive import without_fit
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Stock
from herring_jax.execution.parallel_work import in_threads
from herring_jax.model.library import DEFAULT_MODELS

PAGE = Path(__file__).parents[1] / "docs" / "forecast.md"
PERIODS = [(1995, 2020), (1995, 2007), (2008, 2020)]
FIRST, LAST = PERIODS[0]
FURTHER_MODELS = ["nasm-ss", "iscam", "siscah", "siscah-corrected"]
SURVEY_RULES = ["smoothed-survey", "last-survey"]


def scores_of(stock: Stock, method: str) -> pd.DataFrame:
    """The yearly scores of a model, or of the base case and all its parts."""
    is_combined = method == COMBINED
    # The base case learns from the years before its first forecast.
    years = range(FIRST - 1 - MEMORY * is_combined, LAST + 1)
    cuts = [stock.between(last_year=year) for year in years]
    made: dict[str, list[Any]] = {}
    for name in DEFAULT_MODELS if is_combined else [method]:
        model = hj.load_model(name)
        outcomes = without_fit(Task.build(cuts[-1], model))
        made[name] = [*replay(cuts[:-1], model, len(stock.years), seed=0), outcomes]
    vintages = [
        Vintage(cut, {name: made[name][at] for name in made}) for at, cut in enumerate(cuts)
    ]
    rows = [row for row in forecast_rows(vintages) if FIRST <= row.year <= LAST]
    scores = forecast_tables.yearly_scores(forecast_tables.as_dataset(rows))
    print(f"{stock.name} {method}: done", flush=True)
    return scores if is_combined else scores[scores["model"] == method]


def skill_rows(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for first, last in PERIODS:
        for name, own in scores[scores["year"].between(first, last)].groupby("model", sort=False):
            skill = forecast_tables.skill_of(own)
            rows.append(
                {"Years": f"{first}–{last}", "Forecast": f"`{name}`", "Count": str(len(own))}
                | {"MASE": f"{skill['mase']:.3f}", "CRPS": f"{skill['crps']:.3f}"}
                | {"Bias": f"{skill['bias']:+z.3f}"}
                | {f"In {n}%": f"{skill[f'coverage_{n}']:.0%}" for n in (50, 90)}
            )
    return pd.DataFrame(rows)


def bias_rows(scores: pd.DataFrame) -> pd.DataFrame:
    wide = scores.pivot_table("error", "model", "stock", sort=False).map("{:+z.2f}".format)
    return wide.rename(index="`{}`".format).rename_axis(index="Bias", columns=None).reset_index()


def merged(old_table: str, new: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The page's table with these rows in place of its own. The last key names the method."""
    lines = [line.strip("| ").split(" | ") for line in old_table.splitlines()]
    old = pd.DataFrame(lines[2:], columns=lines[0]) if lines else None
    order = [f"{first}–{last}" for first, last in PERIODS]
    order += [f"`{name}`" for name in (COMBINED, *DEFAULT_MODELS, *FURTHER_MODELS, *SURVEY_RULES)]
    places = {label: place for place, label in enumerate(order)}
    rows = pd.concat([old, new]).drop_duplicates(keys, keep="last")
    return rows.sort_values(keys, key=lambda labels: labels.map(places))


def write_tables(scores: pd.DataFrame, page: Path) -> None:
    old_skill, _, old_bias = read_section("skill", page).partition("\n\n")
    tables = [
        merged(old_skill, skill_rows(scores), ["Years", "Forecast"]),
        merged(old_bias, bias_rows(scores), ["Bias"]),
    ]
    write_section("skill", "\n\n".join(map(markdown_table, tables)), page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="The folder of DFO's .dat files.")
    parser.add_argument("--model", nargs="+", default=[COMBINED, *FURTHER_MODELS])
    parser.add_argument("--page", type=Path, default=PAGE, help="The page that gets the tables.")
    given = parser.parse_args()
    stocks = hj.load(*sorted(given.data.glob("*.dat")))
    for method in given.model:
        scores = pd.concat(in_threads(partial(scores_of, method=method), stocks))
        write_tables(scores, given.page)
    print(read_section("skill", given.page))


if __name__ == "__main__":
    main()
