"""Harvest rules, from a TOML file or from Python.

Every built-in kind is one JAX function, `quota_t`, of a few numbers, the rule's `Control`. So rules
of different kinds can be stacked and run together, and a rule can be tuned by its gradient.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax import units
from herring_jax.advice.levels import Level
from herring_jax.errors import InputError
from herring_jax.execution.compiler import compiled
from herring_jax.files.raw_rows import read_toml
from herring_jax.wording import suggest

NO_FISHING = "no-fishing"
DEFAULT_RULES = {
    "cutoff-20": {"kind": "cutoff", "rate": 0.2},
    "hockey-stick": {"kind": "hockey-stick", "rate": [0.1, 0.2]},
}

# The keys of each kind, with their defaults. None marks one that must be given.
_KINDS: dict[str, dict[str, Any]] = {
    NO_FISHING: {},
    "constant-catch": {"catch_t": None},
    "cutoff": {"rate": 0.2},
    "minimum-escapement": {"rate": None, "escapement": None},
    "hockey-stick": {"rate": None, "lower": "0.3 SB0", "upper": "0.6 SB0"},
}
_LEVELS = ("escapement", "lower", "upper")
_STEADYING = {
    "last_weight": units.Measure("0 to 0.95: 0.5 for the mean of the two catches", (0, 0.95)),
    "max_change": units.Measure("0 to 1: 0.15 for a change of at most 15% a year", (0, 1)),
}
"""The optional keys that tie a catch to last year's."""
_NO_LIMIT = 1e30
"""Stands for a cap or a limit that is not set. Infinity would spoil gradients."""


@dataclass(frozen=True)
class Status:
    """What a manager knows when setting a catch: estimates, never the truth.

    Attributes:
        stock: The stock's name.
        year: The year of the catch.
        forecast_t: The forecast of that year's biomass before fishing, in tonnes.
        unfished_biomass_t: The estimate of SB0, in tonnes.
        cutoff_t: The stock's cutoff, in tonnes.
        last_catch_t: The catch of the year before, in tonnes.
    """

    stock: str
    year: int
    forecast_t: float
    unfished_biomass_t: float
    cutoff_t: float
    last_catch_t: float


Rules = str | os.PathLike[str] | Mapping[str, Mapping[str, Any] | Callable[[Status], float]]


class Control(NamedTuple):
    """A built-in rule as arrays. A level is three factors: of one tonne, SB0 and the cutoff."""

    rate: Any
    closing: Any
    """The level at which the fishery closes."""
    full: Any
    """The level from which a hockey stick takes its full rate."""
    is_stick: Any
    is_constant: Any
    constant_t: Any
    last_weight: Any
    max_change: Any
    cap_t: Any


@compiled
def quota_t(
    control: Control, forecast_t: Any, unfished_t: Any, cutoff_t: Any, last_catch_t: Any
) -> Array:
    """The catch that one rule allows, in tonnes. The other arguments are those of a `Status`.

    The kind gives a target. That is averaged with last year's catch, kept within the largest
    change, and capped. Last year's catch never raises it by more than the fish above the closing
    level, so a stock at or under that level is not fished.
    """

    def tonnes(level: Array) -> Array:
        return level[0] + level[1] * unfished_t + level[2] * cutoff_t

    surplus_t = jnp.maximum(forecast_t - tonnes(control.closing), 0.0)
    slope_t = jnp.maximum(tonnes(control.full) - tonnes(control.closing), 1e-9)
    at_rate_t = control.rate * forecast_t
    target_t = jnp.where(
        control.is_stick,
        at_rate_t * jnp.minimum(surplus_t / slope_t, 1.0),
        jnp.minimum(at_rate_t, surplus_t),
    )
    target_t = jnp.where(control.is_constant, control.constant_t, target_t)
    surplus_t = jnp.where(control.is_constant, _NO_LIMIT, surplus_t)

    steady_t = target_t + control.last_weight * (last_catch_t - target_t)
    # A share of no catch would keep a closed fishery closed for ever.
    leeway_t = jnp.where(last_catch_t > 0, control.max_change * last_catch_t, _NO_LIMIT)
    steady_t = jnp.clip(steady_t, last_catch_t - leeway_t, last_catch_t + leeway_t)
    return jnp.minimum(jnp.minimum(steady_t, jnp.maximum(target_t, surplus_t)), control.cap_t)


