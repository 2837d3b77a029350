"""The numbers and masks that iSCAM's equations need. Peels and quirks change only their values."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.data.stock import Floats, Stock
from herring_jax.model.families.iscam.table import table_of
from herring_jax.model.observations import Observations, pad
from herring_jax.model.parts import (
    is_sampler,
    per_source,
    same_name,
    set_by_surveys,
    surveys_in,
    surveys_of,
)
from herring_jax.model.population import Inputs
from herring_jax.model.priors import HALF_LOG_2PI
from herring_jax.model.structure import Settings
from herring_jax.model.tables import Tables

MILLION = 1e6
_FROM_PRECISION = ("index_sd", "recruitment_sd")


class IscamSettings(eqx.Module):
    """Each switch is one or zero."""

    spawning_time: Float[Array, ""]
    usual_f: Float[Array, ""]
    usual_f_sd: Float[Array, ""]
    age_weight: Float[Array, " fleet"]
    second_recruit_density: Float[Array, ""]
    redraw_last_recruits: Float[Array, ""]
    """This and the next two act only on tables of risk and status."""
    project_recent_curve: Float[Array, ""]
    project_recent_mortality: Float[Array, ""]


class IscamData(eqx.Module):
    has_zero_catch: Bool[Array, "fleet year"]
    index_scale: Float[Array, ""]
    """The mean of the surveys' weights, by which σ is multiplied."""
    log_mortality: Float[Array, "year node"] | None
    """Times the nodes, it gives ln M less that of the first year."""
    mortality_steps: Float[Array, "year node"] | None
    """Times the nodes, it gives what `mortality_sd` acts on, in the years of `has_step`."""
    has_step: Bool[Array, " year"]
    q_prior_mean: Float[Array, " survey"]
    q_prior_precision: Float[Array, " survey"]
    """Of ln q where it is computed: one over the SD, or zero for no prior."""


def with_own_settings(model: Tables, shared: Settings) -> Settings:
    table = table_of(model)
    is_logistic = [
        per_source(model.ages.likelihood, fleet) == "multivariate-logistic"
        for fleet in model.fleets
    ]
    shares = np.array([(table.catch_shares or {}).get(fleet, 0.0) for fleet in model.fleets])
    given = dict(table) | dict(table.quirks)
    given["age_weight"] = 1 + table.quirks.ages_count_double * np.array(is_logistic)
    own: Any = {name: np.array(given[name], float) for name in IscamSettings.__dataclass_fields__}
    return replace(shared, own=IscamSettings(**own), risk_catch_shares=shares / (shares.sum() or 1))


def with_own_data(stock: Stock, model: Tables, observed: Observations) -> Observations:
    table, count, n_years = table_of(model), len(stock.years), len(observed.is_year)
    year = np.arange(n_years)
    end = max(count - table.years_after_recent, 1)
    log_mortality = steps = None
    if model.mortality.by_year == "spline":
        steps = np.pad(_spline_steps(model, count), [(0, n_years - count), (0, 0)])
        log_mortality = steps.cumsum(axis=0)
        if table.quirks.penalty_on_step_changes:
            steps = np.diff(steps, axis=0, prepend=0.0)
    none = np.zeros(len(surveys_of(model)))
    arrays: dict[str, Any] = {
        "has_zero_catch": _zero_catches(stock, model, observed),
        "index_scale": np.array(_index_scale(stock, model)),
        "log_mortality": log_mortality,
        "mortality_steps": steps,
        "has_step": (year < count) & (year > table.quirks.penalty_on_step_changes),
        "q_prior_mean": none,
        "q_prior_precision": none,
    }
    timing = _index_timing(stock, model)
    padded = None if (timing == table.spawning_time).all() else pad(timing, n_years)
    is_recent: Any = (year < end) & (year >= end - model.forecast.recent_years)
    # Among all years iSCAM counts the next, with the recent mean.
    extra, weight_t = table.quirks.weights_count_next_year, observed.weight_t
    summed_t = weight_t[:, :count].sum(axis=1) + extra * weight_t[:, is_recent].mean(axis=1)
    return replace(
        observed,
        own=IscamData(**arrays),
        index_timing=padded,
        is_recent=is_recent,
        unfished_weight_t=summed_t / (count + extra),
    )


