"""The parameters of iSCAM, under its own names. Recruits are in millions."""

from dataclasses import replace
from math import exp, log
from typing import Any

import numpy as np

from herring_jax.inference.scales import REAL
from herring_jax.model.families.iscam.control_files import LEADING
from herring_jax.model.families.iscam.packing import MILLION
from herring_jax.model.families.iscam.table import table_of
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Kind
from herring_jax.model.parts import is_sampler
from herring_jax.model.tables import Tables

_REPLACED = (
    "natural_mortality",
    "unfished_recruitment",
    "mean_recruitment",
    "recruits",
    "fishing_mortality",
    "exploitation",
    "fishing_deviations",
)
_LOG_F_BOUNDS = (-30.0, 3.0)
_STARTS = {"steepness": 0.75, "log_M": log(0.45), "rho": 0.3, "precision": 0.85}
_SELECTIVITY = ("selectivity_log_a50", "selectivity_log_spread")
_LOG_F_OF_NO_CATCH = -24.0


def kinds(model: Tables, shared: dict[str, Kind]) -> dict[str, Kind]:
    table, is_spline = table_of(model), model.mortality.by_year == "spline"
    replaced = (*_REPLACED, *["yearly_mortality"] * is_spline)
    found = {name: kind for name, kind in shared.items() if name not in replaced}

    leading = {
        name: _bounded(model, name, Kind(REAL, spread=name in ("rho", "precision")))
        for name in LEADING
        if name != "steepness" or name in shared
    }
    fleets = tuple(name for name in model.fleets if not is_sampler(model, name))
    flat = {"bounds": _LOG_F_BOUNDS, "prior": {"distribution": "uniform"}}
    by_catch = Kind(_LOG_F_BOUNDS, ("fleet", "year"), members=fleets, default=flat)
    found["log_F"] = _bounded(model, "log_F", by_catch)
    found["recruit_deviations"] = Kind(
        REAL, ("year",), process=True, role="recruitment", automatic=True
    )
    if "age_sd" in found:
        found["age_sd"] = replace(found["age_sd"], is_profiled=True)
    if is_spline:
        nodes = tuple(str(node + 1) for node in range(table.mortality_nodes))
        unit = {"prior": {"distribution": "normal", "mean": 0.0, "sd": 1.0}}
        found["M_nodes"] = Kind(REAL, ("node",), automatic=True, members=nodes, default=unit)
    for name in set(_SELECTIVITY) & set(found):
        found[name] = replace(found[name], automatic=True, is_level=True, default=None)
    return leading | {name: kind for name, kind in found.items() if name not in leading}


def _bounded(model: Tables, name: str, kind: Kind) -> Kind:
    """As in iSCAM, the bounds are the range: a beta prior spans them."""
    stated, kind = model.parameters.get(name), replace(kind, automatic=True, is_level=True)
    if stated is None or stated.bounds is None:
        return kind
    if stated.fixed is True:
        return replace(kind, range=REAL, spans_bounds=True)
    return replace(kind, range=stated.bounds, spans_bounds=True)


def usual_mortality(model: Tables) -> float:
    value = model.parameters["log_M"].value
    return exp(value if isinstance(value, float) else _STARTS["log_M"])


def starts(model: Tables, observed: Observations, shared: dict[str, Any]) -> dict[str, Any]:
    """Each fishery starts at the F that the catch and the surveys suggest."""
    level = log(shared["recruits"] / MILLION)
    found = shared | _STARTS | dict.fromkeys(("log_R0", "log_Rbar", "log_Rinit"), level)
    for name in LEADING:
        if (stated := model.parameters.get(name)) and stated.bounds:
            margin = 0.01 * (stated.bounds[1] - stated.bounds[0])
            found[name] = np.clip(found[name], stated.bounds[0] + margin, stated.bounds[1] - margin)
    log_odds = shared["fishing_deviations"] + np.log(shared["fishing_mortality"])[:, None]
    has_catch = observed.has_catch[: len(log_odds)]
    found["log_F"] = np.where(
        has_catch, np.maximum(log_odds, _LOG_F_OF_NO_CATCH), _LOG_F_OF_NO_CATCH
    )
    curved = [name for name, f in model.fleets.items() if f.selectivity == "plain-logistic"]
    age = model.forecast.recruit_age
    found["selectivity_log_a50"] = np.log([age + (name == "gillnet") for name in curved])
    return found | {"selectivity_log_spread": log(0.5)}
