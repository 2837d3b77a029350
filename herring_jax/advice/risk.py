"""The chance that a catch takes a stock below its cutoff, from draws of the parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from math import floor
from typing import Any

import numpy as np
import pandas as pd

from herring_jax import notices, units
from herring_jax.advice import paths as draws
from herring_jax.advice.equilibrium import failed_sb0
from herring_jax.advice.fishery import AS_USUAL, Fishery
from herring_jax.advice.harvest_table import UNCONVERGED, _by_stock, cutoff_of
from herring_jax.advice.levels import CUTOFF, LIMIT, Level, LevelLike, years_within
from herring_jax.assessment.ensembles import Ensemble, as_ensemble, ensembles_of, quantiles
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.errors import InputError
from herring_jax.execution.parallel_work import in_threads
from herring_jax.model.observations import pad

FEWEST_PATHS = 4000
"""A posterior with fewer draws has each projected several times, with different noise."""
_YEARS = units.Count(1, 200)

Catches = float | Iterable[float | Sequence[float]]

_DEFAULT_REACH = 0.4
"""The default catches go up to about this share of the forecast run."""


def reference_mask(task: Task, years: tuple[int, int] | None) -> np.ndarray:
    """Which years of a packed problem lie behind SB0: from the first to the last, or all."""
    is_year = np.asarray(task.problem.observed.is_year)
    return is_year if years is None else pad(years_within(task.stock, years), len(is_year))


class Futures:
    """One stock's draws with their noise, ready to be projected under any catches.

    An ensemble has the paths of all its members. `weights` has each path's, and they sum to one.
    If SB0 fails its check, `warning` says so, and SB0 and all that follows from it are NaN.
    """

    def __init__(
        self,
        result: draws.HasDraws,
        assessment: Assessment | Ensemble,
        years: int,
        fishery: Fishery = AS_USUAL,
    ) -> None:
        ensemble = as_ensemble(assessment)
        self.stock, self.years = ensemble.stock, years
        self._parts, counts, self.warning = [], [], ""
        for member in ensemble.members:
            task, points = result._points(member)
            taken_t, shares = fishery.of(task)
            averaged = reference_mask(task, result.options.reference_years)
            blocks = draws.in_blocks(
                task.problem.for_risk(), np.asarray(points), averaged, at_least=FEWEST_PATHS
            )
            self.warning = self.warning or failed_sb0(blocks[0].reference, blocks[0].unfished_t)
            random = draws.random_numbers(result.seed, self.stock.name)
            noise = random.standard_normal((years, 3, len(blocks), draws.BLOCK))
            self._parts += [(b, noise[:, :, at], taken_t, shares) for at, b in enumerate(blocks)]
            counts.append(len(blocks) * draws.BLOCK)
        self.taken_t = float(np.sum(taken_t))
        self.weights = ensemble.draw_weights(counts)
        cutoffs_t = [cutoff_of(member, result.options)[0] for member in ensemble.members]
        self.cutoff_t = float(ensemble.mean(cutoffs_t)) if np.ptp(cutoffs_t) else cutoffs_t[0]
        self._cutoffs_t: Any = np.repeat(cutoffs_t, counts)
        blocks = [part[0] for part in self._parts]
        self.unfished_t = draws.joined(blocks, "unfished_t") * (np.nan if self.warning else 1.0)
        self.past_t = draws.joined(blocks, "spawning_biomass_t")[:, : len(self.stock.years)]
        by_member = np.split(self.tonnes(LIMIT), np.cumsum(counts)[:-1])
        self.limit_t = float(ensemble.mean(list(map(np.median, by_member))))

    def mean(self, by_path: np.ndarray) -> np.ndarray:
        """The mean over paths, which are the last axis. Of true and false, it is a chance."""
        return np.average(by_path, axis=-1, weights=self.weights / self.weights.max())

    def quantiles(self, by_path: np.ndarray, levels: Any = 0.5) -> np.ndarray:
        """Quantiles over paths, which are the last axis; by default the median."""
        return quantiles(by_path, levels, self.weights)

    def under(self, catches_t: Sequence[float]) -> dict[str, np.ndarray]:
        """Biomass and catch as (year, path), for as many years as there are catches.

        The first year's catch is on top of what is already taken, and the result has both.
        """
        parts = []
        for block, noise, taken_t, given in self._parts:
            usual = np.asarray(block.conditions.catch_share)
            shares = usual if given is None else np.broadcast_to(given, usual.shape)
            by_fleet_t = [catch_t * shares for catch_t in catches_t]
            by_fleet_t[0] += taken_t if np.ndim(taken_t) else taken_t * shares
            parts.append(draws.project(block, noise[: len(catches_t)], by_fleet_t))
        found = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        # Adding up the fleets must not leave a shortfall of rounding error.
        wanted_t = self.wanted_t(catches_t)
        is_met = np.isclose(found["catch_t"], wanted_t, rtol=1e-12, atol=0)
        return found | {"catch_t": np.where(is_met, wanted_t, found["catch_t"])}

    def wanted_t(self, catches_t: Sequence[float]) -> np.ndarray:
        """Each year's whole catch, as a column."""
        return np.array([catches_t[0] + self.taken_t, *catches_t[1:]])[:, None]

    def tonnes(self, level: Level) -> np.ndarray:
        return level.by_draw(self.stock, self.past_t, self.unfished_t, self._cutoffs_t)


