"""Which measures of size and of the sea explain survival (Tanasichuk & Schweigert 1997)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from herring_jax import units
from herring_jax.errors import InputError
from herring_jax.survey_methods.inputs import Source, open_table, stock_names, whole_numbers
from herring_jax.survey_methods.survival import FEWEST_REGRESSION_YEARS, FIRST_YEARS
from herring_jax.survey_methods.year_classes import Cohorts, read_cohorts

SIGNIFICANCE = 0.05
WEIGHT = "weight_g"
_MONTHS = dict(enumerate(("Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct"), start=3))
_COLUMNS = [
    *("stock", "last_year", "years", "candidates", "term", "coefficient", "p_value"),
    *("p_by_year", "adjusted_r_squared"),
]


class _Line(NamedTuple):
    coefficients: np.ndarray
    p_values: np.ndarray
    adjusted_r_squared: float


def survival_stepwise(
    at_age: Source,
    environment: Source,
    *,
    first_year: int = FIRST_YEARS["regression"],
    apparent: Source | None = None,
) -> pd.DataFrame:
    """Stepwise regressions of survival (%) on weight and the environment, as years are added.

    A term enters, and stays, while its p is under 0.05 / `candidates`. That counts each age as a
    separate observation. `p_by_year` counts each year once, and is the safer guide.

    Args:
        at_age: The table of `spawners_at_age`, as a data frame or a file.
        environment: A table of `year`, a column for each series, and optionally `stock` and
            `month`. With months, `year` is the calendar year, and the means of all runs of months
            from March to October are tried against survival to the next spring. Without, `year` is
            that spring.
        first_year: Leave out earlier years.
        apparent: A table like that of `apparent_survival`, to use in its place.

    Returns:
        The terms that were chosen, for each stock and last year.
    """
    units.check_years({"The first year": first_year})
    series = _read_environment(environment)
    rows = []
    for cohorts in read_cohorts(at_age, apparent):
        own, common = (series[series["stock"] == name] for name in (cohorts.stock, ""))
        by_year = own.set_index("year").combine_first(common.set_index("year"))
        cases = _cases(cohorts, by_year.drop(columns="stock").dropna(axis=1, how="all"), first_year)
        for last_year in cases.index.unique()[FEWEST_REGRESSION_YEARS - 1 :]:
            found = _select(cases.loc[:last_year])
            rows += [{"stock": cohorts.stock, "last_year": last_year} | row for row in found]
    if not rows:
        raise InputError(
            f"No stock has {FEWEST_REGRESSION_YEARS} years from {first_year} on with survival and "
            "every series of the environment table. Add years, or remove a series that has gaps."
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _read_environment(source: Source) -> pd.DataFrame:
    """`stock` and the spring's `year`, and a column for each candidate."""
    table = open_table(source, "environment", ["year", "month"])
    keys: dict[str, Any] = {"stock": stock_names(table, required=False), "year": table.years()}
    if "month" in table:
        keys["month"] = months = whole_numbers(table, "month")
        table.refuse((months < 1) | (months > 12), "month", "is not a month. Use 1 to 12")
    names = [name for name in table.unused() if table.is_numeric(name)]
    if not names or {WEIGHT, "survival"} & set(names):
        table.fault(f"give a column for each series, such as salinity, and none named {WEIGHT}")
    values = {name: table.numbers(name, required=False, minimum=None) for name in names}
    table.unique(keys)
    table.check()
    rows = pd.DataFrame(keys | values)
    if "month" not in rows:
        return rows
    means = {}
    for name in names:
        by_month = rows.pivot(index=["stock", "year"], columns="month", values=name)
        by_month = by_month.reindex(columns=list(_MONTHS))
        for first, last in ((a, b) for a in _MONTHS for b in _MONTHS if a <= b):
            span = "-".join(dict.fromkeys((_MONTHS[first], _MONTHS[last])))
            means[f"{name} {span}"] = by_month.loc[:, first:last].mean(axis=1, skipna=False)
    candidates = pd.DataFrame(means).reset_index()
    return candidates.assign(year=candidates["year"] + 1)


def _cases(cohorts: Cohorts, by_year: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """A row for each year and class that has everything, indexed by the year."""
    survival = cohorts.survival.loc[first_year:]
    weight_g = cohorts.leaving_weight_g.shift().loc[survival.index]
    cases = pd.DataFrame(
        {"survival": 100 * survival.to_numpy().ravel(), WEIGHT: weight_g.to_numpy().ravel()},
        index=np.repeat(survival.index, survival.shape[1]),
    )
    return (
        cases[cases["survival"] > 0].join(by_year.astype(float)).dropna().sort_index(kind="stable")
    )


def _select(cases: pd.DataFrame) -> list[dict[str, object]]:
    survival, candidates = cases["survival"].to_numpy(), cases.drop(columns="survival")
    names, values = list(candidates.columns), candidates.to_numpy()
    threshold = SIGNIFICANCE / len(names)
    chosen: list[int] = []
    tried = set()
    while frozenset(chosen) not in tried:
        tried.add(frozenset(chosen))
        entering = {
            at: _line(values[:, [*chosen, at]], survival).p_values[-1]
            for at in range(len(names))
            if at not in chosen
        }
        if significant := {at: p for at, p in entering.items() if p < threshold}:
            chosen.append(min(significant, key=significant.__getitem__))
        staying = _line(values[:, chosen], survival).p_values[1:]
        if chosen and staying.max() >= threshold:
            chosen.pop(int(staying.argmax()))

    line, terms = _line(values[:, chosen], survival), [names[at] for at in chosen]
    yearly, means = [term for term in terms if term != WEIGHT], cases.groupby(level=0).mean()
    by_year = _line(means[yearly].to_numpy(), means["survival"].to_numpy()).p_values[1:]
    return [
        {
            "years": len(means),
            "candidates": len(names),
            "term": term,
            "coefficient": coefficient,
            "p_value": p,
            "p_by_year": dict(zip(yearly, by_year, strict=True)).get(term),
            "adjusted_r_squared": line.adjusted_r_squared,
        }
        for term, coefficient, p in zip(["intercept", *terms], *line[:2], strict=True)
    ]


@np.errstate(divide="ignore", invalid="ignore")
def _line(terms: np.ndarray, response: np.ndarray) -> _Line:
    """Least squares with an intercept. Terms that cannot be told apart have a p of 1."""
    design = np.column_stack([np.ones(len(response)), terms])
    freedom = len(response) - design.shape[1]
    coefficients, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-10)
    if rank < design.shape[1] or freedom < 1:
        return _Line(coefficients, np.ones(design.shape[1]), np.nan)
    variance = np.sum((response - design @ coefficients) ** 2) / freedom
    errors = np.sqrt(variance * np.sum(np.linalg.pinv(design) ** 2, axis=1))
    p_values = 2 * special.stdtr(freedom, -np.abs(coefficients) / errors)
    return _Line(coefficients, p_values, 1 - variance / response.var(ddof=1))
