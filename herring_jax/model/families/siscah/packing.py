"""SISCAH's parameters, and the numbers and masks that its equations need.

Peels, replicates and quirks change only their values, and so share compiled code.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.inference.scales import REAL
from herring_jax.model.components.binned_ages import BinnedLogisticNormal
from herring_jax.model.families.siscah.table import table_of
from herring_jax.model.layout import lay_out
from herring_jax.model.observations import Observations, pad
from herring_jax.model.parameters import Kind, Parameters
from herring_jax.model.parts import is_sampler, parts_of, same_name
from herring_jax.model.priors import HALF_LOG_2PI
from herring_jax.model.starting_values import starting_values
from herring_jax.model.tables import Tables

MILLION, THOUSAND = 1e6, 1e3
_START_HIGH = 3.0
"""Recruits start at this many times what the index suggests, so that every catch can be taken."""
_FLAT = ("log_SB0", "log_Rbar", "selectivity_log_a50", "index_sd", "mortality_density")
_NOT_USED = ("recruits", "unfished_recruitment", "initial_deviations")


class SiscahSettings(eqx.Module):
    """Each switch is one or zero."""

    times: Float[Array, " fleet"]
    is_caught: Float[Array, "fleet age"]
    spawning_time: Float[Array, ""]
    fixed_cohorts: Float[Array, ""]
    unfished_mortality_median: Float[Array, ""]
    unfished_mortality_sd: Float[Array, ""]
    projected_curve_is_mean: Float[Array, ""]
    recruit_jacobian: Float[Array, ""]
    exponential_prior_on_m1: Float[Array, ""]
    prior_on_scale: Float[Array, ""]
    wide_prior_on_index_sd: Float[Array, ""]
    fixed_cohorts_count: Float[Array, ""]
    has_inverse_gamma: Float[Array, " survey"]
    """Whether a survey's SD is free, with no prior in the model file."""
    constants: Float[Array, ""]
    log_mortality_sd: Float[Array, ""]
    """If it is held; otherwise zero."""


def kinds(model: Tables, shared: dict[str, Kind]) -> dict[str, Kind]:
    """Recruits are not parameters here: their deviations are."""
    level, by_year = (
        Kind(REAL, automatic=True, is_level=True),
        Kind(REAL, ("year",), automatic=True),
    )
    standard = {"prior": {"distribution": "normal", "mean": 0.0, "sd": 1.0}}
    found = {"log_SB0": level, "log_Rbar": level}
    found |= {name: kind for name, kind in shared.items() if name not in _NOT_USED}
    found |= {
        "initial": Kind(REAL, ("age",), automatic=True),
        "initial_younger": Kind(REAL, automatic=True, default=standard),
        "recruit": replace(by_year, process=True),
        # Catch is exact, so this only says how large a shortfall the checklist names.
        "catch_sd": replace(shared["catch_sd"], default={"value": 0.01, "fixed": True}),
    }
    if "age_sd" in found:
        found["age_sd"] = replace(found["age_sd"], is_profiled=True)
    return {name: replace(kind, may_be_flat=name in _FLAT) for name, kind in found.items()}


def hidden_ages(ages: Any) -> int:
    """How many ages, from 1, are younger than the data's youngest. Only M0 acts on those fish."""
    return max(int(ages[0]) - 1, 0)


def fishing_order(model: Tables) -> tuple[int, ...]:
    times = [each.time for each in _timings(model)]
    return tuple(np.argsort(times, kind="stable").tolist())


def _timings(model: Tables) -> list[Any]:
    return [table_of(model).fleets[name] for name in model.fleets if not is_sampler(model, name)]


def settings(stock: Stock, model: Tables, parameters: Parameters) -> SiscahSettings:
    table, sds = table_of(model), parameters.slot("index_sd").span
    values = parameters.natural(np.asarray(parameters.initial))
    held = {s.name: values[s.offset] for s in parameters.slots if not parameters.is_free[s.offset]}
    given = dict(table) | dict(table.quirks)
    given |= {
        "times": [each.time for each in _timings(model)],
        "is_caught": [stock.ages >= each.youngest_age for each in _timings(model)],
        "unfished_mortality_median": table.unfished_mortality.median,
        "unfished_mortality_sd": table.unfished_mortality.sd,
        "has_inverse_gamma": parameters.is_free[sds] & (parameters.prior_b[sds] == 0),
        "constants": table.quirks.prior_constants * _constants(held),
        "log_mortality_sd": np.log(held.get("mortality_sd", 1.0)),
    }
    own: Any = {name: np.array(given[name], float) for name in SiscahSettings.__dataclass_fields__}
    return SiscahSettings(**own)