@dataclass(frozen=True)
class Rule:
    """One of the kinds above, with its `table` of settings; or a user's `function`."""

    name: str
    table: dict[str, Any]
    function: Callable[[Status], float] | None = None

    @property
    def needs_assessment(self) -> bool:
        return self.function is not None or "rate" in self.table

    @property
    def family(self) -> str:
        """The same for rules that differ only in their rate; empty for a rule that has none."""
        if "rate" not in self.table:
            return ""
        others = [f"{key} {v}" for key, v in self.table.items() if key not in ("kind", "rate")]
        return ", ".join([self.table["kind"], *others])

    @cached_property
    def control(self) -> Control:
        """The numbers of a rule that is not a function."""
        table = self.table

        def level(written: Any) -> list[float]:
            read = Level.read(written, self.name)
            return [read.share * (read.base == base) for base in ("t", "SB0", "cutoff")]

        numbers = Control(
            rate=table.get("rate", 0.0),
            closing=level(table.get("lower", table.get("escapement", "cutoff"))),
            full=level(table.get("upper", 0)),
            is_stick=table["kind"] == "hockey-stick",
            is_constant="rate" not in table,
            constant_t=table.get("catch_t", 0.0),
            last_weight=table.get("last_weight", 0.0),
            max_change=table.get("max_change", _NO_LIMIT),
            cap_t=table.get("cap_t", _NO_LIMIT),
        )
        return Control(*map(np.array, numbers))

    def __call__(self, status: Status) -> float:
        """The catch in tonnes."""
        if self.function is None:
            known = status.forecast_t, status.unfished_biomass_t, status.cutoff_t
            return float(quota_t(self.control, *np.array([*known, status.last_catch_t], float)))
        catch_t = self.function(status)
        return units.TONNES.read(catch_t, f"The catch of rule {self.name} for {status}")

    def describe(self) -> str:
        """The rule in words, such as "20% of the forecast, leaving at least the cutoff"."""
        table = self.table
        if self.function is not None:
            return "a function in Python"
        levels = {key: str(Level.read(table[key], key)) for key in _LEVELS if key in table}
        rate = f"{100 * table.get('rate', 0):.3g}% of the forecast"
        match table["kind"]:
            case "cutoff":
                words = [f"{rate}, leaving at least the cutoff"]
            case "minimum-escapement":
                words = [f"{rate}, leaving at least {levels['escapement']}"]
            case "hockey-stick":
                words = [f"{rate} from {levels['upper']}, falling to none at {levels['lower']}"]
            case _:
                words = [f"{table['catch_t']:,.0f} t a year" if "catch_t" in table else "no catch"]
        if table.get("last_weight"):
            words.append(f"a weight of {table['last_weight']:.2g} on last year's catch")
        if "max_change" in table:
            words.append(f"a change of at most {100 * table['max_change']:.3g}% a year")
        if "cap_t" in table:
            words.append(f"at most {table['cap_t']:,.0f} t")
        return "; ".join(words)


def read_rule(name: str, table: Any, place: str) -> Rule:
    """One checked rule, from a table or a function. Errors begin with `place`."""
    if isinstance(table, Mapping) and isinstance(table.get("rate"), list | tuple):
        raise InputError(f"{place}.rate is {table['rate']!r}. Give one rate: 0.2 for 20%.")
    return _read(name, table, place)[0]


def load_rules(given: Rules | None = None) -> list[Rule]:
    """Checked rules. No fishing is always among them, as the best that any rule could do."""
    source, tables = "rules", DEFAULT_RULES if given is None else given
    if isinstance(tables, str | os.PathLike):
        source, content = f"{tables}: rules", read_toml(Path(tables))
        if set(content) != {"rules"}:
            raise InputError(
                f"{tables} must hold only tables called [rules.NAME], but has "
                f"{', '.join(content) or 'nothing'}."
            )
        tables = content["rules"]
    if not isinstance(tables, Mapping) or not tables:
        raise InputError(
            f'{source} must give each rule by name, as [rules.mine] with kind = "cutoff" in a '
            'file, or {"mine": function} in Python.'
        )
    rules = [
        rule
        for name, table in tables.items()
        for rule in _read(str(name), table, f"{source}.{name}")
    ]
    if not any(rule.table.get("kind") == NO_FISHING for rule in rules):
        rules.insert(0, Rule(NO_FISHING, {"kind": NO_FISHING}))
    names = [rule.name for rule in rules]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{source}: two rules are called {repeated[0]}. Rename or remove one.")
    return rules


def _read(name: str, table: Any, place: str) -> list[Rule]:
    """One rule, or one for each of a list of rates."""
    if callable(table):
        return [Rule(name, {}, table)]
    if not isinstance(table, Mapping):
        raise InputError(f"{place} is {table!r}. Give a table with a kind, or a function.")
    kind = str(table.get("kind", name))
    if kind not in _KINDS:
        raise InputError(f"{place}.kind is {table.get('kind', 'missing')}. {suggest(kind, _KINDS)}")
    keys = ["kind", *_KINDS[kind], "cap_t", *(() if kind == NO_FISHING else _STEADYING)]
    if unknown := [str(key) for key in table if key not in keys]:
        raise InputError(f"{place}.{unknown[0]} is no key of {kind}. {suggest(unknown[0], keys)}")
    settings = {"kind": kind} | _KINDS[kind] | dict(table)
    for key, value in settings.items():
        if value is None:
            raise InputError(f"{place}.{key} is missing, and a {kind} rule needs it. Add it.")
        if key.endswith("_t"):
            settings[key] = units.CATCH_T.read(value, f"{place}.{key}")
        if key in _STEADYING:
            settings[key] = _STEADYING[key].read(value, f"{place}.{key}")
    _check_levels(settings, place)
    rule = Rule(name, settings)
    if "rate" not in settings:
        return [rule]
    several = isinstance(settings["rate"], list | tuple)
    rates: Any = settings["rate"] if several else [settings["rate"]]
    rates = [units.HARVEST_RATE.read(rate, f"{place}.rate") for rate in rates or [rates]]
    return [
        replace(
            rule,
            name=f"{name}-{100 * rate:g}" if several else name,
            table=settings | {"rate": float(rate)},
        )
        for rate in rates
    ]


def _check_levels(settings: dict[str, Any], place: str) -> None:
    levels = {k: Level.read(settings[k], f"{place}.{k}") for k in _LEVELS if k in settings}
    for key, level in levels.items():
        if level.years:
            raise InputError(f'{place}.{key} names years. Give tonnes, "cutoff" or "0.3 SB0".')
    lower, upper = levels.get("lower"), levels.get("upper")
    if lower and upper and lower.base == upper.base and lower.share > upper.share:
        raise InputError(f"{place}.lower ({lower}) is above upper ({upper}). Swap them.")
