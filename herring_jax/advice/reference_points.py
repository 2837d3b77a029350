"""Reference points and stock status, with intervals from draws."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from herring_jax.advice import paths
from herring_jax.advice.equilibrium import maximum_yield
from herring_jax.advice.harvest_table import _by_stock, cutoff_of
from herring_jax.advice.levels import LIMIT, LevelLike, upper_reference, years_within
from herring_jax.advice.long_simulation import YEARS, largest_yield, simulator
from herring_jax.advice.projection import Conditions
from herring_jax.advice.risk import by_assessment
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.assessment.ensembles import Ensemble, quantiles
from herring_jax.assessment.record import Assessment
from herring_jax.errors import InputError
from herring_jax.execution.compiling import compiled
from herring_jax.model.observations import pad

_STREAM = 24


def reference_points(
    result: paths.HasDraws,
    *,
    years: tuple[int, int] | None = None,
    upper: LevelLike | Mapping[str, LevelLike] | None = None,
) -> pd.DataFrame:
    """One row for each stock, model and quantity. See `Fit.reference_points`."""
    if years is not None and (np.shape(years) != (2,) or np.array(years).dtype.kind != "i"):
        raise InputError(f"years is {years!r}. Give the first and the last, such as (1990, 2020).")
    years = result.options.reference_years if years is None else years
    uppers = upper_by_stock(upper, [each.stock.name for each in result])
    return by_assessment(
        result, lambda each: _table(result, each, years, uppers.get(each.stock.name))
    )


def upper_by_stock(given: Any, stocks: list[str]) -> dict[str, LevelLike]:
    return _by_stock(given, list(dict.fromkeys(stocks)), "stock reference", lambda level: level)


def _table(
    result: paths.HasDraws,
    ensemble: Ensemble,
    years: tuple[int, int] | None,
    upper: LevelLike | None,
) -> pd.DataFrame:
    """An ensemble's estimate is the weighted mean of its members', and its interval is that of
    all their draws together. It has the quantities that every member has."""
    members = [_quantities(result, each, years, upper) for each in ensemble.members]
    rows = []
    for name, (_, meaning) in members[0][0].items():
        drawn = [np.asarray(found[name][0]) for found, _ in members if name in found]
        if len(drawn) < len(members):
            continue
        if name.startswith("p_") or len(drawn[0]) == 1:
            rows.append((name, ensemble.mean(list(map(np.mean, drawn))), np.nan, np.nan, meaning))
            continue
        weights = ensemble.draw_weights(list(map(len, drawn)))
        ends = quantiles(np.concatenate(drawn), [0.025, 0.975], weights)
        rows.append((name, ensemble.mean(list(map(np.median, drawn))), *ends, meaning))
    spans = {
        column: ", ".join(dict.fromkeys(own[column] for _, own in members))
        for column in members[0][1]
    }
    columns = ["quantity", "estimate", "lower", "upper", "meaning"]
    return pd.DataFrame(rows, columns=columns).assign(**spans)


def _quantities(
    result: paths.HasDraws,
    assessment: Assessment,
    years: tuple[int, int] | None,
    upper: LevelLike | None,
) -> tuple[dict[str, tuple[Any, str]], dict[str, str]]:
    """Each quantity's draws and meaning; and the years of the weights and M behind them."""
    stock, (task, points) = assessment.stock, result._points(assessment)
    problem, points = task.problem, np.asarray(points)
    first, last = years or (stock.years[0], stock.years[-1])
    averaged = pad(years_within(stock, (first, last)), len(problem.observed.is_year))

    blocks = paths.in_blocks(problem, points, averaged)
    unfished_t = paths.joined(blocks, "unfished_t")[: len(points)]
    past_t = paths.joined(blocks, "spawning_biomass_t")[: len(points), : len(stock.years)]
    level, cutoff_t = upper_reference(stock, upper), cutoff_of(assessment, result.options)[0]
    upper_t, limit_t = (
        each.by_draw(stock, past_t, unfished_t, cutoff_t) for each in (level, LIMIT)
    )

    quantities = {
        "sb0_t": (unfished_t, "spawning biomass without fishing"),
        "limit_t": (limit_t, str(LIMIT)),
        "quarter_sb0_t": (CUTOFF_SHARE * unfished_t, f"{CUTOFF_SHARE} SB0, the reports' cutoff"),
        "upper_reference_t": (upper_t, f"{level}{', mean spawning biomass' * bool(level.years)}"),
    }
    # With free recruitment, yield rises until no spawner is left, and MSY means nothing.
    if problem.structure.has_curve:
        spread = np.linspace(0, len(points), paths.BLOCK, endpoint=False).astype(int)
        best = _maximum_yields(paths.in_blocks(problem, points[spread], averaged)[0].reference)
        quantities |= {
            "msy_t": (best["catch_t"], "largest steady catch"),
            "bmsy_t": (best["spawning_biomass_t"], "spawning biomass at MSY"),
            "umsy": (best["harvest_rate"], "catch / pre-fishery biomass at MSY"),
        }
    quantities |= _simulated(blocks, paths.random_numbers(result.seed, stock.name, _STREAM))
    now_t, year = past_t[:, -1], stock.years[-1]
    quantities |= {
        "spawning_biomass_t": (now_t, f"SB in {year}"),
        "depletion": (now_t / unfished_t, f"SB in {year} / SB0"),
    }
    for name, tonnes in {"limit": limit_t, "upper_reference": upper_t}.items():
        meaning = f"P(SB in {year} < {name.replace('_', ' ')})"
        quantities[f"p_below_{name}"] = (now_t < tonnes, meaning)

    span = f"{first}-{last}"
    of_mortality = "constant" if problem.structure.parts.mortality is None else span
    if problem.structure.is_density_dependent:
        of_mortality = "density-dependent"
    return quantities, {"weight_years": span, "mortality_years": of_mortality}


def _simulated(blocks: list[paths.Start], random: np.random.Generator) -> dict[str, tuple]:
    """The counterparts of SB0 and MSY in long simulations with noise."""
    at_rate, how = simulator(blocks, random), f"in {YEARS}-year simulations"
    found = {
        "simulated_sb0_t": (at_rate(0.0).spawning_biomass_t, f"median SB without fishing {how}")
    }
    if blocks[0].reference.structure.has_curve:
        best = largest_yield(at_rate)
        found |= {
            "simulated_msy_t": (best.catch_t, f"largest median catch {how}"),
            "simulated_bmsy_t": (best.spawning_biomass_t, "median SB at that catch"),
            "simulated_umsy": ([best.harvest_rate], "catch / pre-fishery biomass that gives it"),
        }
    return found


@compiled
def _maximum_yields(conditions: Conditions) -> dict[str, Array]:
    return jax.vmap(maximum_yield)(conditions)._asdict()