def _constants(held: dict[str, float]) -> float:
    """What the program's priors give for the steepness and the recruitment SD that it holds."""
    total = 11 * HALF_LOG_2PI - 3 * np.log(0.78) + held.get("recruitment_sd", 0.0) ** 2 / 2
    if steepness := held.get("steepness"):
        total += 2 * np.log(steepness - 0.2) - 19 * np.log(steepness) - 8.84 * np.log1p(-steepness)
    return float(total)


def with_samples_kept(stock: Stock, model: Tables, observed: Observations) -> Observations:
    """Without the small samples, and without the fish under each fleet's youngest age."""
    table, n_years = table_of(model), len(observed.is_year)
    ages, has_ages = stock.ages[: observed.proportions.shape[1]], np.array(observed.has_ages)
    proportions = np.array(observed.proportions)
    for row, name in enumerate(model.fleets):
        youngest = table.fleets[name].youngest_age if name in table.fleets else 0
        if youngest >= ages[-1]:
            raise InputError(
                f"{model.source}: siscah.fleets.{name}.youngest_age = {youngest} does not suit "
                f"{stock.name}, whose samples end at age {ages[-1]}+. Use {ages[-1] - 1} or less."
            )
        proportions[row, ages < youngest] = 0.0
        if own := same_name(name, stock.fleets):
            aged = stock.number_aged[:, stock.fleets.index(own)]
            has_ages[row] &= ~pad((aged > 0) & (aged < table.fewest_fish), n_years)
    kept = proportions.sum(axis=1)
    has_ages &= kept > 0
    if not has_ages.any():
        raise InputError(
            f"{stock.name} has no age sample of {table.fewest_fish:g} fish or more in "
            f"{stock.years[0]}–{stock.years[-1]}, so {model.name} cannot be fitted. Lower "
            "siscah.fewest_fish."
        )
    kept = np.where(has_ages, kept, 1.0)
    arrays: dict[str, Any] = {
        "has_ages": has_ages,
        "proportions": np.where(has_ages[:, None], proportions / kept[:, None], 1 / len(ages)),
        "sample_size": np.where(has_ages, observed.sample_size * kept, 1.0),
    }
    return replace(observed, **arrays)


def parameters(
    stock: Stock, model: Tables, observed: Observations, declared: dict[str, Kind]
) -> Parameters:
    count, year = len(stock.years), np.arange(len(observed.is_year))
    informed: dict[str, Any] = {
        "recruit": (year > 0) & (year < count - table_of(model).fixed_cohorts),
        "yearly_mortality": (year > 0) & (year < count),
        "initial_younger": hidden_ages(stock.ages) > 0,
    }
    if "selectivity_log_a50" in declared:  # It has no prior, so without ages nothing would hold it.
        fleets = np.isin(list(model.fleets), declared["selectivity_log_a50"].members)
        informed["selectivity_log_a50"] = observed.has_ages.any(axis=1)[fleets]
    starts = _starts(stock, model, observed, declared)
    found = lay_out(stock, model, observed, declared, starts, informed)

    is_free, constant = np.array(found.is_free), np.array(found.prior_constant)
    computed = {"yearly_mortality": year == 0} if "yearly_mortality" in declared else {}
    if all(isinstance(each, BinnedLogisticNormal) for each in parts_of(model).ages):
        at = found.slot("age_sd").span
        computed["age_sd"], is_free[at] = is_free[at].copy(), False
        constant[found.slot("age_correlation").span] = 0.0  # DFO's program leaves it out.
    changes: dict[str, Any] = {"is_free": is_free, "prior_constant": constant, "computed": computed}
    return replace(found, **changes)


def _starts(
    stock: Stock, model: Tables, observed: Observations, declared: dict[str, Kind]
) -> dict[str, Any]:
    starts = starting_values(stock, model, observed, declared)
    recruits, mortality = _START_HIGH * starts["recruits"], starts["yearly_mortality"]
    alive = np.exp(-mortality * (stock.ages - stock.ages[0] + table_of(model).spawning_time))
    per_recruit_t = alive @ (observed.maturity * observed.weight_t).mean(axis=1)
    return starts | {
        "log_SB0": np.log(recruits * per_recruit_t / THOUSAND),
        "log_Rbar": np.log(recruits / MILLION) + mortality * hidden_ages(stock.ages),
    }
