"""Cut first, then fill: what a stock keeps of its rows, so that a cut sees no other years.

`Stock.as_read` holds plain values, and only the keys that it needs:

    years, ages      the grid that `rows` were filled to
    rows             by field, the rows of each table in which a year took its value from another
    survey_weights   [year, survey, weight], where the weights were divided by their mean
    zeros            [year, survey] of each survey that found nothing
    finding_years    the years that a finding bears on

A user may have replaced any array since. So a cell is filled again only where it still follows
from the rows.
"""

from typing import Any

import numpy as np

from herring_jax.data.gaps import WHOLE_STOCK, Filled, Rows, from_plain, to_plain, within
from herring_jax.files.cells import Floats


def refilled(stock: Any, first: int | None, last: int) -> dict[str, Any]:
    """The fields that change when `stock`, whose arrays are already cut, forgets other years."""
    record = dict(stock.as_read)
    changes = _refill_rows(stock, record, first, last)
    changes |= _rescale_survey_weights(stock, record)

    def is_kept(year: int) -> bool:
        return (first or 0) <= year <= last

    record["zeros"] = [row for row in record.get("zeros", ()) if is_kept(row[0])]
    dated = record.get("finding_years", {})
    gone = {text for text, years in dated.items() if not any(map(is_kept, years))}
    record["finding_years"] = {text: years for text, years in dated.items() if text not in gone}
    said = [text for text in (*stock.findings, *changes.pop("findings", ())) if text not in gone]
    if control := changes.get("control", stock.control):
        zeros = [row for row in control.get("zero_catches", ()) if is_kept(row[0])]
        surveys = [
            survey | {"rows": [row for row in survey["rows"] if is_kept(row[0])]}
            for survey in control.get("surveys", ())
        ]
        changes["control"] = control | {"zero_catches": zeros, "surveys": surveys}
    record = {key: value for key, value in record.items() if value}
    return changes | {"findings": tuple(dict.fromkeys(said)), "as_read": record}


def given_rows(stock: Any, field: str) -> Rows | None:
    """A table's rows with their gaps, if the stock's values are still just what they fill to."""
    record = stock.as_read
    grid = [int(stock.years[0]), int(stock.years[-1])], stock.ages.tolist()
    if field not in record.get("rows", {}) or (record["years"], record["ages"]) != grid:
        return None
    rows = from_plain(record["rows"][field])
    arrays = _filled(stock, field, rows, *record["years"]).arrays
    same = all(np.array_equal(getattr(stock, name), values) for name, values in arrays.items())
    return rows if same else None


def mean_weight(survey_weights: list[list[Any]]) -> float:
    """The mean of the weights in `as_read["survey_weights"]`."""
    return float(np.mean([weight for *_, weight in survey_weights]))


def from_filled(years: np.ndarray, ages: np.ndarray, fleets: tuple, **arrays: Floats) -> dict:
    """The record for a stock that was saved without one.

    A year's weights are taken to have been filled if at every age they lie on the line between
    those of the years on either side.
    """
    weight_g = arrays["weight_g"]
    series = {WHOLE_STOCK: weight_g} | {
        fleet: grams
        for fleet, grams in zip(fleets, arrays["fleet_weight_g"].swapaxes(0, 1), strict=True)
        if not np.array_equal(grams, weight_g)
    }
    rows: Rows = {}
    any_filled = False
    for fleet, grams in series.items():
        filled = np.zeros(len(years), dtype=bool)
        filled[1:-1] = (abs(np.diff(grams, 2, axis=0)) < 1e-9).all(axis=1)
        filled[1:-1] &= (np.diff(grams, axis=0)[1:] != 0).any(axis=1)
        rows |= {
            (int(y), fleet): row for y, row in zip(years[~filled], grams[~filled], strict=True)
        }
        any_filled |= bool(filled.any())
    grid = {"years": [int(years[0]), int(years[-1])], "ages": ages.tolist()}
    return grid | {"rows": {"weight_g": to_plain(rows)}} if any_filled else {}


def _filled(stock: Any, field: str, rows: Rows, first: int, last: int) -> Filled:
    return Filled(field, rows, range(first, last + 1), stock.ages.tolist(), stock.fleets)


def _refill_rows(stock: Any, record: dict, first: int | None, last: int) -> dict[str, Any]:
    tables, span, ages = (record.pop(key, None) for key in ("rows", "years", "ages"))
    if not tables or ages != stock.ages.tolist():
        return {}
    covered = (stock.years >= span[0]) & (stock.years <= span[1])
    if not covered.any():
        return {}
    years = stock.years[covered]
    start, end = int(years[0]), int(years[-1])
    changes: dict[str, Any] = {"findings": []}
    left = {}
    for field, plain in tables.items():
        if getattr(stock, field) is None:
            continue
        rows = from_plain(plain)
        before = _filled(stock, field, rows, start, end).arrays
        rows, warning = within(field, rows, first, last)
        after = _filled(stock, field, rows, start, end) if rows else None
        for name, old in before.items():
            now = getattr(stock, name).copy()
            if warning and np.allclose(now[covered], old):
                changes["findings"].append(f"Stock {stock.name} {warning}.")
            if after:
                now[covered] = _carried(
                    now[covered], old[years - start], after.arrays[name][years - start]
                )
                changes[name] = now
            elif np.allclose(now[covered], old):
                changes[name] = None
        if after and after.spans_years:
            left[field] = to_plain(rows)
    if left:
        record |= {"rows": left, "years": [start, end], "ages": ages}
    return changes


def _rescale_survey_weights(stock: Any, record: dict) -> dict[str, Any]:
    given = record.get("survey_weights", [])
    record["survey_weights"] = kept = [row for row in given if row[0] in stock.years]
    if not kept:
        return {}
    raw = {(year, survey): weight for year, survey, weight in kept}
    before, after = mean_weight(given), mean_weight(kept)

    def rescaled(weights: Floats, surveys: Any) -> Floats:
        keys = zip(stock.years.tolist(), np.broadcast_to(surveys, len(weights)), strict=True)
        own = np.array([raw.get(key, np.nan) for key in keys])
        weights, known = weights.copy(), own > 0
        if known.any():
            weights[known] = _carried(weights[known], own[known] / before, own[known] / after)
        return weights

    others = {
        name: each._replace(weight=rescaled(each.weight, np.where(each.value > 0, name, "")))
        for name, each in stock.other_surveys.items()
    }
    return {
        "index_weight": rescaled(stock.index_weight, np.where(stock.is_dive, "dive", "surface")),
        "other_surveys": others,
        "control": stock.control and stock.control | {"survey_weight_mean": after},
    }


def _carried(now: Floats, old: Floats, new: Floats) -> Floats:
    """`new` where the values are still `old`, or `old` times one factor; elsewhere the user's."""
    factor = np.divide(now, old, out=np.ones_like(now), where=old != 0)
    scaled = np.isclose(factor, factor[0], rtol=1e-12, atol=0).all(axis=0) & (old != new)
    unchanged = np.isclose(now, old, rtol=1e-13, atol=0)
    return np.where(old == new, now, np.where(unchanged, new, np.where(scaled, new * factor, now)))