def risk(
    result: draws.HasDraws,
    catch_t: Catches | Mapping[str, Catches] | None = None,
    *,
    years: int = 1,
    thresholds: LevelLike | Iterable[LevelLike] = (),
    fishery: Fishery = AS_USUAL,
) -> pd.DataFrame:
    """One row for each stock, model, catch and year. See `Fit.risk`."""
    years = _YEARS.read(years, "The number of years")
    names = list(dict.fromkeys(each.stock.name for each in result))
    given = _by_stock(catch_t, names, "catch", _read_plans)
    lengths = {len(plan) for plans in given.values() for plan in plans} | {years}
    if len(lengths - {1}) > 1:
        raise InputError(
            f"The catches and the number of years are for {sorted(lengths - {1})} years. Give one "
            "catch for all years, or one for each year."
        )
    years = _YEARS.read(max(lengths), "The number of years")
    levels = [Level.read(each, "A threshold") for each in _several(thresholds)]

    def table(assessment: Ensemble) -> pd.DataFrame:
        futures = Futures(result, assessment, years, fishery)
        plans = given.get(assessment.stock.name) or _default_plans(futures)
        rate = result.options.harvest_rate
        parts = [
            _outcomes(futures, plan * (years // len(plan)), levels, rate).assign(plan=number)
            for number, plan in enumerate(plans, 1)
        ]
        return pd.concat(parts).assign(warning=futures.warning)

    return by_assessment(result, table)


def by_assessment(
    result: draws.HasDraws, table: Callable[[Ensemble], pd.DataFrame]
) -> pd.DataFrame:
    """One table for all stocks, models and ensembles, with the rows of failed fits marked.

    `table` gets a single fit as an ensemble of one, and gives rows that have a `warning`.
    """

    def marked(each: Ensemble) -> pd.DataFrame:
        rows = table(each).assign(basis=result._basis, converged=each.converged)
        rows.insert(0, "stock", each.stock.name)
        rows.insert(1, "model", each.name)
        own = rows.pop("warning")
        for warning in set(own) - {""}:
            notices.warn(f"{each.label}: {warning}")
        return rows.assign(warning=own if each.converged else UNCONVERGED)

    # Members come first, so that an ensemble can use what was found for them.
    tables = list(in_threads(marked, [as_ensemble(each) for each in result]))
    ensembles = ensembles_of(result)
    if ensembles:
        stocks = [each.stock.name for each in result]
        tables += in_threads(marked, ensembles)
        tables.sort(key=lambda rows: stocks.index(rows["stock"].iloc[0]))
    return pd.concat(tables, ignore_index=True)


def _outcomes(
    futures: Futures, plan: list[float], levels: list[Level], harvest_rate: float
) -> pd.DataFrame:
    paths = futures.under(plan)
    spawners_t, taken_t = paths["spawning_biomass_t"], paths["catch_t"]
    rate = taken_t / np.maximum(paths["prefishery_biomass_t"], np.finfo(float).tiny)
    shortfall_t = np.maximum(futures.wanted_t(plan) - taken_t, 0.0)
    lower_t, median_t, upper_t = futures.quantiles(spawners_t, [0.025, 0.5, 0.975])

    def below(tonnes: np.ndarray) -> np.ndarray | float:
        if np.isnan(tonnes).all():
            return np.nan
        # Written so that a path with no finite biomass counts as below.
        return futures.mean(1 - (spawners_t >= tonnes))

    named = {"cutoff": CUTOFF, "limit": LIMIT} | {_column(level): level for level in levels}
    return pd.DataFrame(
        {
            "catch_t": plan,
            **{f"p_below_{name}": below(futures.tonnes(v)) for name, v in named.items()},
            "p_decline": below(futures.past_t[:, -1]),
            "p_over_harvest_rate": futures.mean(rate > harvest_rate),
            "year": futures.stock.years[-1] + 1 + np.arange(len(plan)),
            "spawning_biomass_t": median_t,
            "lower_t": lower_t,
            "upper_t": upper_t,
            "depletion": futures.quantiles(spawners_t / futures.unfished_t),
            "harvest_rate": futures.quantiles(rate),
            "p_shortfall": futures.mean(shortfall_t > 0),
            "shortfall_t": futures.mean(shortfall_t),
            "cutoff_t": futures.cutoff_t,
            "taken_t": [futures.taken_t] + [0.0] * (len(plan) - 1),
            "limit_t": futures.limit_t,
        }
    )


def _column(level: Level) -> str:
    return "_".join(str(level).lower().replace("×", "").replace("-", " ").split())


def _default_plans(futures: Futures) -> list[list[float]]:
    """Round numbers from zero, in about ten steps."""
    reach_t = _DEFAULT_REACH * futures.quantiles(futures.under([0.0])["prefishery_biomass_t"][0])
    if not 0 < reach_t < np.inf:
        return [[0.0]]
    steps = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** floor(np.log10(reach_t / 10))
    step = steps[steps >= reach_t / 10][0]
    return [[float(step * count)] for count in range(int(np.ceil(reach_t / step)) + 1)]


def largest_catch(
    result: draws.HasDraws,
    max_risk: float | Iterable[float] = (0.05, 0.25),
    *,
    threshold: LevelLike = "cutoff",
    years: int = 1,
    fishery: Fishery = AS_USUAL,
) -> pd.DataFrame:
    """One row for each stock, model and risk. See `Fit.largest_catch`."""
    years = _YEARS.read(years, "The number of years")
    level = Level.read(threshold, "The threshold")
    risks = [units.CHANCE.read(each, "The risk") for each in _several(max_risk) or [max_risk]]

    def table(assessment: Ensemble) -> pd.DataFrame:
        futures = Futures(result, assessment, years, fishery)
        floor_t = futures.tonnes(level)

        @cache
        def margins_t(catch_t: float) -> np.ndarray:
            """Spawners above the threshold, as (year, path). A catch not met counts against."""
            paths = futures.under([catch_t] * years)
            short_t = futures.wanted_t([catch_t] * years) - paths["catch_t"]
            spare_t = paths["spawning_biomass_t"] - floor_t - short_t
            return np.nan_to_num(spare_t, nan=-1e30)

        def margin_t(catch_t: float, allowed: float) -> float:
            """In the worst year: the most that no more than `allowed` of the paths fall under."""
            level = min(allowed + 1e-10, 1.0)
            found = np.quantile(
                margins_t(catch_t), level, axis=1, weights=futures.weights, method="inverted_cdf"
            )
            return float(found.min())

        rows = []
        for allowed in risks:
            catch_t = _last_safe(partial(margin_t, allowed=allowed))
            reached = round(futures.mean(margins_t(catch_t) < 0).max(), 12)
            rows.append(
                {"threshold": str(level), "years": years, "max_risk": float(allowed)}
                | {"catch_t": catch_t, "p_below": reached, "attainable": bool(reached <= allowed)}
                | {"taken_t": futures.taken_t}
            )
        if level.base == "SB0" and futures.warning:
            return pd.DataFrame(rows).assign(p_below=np.nan, warning=futures.warning)
        return pd.DataFrame(rows).assign(warning="")

    return by_assessment(result, table)


def _last_safe(margin_t: Callable[[float], float]) -> float:
    """The largest whole number of tonnes with a margin of zero or more, or else zero."""
    from scipy.optimize import brentq

    if margin_t(0.0) <= 0:
        return 0.0
    beyond_t = 2 * margin_t(0.0)
    while margin_t(beyond_t) >= 0:
        beyond_t *= 2
    catch_t = floor(brentq(margin_t, 0.0, beyond_t, xtol=0.25) + 0.25)
    while catch_t > 0 and margin_t(float(catch_t)) < 0:
        catch_t -= 1
    return float(catch_t)


def _several(given: Any) -> list[Any]:
    is_one = isinstance(given, str) or not np.iterable(given)
    return [given] if is_one else list(given)


def _read_plans(given: Any) -> list[list[float]]:
    """Each plan is one catch for all years, or a catch for each year."""
    plans = [[_tonnes(each) for each in _several(plan)] for plan in _several(given)]
    if not plans or not all(plans):
        raise InputError("A list of catches is empty. Give tonnes, such as [0, 5000].")
    return [list(plan) for plan in dict.fromkeys(map(tuple, plans))]


def _tonnes(given: Any) -> float:
    return units.CATCH_T.read(given, "A catch")
