"""One model's predictive distribution of next year's run, and of what the survey will find.

Each draw of the parameters is projected for one season with its own recruitment, M, availability
and weights. A distribution is kept as the quantiles of its log at `LEVELS`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import ndtri

from herring_jax.advice.paths import BLOCK
from herring_jax.advice.projection import Noise, conditions_of, state_of, step
from herring_jax.assessment.main_index import main_rows
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Floats, Stock
from herring_jax.execution.compiler import compiled
from herring_jax.model.parts import surveys_of
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model
from herring_jax.model.terms import data_terms

LEVELS = (np.arange(100) + 0.5) / 100
SCORES = ndtri(LEVELS)
"""The quantiles of a standard normal at `LEVELS`."""

_SURVEYS_PER_DRAW = 8
_TAKEN_AS_TONNES = "dive"
"""The survey that is read with the q that a model file states, and not with a fit's estimate.
So every model is judged by the same outcome."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """What one model makes of the data up to a year. A failed fit has no more than the index."""

    survey: np.ndarray
    """(year,) the name of the main survey."""
    index: Floats
    """(year,) its value, in its own unit; NaN where there was none."""
    run: Floats | None = None
    surveyed_run: Floats | None = None
    tonnes_per_index: dict[str, Floats] = field(default_factory=dict)
    """(year,) by survey: 1 / q, in tonnes of spawners, before any effect on q."""
    unfished_t: float = np.nan
    at_mode_t: float = np.nan
    """The forecast from the best estimates, with no draws."""
    ensemble: tuple[str, float] | None = None
    """The name of the ensemble that the model belongs to, and its weight there."""
    q_effect: Floats | None = None
    """(year,) the factor that blocks and covariates put on the main survey's q, if any do."""

    @property
    def surveyed_spawners_t(self) -> Floats:
        """(year,) the spawning biomass that the main survey stands for."""
        index = self.index if self.q_effect is None else self.index / self.q_effect
        return np.array(list(map(self.in_tonnes, self.survey, index, range(len(index)))))

    def next_spawners_t(self, later: "Prediction") -> float:
        """What the last survey of a later fit stands for, with this fit's q.

        Only the later fit can know the effects on that survey, unless it failed.
        """
        known = (each.q_effect[-1] for each in (later, self) if each.q_effect is not None)
        return self.in_tonnes(later.survey[-1], later.index[-1] / next(known, 1.0))

    def in_tonnes(self, survey: str, index: float, at: int = -1) -> float:
        """The spawners that an index with no effect on it stands for; NaN if its q is not known."""
        if survey in self.tonnes_per_index:
            return index * self.tonnes_per_index[survey][at]
        return index if survey == _TAKEN_AS_TONNES else np.nan


def without_fit(task: Task) -> Prediction:
    rows, observed = _main_rows(task), task.problem.observed
    at = rows, np.arange(len(rows))
    index = np.where(observed.has_index[at], np.exp(observed.log_index[at]), np.nan)
    member = task.model.ensemble
    ensemble = None if member is None else (member.name, member.weight)
    stated = {_TAKEN_AS_TONNES: np.full(len(rows), 1 / _stated_q(task.model, _TAKEN_AS_TONNES))}
    names = np.array(list(surveys_of(task.model)))[rows]
    return Prediction(names, index, tonnes_per_index=stated, ensemble=ensemble)


def _stated_q(model: Model, survey: str) -> float:
    """The value at which a survey's q is held, or its prior's median; with neither, 1."""
    own, table = surveys_of(model)[survey].q, model.parameters["q"]
    stated: Any = getattr(own, "median", own)
    if own is None:
        is_held = table.fixed is True or survey in (table.fixed or ())
        stated = table.value if is_held else getattr(table.prior, "median", None)
        stated = stated.get(survey) if isinstance(stated, dict) else stated
    return stated if isinstance(stated, float) else 1.0


def mixture(members: Sequence[Prediction], weights: Sequence[float]) -> Prediction:
    """An ensemble's prediction. It has failed if any member has."""
    data = Prediction(members[0].survey, members[0].index)
    if any(each.run is None for each in members):
        return data

    def pooled(name: str) -> Floats:
        logs = np.concatenate([getattr(each, name) for each in members])
        order = np.argsort(logs)
        shares = np.repeat(weights, len(LEVELS))[order] / len(LEVELS)
        return np.interp(LEVELS, np.cumsum(shares) - shares / 2, logs[order])

    def mean(values: list[Any]) -> Any:
        return np.average(values, axis=0, weights=weights)

    no_effect = np.ones(len(data.index))
    effects = [no_effect if each.q_effect is None else each.q_effect for each in members]
    return replace(
        data,
        run=pooled("run"),
        surveyed_run=pooled("surveyed_run"),
        tonnes_per_index={
            name: mean([each.tonnes_per_index[name] for each in members])
            for name in members[0].tonnes_per_index
            if all(name in each.tonnes_per_index for each in members)
        },
        q_effect=mean(effects) if any(each.q_effect is not None for each in members) else None,
        unfished_t=float(mean([each.unfished_t for each in members])),
        at_mode_t=float(mean([each.at_mode_t for each in members])),
    )


def _main_rows(task: Task) -> np.ndarray:
    return main_rows(task.stock, task.model, np.asarray(task.problem.observed.has_index))


