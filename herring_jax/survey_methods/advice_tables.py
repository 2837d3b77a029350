"""Reading a table of forecasts by recruitment, from any model."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from herring_jax.advice.rules import CATEGORIES, JOINED_BY
from herring_jax.data.names import canonical_stock
from herring_jax.survey_methods.inputs import Source, flags, labels, open_table, stock_names

_TONNES = ["forecast_t", "cutoff_t", "harvest_t"]
_ALSO_WRITTEN = (
    *("lower_t", "median_t", "upper_t", "model_forecast_t", "model_harvest_t", "harvest_rate"),
    *("cutoff_source", "reason", "warning", "adults_t", "recruits_t", "escapement_t"),
    *("age_structured_t", "escapement_weight"),
)


def read_advice(source: Source, name: str, needed: Sequence[str] = ("forecast_t",)) -> pd.DataFrame:
    """From a data frame, a file, or the `advice.csv` of a run folder."""
    if isinstance(source, str | Path) and Path(source).is_dir():
        source = Path(source, "advice.csv")
    known = ["model", "recruitment", *_TONNES, "cutoff_group", "selected", "converged"]
    table = open_table(source, name, known, ignore=_ALSO_WRITTEN)
    usual = "escapement" if "adults_t" in table else "age-structured"
    groups = (group.split(JOINED_BY) for group in table.text("cutoff_group", required=False))
    rows = pd.DataFrame(
        {
            "stock": stock_names(table),
            "model": [model or usual for model in table.text("model", required=False)],
            "year": table.years(),
            "recruitment": table.choices("recruitment", CATEGORIES),
            **{column: table.numbers(column, required=False) for column in _TONNES},
            "cutoff_group": labels([JOINED_BY.join(map(canonical_stock, g)) for g in groups]),
            "selected": flags(table, "selected"),
            "converged": flags(table, "converged"),
        }
    )
    table.require(*needed)
    table.unique({column: rows[column] for column in ("model", "stock", "year", "recruitment")})
    table.check()
    return _with_convergence(rows, source)


def _with_convergence(advice: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Take `converged` from the `fits.csv` that lies beside a run's advice."""
    if not isinstance(source, str | Path) or Path(source).name != "advice.csv":
        return advice
    if not (path := Path(source).with_name("fits.csv")).is_file():
        return advice
    headings = open_table(path, "fits", []).columns
    table = open_table(path, "fits", ["model", "converged"], ignore=headings)
    fits = zip(stock_names(table), table.text("model"), strict=True)
    converged = dict(zip(fits, flags(table, "converged"), strict=True))
    table.check()
    found = [converged.get(fit) for fit in zip(advice["stock"], advice["model"], strict=True)]
    return advice.assign(converged=advice["converged"].fillna(pd.Series(found, dtype="boolean")))