def _spline_steps(model: Tables, count: int) -> Floats:
    """(year, node): the step of ln M into each year, for each node at one and the rest at zero."""
    from scipy.interpolate import CubicSpline

    table = table_of(model)
    ends = "clamped" if table.quirks.spline_has_flat_ends else "natural"
    nodes = table.mortality_nodes
    spline = CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes), bc_type=ends)
    places = np.arange(count - 1) / max(count - 2 + table.quirks.spline_stops_short, 1)
    return np.vstack([np.zeros(nodes), spline(places)])


def _zero_catches(stock: Stock, model: Tables, observed: Observations) -> np.ndarray:
    """The rows of a data file whose catch is zero. iSCAM gives each an F all the same."""
    found = np.zeros_like(observed.has_catch)
    for year, name in (stock.control or {}).get("zero_catches", ()):
        fleet = same_name(name, model.fleets)
        if fleet and year in stock.years and not is_sampler(model, fleet):
            found[list(model.fleets).index(fleet), year - stock.years[0]] = True
    return found & ~observed.has_catch


def _index_scale(stock: Stock, model: Tables) -> float:
    """The reader of a data file has already divided its weights by their mean."""
    if not model.index.use_weights:
        return 1.0
    if not table_of(model).quirks.relative_index_weights:
        return 1 / (stock.control or {}).get("survey_weight_mean", 1.0)
    weights = [each.weight[each.value > 0] for each in surveys_in(stock, model).values()]
    return float(np.concatenate(weights).mean())


def _index_timing(stock: Stock, model: Tables) -> Floats:
    """(survey, year). A year with no row in a data file takes the timing of the one before."""
    names = list(surveys_of(model))
    timing = np.full((len(names), len(stock.years)), table_of(model).spawning_time)
    for survey in (stock.control or {}).get("surveys", ()):
        for place, (year, _, share) in enumerate(sorted(survey["rows"])):
            timing[names.index(survey["name"]), (stock.years >= year) | (place == 0)] = share
    return timing


def with_computed(model: Tables, problem: Inputs) -> Inputs:
    """The problem in which what would be free of `iscam.computed` follows from the rest."""
    parameters, table = problem.parameters, table_of(model)
    columns = {
        name: np.array(getattr(parameters, name))
        for name in ("is_free", "initial", "prior_a", "prior_b", "prior_constant")
    }
    # Masks of false share the compiled code with masks of true.
    computed = {n: np.zeros(parameters.slot(n).shape, bool) for n in ("q", *_FROM_PRECISION)}
    for slot in parameters.slots:
        stated = model.parameters.get(slot.name)
        if slot.name in table.computed:
            is_computed = columns["is_free"][slot.span].copy()
            if slot.name == "index_sd":
                is_computed &= [
                    n not in set_by_surveys(model, slot.name) for n in surveys_of(model)
                ]
            columns["is_free"][slot.span] &= ~is_computed
            columns["initial"][slot.span] *= ~is_computed
            computed[slot.name] = is_computed.reshape(slot.shape)
        elif table.quirks.prior_constants and stated and stated.prior:
            columns["prior_constant"][slot.span] += _constant_of_iscam(
                slot.name, stated, columns["prior_constant"][slot.span]
            )
    if not any(computed[name].any() for name in _FROM_PRECISION):
        for name in ("rho", "precision"):
            columns["is_free"][parameters.slot(name).span] = False
    q = parameters.slot("q").span
    own = replace(
        problem.observed.own,
        q_prior_mean=columns["prior_a"][q] * computed["q"],
        q_prior_precision=columns["prior_b"][q] * computed["q"],
    )
    log_f, is_idle = parameters.slot("log_F"), np.zeros(len(parameters.is_free), bool)
    is_idle[log_f.span] = np.ravel(own.has_zero_catch[: log_f.shape[0]])
    changes: dict[str, Any] = columns | {"computed": computed, "may_be_unidentified": is_idle}
    observed = replace(problem.observed, own=own)
    return replace(problem, observed=observed, parameters=replace(parameters, **changes))


def _constant_of_iscam(name: str, stated: Any, ours: Floats) -> Any:
    """What iSCAM's log prior has over the true one."""
    if name == "M_nodes" and stated.prior.distribution == "normal":
        return HALF_LOG_2PI
    if stated.prior.distribution == "uniform":
        is_listed = name != "log_F" and not name.startswith("selectivity")
        return -ours * (1 + is_listed)
    if stated.prior.distribution == "beta" and stated.bounds:
        return np.log(stated.bounds[1] - stated.bounds[0])
    return 0.0
