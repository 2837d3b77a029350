"""Score one-year forecasts of DFO's five stocks for 1995-2020, and write the table in the docs.

    python experiments/score_forecasts.py DFO_FOLDER [--model nasm-ss ...] [--keep FOLDER]

Each forecast is from the data up to the year before. `combined` is that of the default models.
Each model's predictions are kept in the folder `--keep` and used again, so empty it after a change
to a model.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from validation_page import markdown_table, write_section

import herring_jax as hj
from herring_jax.advice import forecast_tables
from herring_jax.advice.backtest import replay
from herring_jax.advice.base_case import MEMORY
from herring_jax.advice.forecast_rows import Vintage, forecast_rows
from herring_jax.advice.predictive import Prediction, without_fit
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Stock
from herring_jax.execution.batching import in_threads
from herring_jax.model.library import DEFAULT_MODELS

PAGE = Path(__file__).parents[1] / "docs" / "forecast.md"
PERIODS = [(1995, 2020), (1995, 2007), (2008, 2020)]
FIRST, LAST = PERIODS[0]


def predictions(stock: Stock, name: str, keep: Path) -> dict[int, Prediction]:
    """By the last year of the data."""
    model, path = hj.load_model(name), keep / f"{name}-{stock.name}.json"
    if not path.exists():
        years = range(FIRST - 1 - MEMORY * (name in DEFAULT_MODELS), LAST)
        cuts = [stock.between(last_year=year) for year in years]
        made = zip(years, replay(cuts, model, len(stock.years), seed=0), strict=True)
        path.write_text(
            json.dumps(
                {y: asdict(each) for y, each in made if each is not None}, default=np.ndarray.tolist
            )
        )

    def arrays(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: arrays(each) for name, each in value.items()}
        return np.array(value) if isinstance(value, list) else value

    kept = arrays(json.loads(path.read_text()))
    last = without_fit(Task.build(stock.between(last_year=LAST), model))
    return {int(year): Prediction(**each) for year, each in kept.items()} | {LAST: last}


def scores_of(stock: Stock, names: list[str], keep: Path) -> pd.DataFrame:
    made = {name: predictions(stock, name, keep) for name in names}
    vintages = [
        Vintage(stock.between(last_year=year), {name: made[name][year] for name in names})
        for year in made[names[0]]
    ]
    rows = [row for row in forecast_rows(vintages) if FIRST <= row.year <= LAST]
    return forecast_tables.yearly_scores(forecast_tables.as_dataset(rows))


def skill_rows(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for first, last in PERIODS:
        for name, own in scores[scores["year"].between(first, last)].groupby("model", sort=False):
            skill = forecast_tables.skill_of(own)
            rows.append(
                {"Years": f"{first}–{last}", "Forecast": f"`{name}`", "Count": len(own)}
                | {"MASE": f"{skill['mase']:.3f}", "CRPS": f"{skill['crps']:.3f}"}
                | {"Bias": f"{skill['bias']:+z.3f}"}
                | {f"In {n}%": f"{skill[f'coverage_{n}']:.0%}" for n in (50, 90)}
            )
    return pd.DataFrame(rows)


def bias_rows(scores: pd.DataFrame) -> pd.DataFrame:
    wide = scores.pivot_table("error", "model", "stock", sort=False).map("{:+z.2f}".format)
    return wide.rename(index="`{}`".format).rename_axis(index="Bias", columns=None).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="The folder of DFO's .dat files.")
    parser.add_argument("--model", nargs="*", default=["nasm-ss", "iscam"], help="Further models.")
    parser.add_argument("--keep", type=Path, default=Path("runs", "predictions"))
    given = parser.parse_args()
    given.keep.mkdir(parents=True, exist_ok=True)
    stocks = hj.load(*sorted(given.data.glob("*.dat")))

    def of_stock(stock: Stock) -> pd.DataFrame:
        further = [scores_of(stock, [name], given.keep) for name in given.model]
        own = [each[each["model"] == name] for name, each in zip(given.model, further, strict=True)]
        return pd.concat([scores_of(stock, list(DEFAULT_MODELS), given.keep), *own])

    scores = pd.concat(in_threads(of_stock, stocks))
    order = ["combined", *DEFAULT_MODELS, *given.model, "smoothed-survey", "last-survey"]
    scores = scores.sort_values("model", key=lambda names: names.map(order.index), kind="stable")
    text = "\n\n".join(markdown_table(table(scores)) for table in (skill_rows, bias_rows))
    print(text)
    write_section("skill", text, PAGE)


if __name__ == "__main__":
    main()
