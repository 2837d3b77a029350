"""Completing a model from the files that came with a stock, and saying what came from where.

A key takes the files' value unless the user has changed it: from that of the named model `iscam`,
or from the one that files gave it before.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from math import isclose
from typing import Any

import numpy as np

from herring_jax.data.names import GEAR_FLEETS
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.inference.check import Check
from herring_jax.model.families.iscam.control_files import (
    control_keys,
    last_recent_year,
    projection_keys,
)
from herring_jax.model.families.iscam.table import table_of
from herring_jax.model.library import load_model
from herring_jax.model.settings_tables import Origin, setting_at
from herring_jax.model.spec import Model
from herring_jax.wording import some_of

_NAMED_FILE = "models/iscam.toml"
_ROUNDING = 1e-4
"""The named model's numbers are rounded by less than this."""


@cache
def _named() -> dict[str, Any]:
    return load_model("iscam").to_dict()


def with_control_files(model: Model, stock: Stock) -> Model:
    """Raises `InputError` for an option that is not supported."""
    origins = tuple(_origins(stock, model))
    if origins == (model.origins or ()):
        return model
    tables, earlier = model.to_dict(), {each.key: each.value for each in model.origins or ()}
    given = {key: setting_at(_named(), key) for key in earlier} | {o.key: o.value for o in origins}
    changes = {
        key: value
        for key, value in given.items()
        if (own := setting_at(tables, key)) == earlier.get(key, setting_at(_named(), key))
        and own != value
        and _applies(key, value, model)
    }
    try:
        completed = model.replace(changes, name=model.name)
    except InputError as error:
        files = " and ".join(dict.fromkeys(each.file for each in origins))
        raise InputError(f"With the settings of {files}, {error}") from None
    return completed.model_copy(update={"source": model.source, "origins": origins or None})


def _applies(key: str, value: Any, model: Model) -> bool:
    """Not for a component that the user has replaced, or a table that leaves out a fleet."""
    section, name, *_ = key.split(".")
    if section == "parameters" and name not in (*model.parameters, "mortality_sd"):
        return False
    is_by_fleet = isinstance(value, dict) and set(value) == set(GEAR_FLEETS.values())
    return not is_by_fleet or set(value) <= set(model.fleets)


def _origins(stock: Stock, model: Model) -> Iterator[Origin]:
    if not (control := stock.control) or not table_of(model).use_control_file:
        return
    _check_data_file(stock, control)
    fleets = list(GEAR_FLEETS.values())
    shares = dict(zip(fleets, control["catch_shares"], strict=False))
    files = [(control["file"], {"iscam.catch_shares": shares} if any(shares.values()) else {})]
    if control["ctl"]:
        files.append((control["ctl"]["file"], control_keys(control, fleets)))
    if control["pfc"]:
        files.append((control["pfc"]["file"], projection_keys(control)))
    for file, keys in files:
        yield from (Origin(key=key, file=file, value=value) for key, value in keys.items())


def _check_data_file(stock: Stock, control: Mapping[str, Any]) -> None:
    blocks = [{gear for _, gear, _ in survey["rows"]} for survey in control["surveys"]]
    shares = control["catch_shares"]
    unsupported = {
        "logistic maturity (a maturity flag of 0)": not control["maturity_listed"],
        "catch in numbers (catch type 2)": (stock.catch_n > 0).any(),
        "gaps in the weight at age": "weight_g" in stock.as_read.get("rows", {}),
        "a survey with two gears, or two surveys of one gear": any(len(b) > 1 for b in blocks)
        or sum(map(len, blocks)) > len(set().union(*blocks)),
        "a catch allocation that is negative or for a survey gear": min(shares) < 0
        or any(shares[len(GEAR_FLEETS) :]),
    }
    for option, is_there in unsupported.items():
        if is_there:
            raise InputError(
                f"{control['file']} has {option}, for which the model iscam would not give "
                "iSCAM's results. Change the file; or go on without its control file, by "
                "use_control_file = false under [iscam] in a model file."
            )


def origin_checks(stock: Stock, model: Model) -> list[Check]:
    """The checklist's account of `model.origins`."""
    control, origins, tables = stock.control or {}, model.origins or (), model.to_dict()
    if not table_of(model).use_control_file or not control:
        return [Check("control file", "pass", f"None was read: all settings are {model.name}'s.")]
    used = [each for each in origins if each.is_used(tables)]
    counts = {each.file: sum(o.file == each.file for o in used) for each in used}
    lines = [
        f"Settings read: {', '.join(f'{n} from {file}' for file, n in counts.items()) or 'none'}. "
        f"The rest are from {_NAMED_FILE}, or the model file that changes it; the model's "
        "`origins` in run.json lists each."
    ]
    changed = [o.key for o in used if not _is_near(o.value, setting_at(_named(), o.key))]
    if notable := [key for key in changed if not _is_routine(key, tables)]:
        lines.append(f"The files differ from {_NAMED_FILE} in {some_of(notable, 20)}.")
    if kept := [each.key for each in origins if each not in used]:
        lines.append(f"The model's own settings replace the files' for {some_of(kept, 20)}.")
    checks = [Check("control file", "pass", " ".join(lines))]
    if absent := [f".{kind}" for kind in ("ctl", "pfc") if not control[kind]]:
        message = (
            f"No {' or '.join(absent)} file lies beside {control['file']}, so {_NAMED_FILE} "
            "stands for it. To reproduce a run of iSCAM, put it there under the same name."
        )
        checks.append(Check("control file", "warn", message))
    if control["pfc"] and last_recent_year(control) > control["years"][1]:
        message = (
            f"The recent years of {control['pfc']['file']} end in {last_recent_year(control)}, "
            "after the data. As many years are taken from the end of the data."
        )
        checks.append(Check("control file", "warn", message))
    return checks


def _is_routine(key: str, tables: Mapping[str, Any]) -> bool:
    """Starts of the search, and shares of the catch, are each stock's own."""
    table = setting_at(tables, key.removesuffix(".value"))
    is_start = key.endswith(".value") and not table.get("fixed")
    return is_start or key == "iscam.catch_shares"


def _is_near(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return set(first) == set(second) and all(_is_near(first[k], second[k]) for k in first)
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=_ROUNDING)
    return bool(np.array_equal(first, second))