def predict(
    task: Task, points: np.ndarray, estimates: Mapping[Any, Any], random: np.random.Generator
) -> Prediction:
    """From draws of the coordinates, as (draw, parameter), and the fit's headline `estimates`."""
    data, problem = without_fit(task), task.problem
    last = np.flatnonzero(np.isfinite(data.index))[-1]
    count = -(-len(points) // BLOCK) * BLOCK
    noise = _even_noise(random, count, 4 + _SURVEYS_PER_DRAW)
    blocks = [
        _next_year(problem, points[rows % len(points)], noise[rows, :3], noise[rows, 4:], last)  # type: ignore[arg-type]
        for rows in np.arange(count).reshape(-1, BLOCK)
    ]
    drawn = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}

    names, seen = list(surveys_of(task.model)), np.asarray(problem.observed.has_index)
    with np.errstate(all="ignore"):
        log_q = np.median(drawn["log_q"][:BLOCK, :, : len(data.index)], axis=0)
        per_index = {name: np.exp(-log_q[row]) for row, name in enumerate(names) if seen[row].any()}
        found = replace(
            data,
            tonnes_per_index=per_index | data.tonnes_per_index,
            q_effect=_main_effect(task, drawn["q_effect"]) if "q_effect" in drawn else None,
            unfished_t=float(estimates["unfished_biomass_t"]),
            at_mode_t=float(estimates["forecast_t"][-1]),
        )

        # Next year's survey is of the last one's kind, and the fishery takes the same share.
        row, share = names.index(data.survey[last]), drawn["share_caught"][:, None]
        per_tonne = np.exp(
            drawn["log_q"][:, row, len(data.index) - 1, None] + drawn["error"][:, row]
        )
        spawners_t = (1 - share) * drawn["spawners_t"][:, None]
        run_t = drawn["run_t"][:, None]
        surveyed_t = spawners_t * per_tonne * found.in_tonnes(names[row], 1.0) + share * run_t
        weights = weight_error(task.stock, task.model.forecast.recent_years) * noise[:, 3:4]
        run, surveyed = (_quantiles(np.log(each) + weights) for each in (run_t, surveyed_t))
    return (
        replace(found, run=run, surveyed_run=surveyed)
        if np.isfinite(run + surveyed).all()
        else data
    )


def _main_effect(task: Task, logs: np.ndarray) -> Floats:
    """From the logs of the effects on q, as (draw, survey, year)."""
    rows = _main_rows(task)
    return np.exp(np.median(logs[:BLOCK], axis=0)[rows, np.arange(len(rows))])


def _quantiles(logs: np.ndarray) -> Floats:
    """A draw with no finite biomass counts as the lowest."""
    ordered = np.sort(np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf).ravel())
    return np.interp(LEVELS, (np.arange(len(ordered)) + 0.5) / len(ordered), ordered)


def _even_noise(random: np.random.Generator, count: int, kinds: int) -> Floats:
    """Standard normal numbers, one from each equal slice of the distribution, in mirrored pairs."""
    half = count // 2
    sizes = np.tile(ndtri(0.5 + (np.arange(half) + 0.5) / count), (kinds, 1))
    noise = (random.permuted(sizes, axis=1) * random.choice([-1, 1], sizes.shape)).T
    return np.vstack([noise, -noise])


def weight_error(stock: Stock, recent_years: int) -> float:
    """The SD of the log of a year's weights about the mean of the years before, as it has been.

    Ages count by the biomass that the samples show.
    """
    if len(stock.years) <= recent_years:
        return 0.0
    numbers = np.nansum(stock.age_proportions, axis=(0, 1))
    weights = stock.weight_g @ numbers
    before = np.convolve(weights, np.ones(recent_years) / recent_years, "valid")[:-1]
    return float(np.sqrt(np.mean(np.log(weights[recent_years:] / before) ** 2)))


@compiled
def _next_year(
    problem: Problem, points: Array, noise: Array, survey_noise: Array, last_surveyed: Array
) -> dict[str, Array]:
    """Next season with no catch, and what the surveys make of a tonne of spawners."""

    def one(each: tuple[Array, Array, Array]) -> dict[str, Array]:
        x, noise, survey_noise = each
        population = problem.population(x)
        conditions = conditions_of(problem, population)
        no_catch: Any = np.zeros(len(conditions.catch_share))
        _, year = step(conditions, state_of(problem, population), Noise(*noise), no_catch)
        index = problem.terms(population)["index"].distribution
        sd = jnp.broadcast_to(index.sd[:, last_surveyed, None], (len(index.sd), len(survey_noise)))
        left = population.spawning_biomass_t / population.prefishery_biomass_t
        unfished = year.spawning_biomass_t / year.prefishery_biomass_t
        found = {
            "run_t": year.prefishery_biomass_t,
            "spawners_t": year.spawning_biomass_t,
            "share_caught": jnp.clip(1 - left[problem.observed.is_year.sum() - 1] / unfished, 0, 1),
            "log_q": index.predicted - jnp.log(population.spawning_biomass_t),
            "error": replace(index, sd=sd)._each(
                lambda part, p, _, sd: part.error(p, survey_noise, sd)
            ),
        }
        if any(effect.on == "q" for effect in problem.structure.effects):
            designs = (problem.observed, replace(problem.observed, effect_sizes=None))
            with_effects, without = (
                data_terms(problem.structure, problem.settings, design, population)["index"]
                for design in designs
            )
            found["q_effect"] = with_effects.distribution.predicted - without.distribution.predicted
            found["log_q"] -= found["q_effect"]
        return found

    return jax.lax.map(one, (points, noise, survey_noise))
