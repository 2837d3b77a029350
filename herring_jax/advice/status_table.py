"""The table of stock status that Fisheries and Oceans Canada gives from iSCAM."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from herring_jax.advice import paths
from herring_jax.advice.equilibrium import failed_sb0
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.advice.levels import LIMIT_SHARE
from herring_jax.advice.projection import Conditions, Noise, State, step
from herring_jax.advice.risk import reference_mask
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.tables import titled
from herring_jax.execution.compiler import compiled
from herring_jax.execution.parallel_work import in_threads
from herring_jax.model.families.iscam.table import table_of

_QUANTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
_COLUMNS = ["catch_t", "quantity", "year", *_QUANTILES, "probability", "meaning"]
_FEWEST_PATHS = 4000


def status_table(result: Any) -> pd.DataFrame:
    """For each `iscam` assessment of a fit or a posterior, and each of its `iscam.catches_t`."""

    def table(each: Assessment) -> pd.DataFrame:
        rows = pd.DataFrame(_rows(result, each), columns=_COLUMNS)
        warning = "" if each.converged else UNCONVERGED
        return titled(each, rows.assign(converged=each.converged, warning=warning))

    if chosen := [each for each in result if each.model.family == "iscam"]:
        return pd.concat(in_threads(table, chosen), ignore_index=True)
    return pd.DataFrame(columns=["stock", "model", *_COLUMNS, "converged", "warning"])


@compiled
def two_years(
    conditions: Conditions, state: State, noise: Array, catch_t: Array
) -> dict[str, Array]:
    """By draw, from noise of shape (draw, 2, 3): spawners in each year, and the first's run."""

    def one(conditions: Conditions, state: State, noise: Array) -> dict[str, Array]:
        _, years = jax.lax.scan(
            lambda at, e: step(conditions, at, Noise(*e), catch_t), state, noise
        )
        mature_t = years.numbers[0] * conditions.maturity * conditions.weight_t
        return {"spawners_t": years.spawning_biomass_t, "age_shares": mature_t / mature_t.sum()}

    return jax.vmap(one)(conditions, state, noise)


def _rows(result: Any, assessment: Assessment) -> Iterator[dict[str, Any]]:
    stock, (task, points) = assessment.stock, result._points(assessment)
    averaged = reference_mask(task, result.options.reference_years)
    blocks = paths.in_blocks(
        task.problem.for_risk(), np.asarray(points), averaged, at_least=_FEWEST_PATHS
    )
    unfished_t, last = paths.joined(blocks, "unfished_t"), int(stock.years[-1])
    if failed_sb0(blocks[0].reference, blocks[0].unfished_t):
        return  # Every row but a few would rest on SB0. The reference points say why it failed.
    now_t = paths.joined(blocks, "spawning_biomass_t")[:, len(stock.years) - 1]
    # The first two years' noise of a table of risk.
    noise = paths.random_numbers(result.seed, stock.name).standard_normal(
        (2, 3, len(blocks), paths.BLOCK)
    )
    age = task.model.forecast.recruit_age

    for catch_t in table_of(task.model).catches_t:
        parts = [
            two_years(block.conditions, block.state, shocks, np.array(catch_t, float))  # type: ignore[arg-type]
            for block, shocks in zip(blocks, noise.transpose(2, 3, 0, 1), strict=True)
        ]
        next_t, later_t = np.concatenate([part["spawners_t"] for part in parts]).T
        shares = np.concatenate([part["age_shares"] for part in parts])
        spreads = [
            ("sb0_t", last, unfished_t, "spawning biomass without fishing"),
            ("spawning_biomass_t", last, now_t, "as fitted"),
            ("depletion", last, now_t / unfished_t, "SB / SB0"),
            ("spawning_biomass_t", last + 1, next_t, "after the catch"),
            ("depletion", last + 1, next_t / unfished_t, "SB / SB0"),
            ("spawning_biomass_t", last + 2, later_t, "after the same catch again"),
            ("harvest_rate", last + 1, catch_t / (catch_t + next_t), "catch / (catch + SB)"),
            (f"share_age_{age}", last + 1, shares @ (stock.ages == age), "of mature biomass"),
            (
                f"share_age_{age + 1}_plus",
                last + 1,
                shares @ (stock.ages > age),
                "of mature biomass",
            ),
        ]
        for name, year, values, meaning in spreads:
            ends = dict(zip(_QUANTILES, np.quantile(values, [*_QUANTILES.values()]), strict=True))
            yield {"catch_t": catch_t, "quantity": name, "year": year, "meaning": meaning} | ends
        for year, spawners_t in {last: now_t, last + 1: next_t}.items():
            for share in (LIMIT_SHARE, 2 * LIMIT_SHARE):
                yield {
                    "catch_t": catch_t,
                    "quantity": f"p_below_{share:g}_sb0",
                    "year": year,
                    # Written so that a path with no finite biomass counts as below.
                    "probability": 1 - (spawners_t >= share * unfished_t).mean(),
                    "meaning": f"P(SB < {share:g} SB0)",
                }


def status_lines(status: pd.DataFrame) -> list[str]:
    """A line for each stock, model and catch, for the terminal."""
    lines = []
    for (stock, model, catch_t), rows in status.groupby(["stock", "model", "catch_t"], sort=False):
        year = rows["year"].min() + 1
        ahead = rows[rows["year"] == year].set_index("quantity")
        lower, median, upper = ahead.loc["spawning_biomass_t", list(_QUANTILES)]
        chance = ahead.loc[f"p_below_{LIMIT_SHARE:g}_sb0", "probability"]
        words = "under 0.01" if chance < 0.01 else "over 0.99" if chance > 0.99 else f"{chance:.2f}"
        lines.append(
            f"{stock} {model}, with a catch of {catch_t:,.0f} t: spawning biomass in {year} is "
            f"{median:,.0f} t (90%: {lower:,.0f}–{upper:,.0f}), and P(SB < {LIMIT_SHARE:g} SB0) "
            f"is {words}. {rows['warning'].iloc[0]}".strip()
        )
    return lines
