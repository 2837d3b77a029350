"""The harvest rules that a closed loop tests, from a TOML file or from Python."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any

from herring_jax.advice.levels import Level
from herring_jax.advice.rules import cutoff_harvest
from herring_jax.errors import InputError
from herring_jax.files.settings_files import read_toml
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


@dataclass(frozen=True)
class Status:
    """What a manager knows when setting the catch for `year`: estimates, never the truth."""

    stock: str
    year: int
    forecast_t: float
    """Pre-fishery biomass."""
    unfished_biomass_t: float
    cutoff_t: float
    last_catch_t: float


Rules = str | os.PathLike[str] | Mapping[str, Mapping[str, Any] | Callable[[Status], float]]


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

    def __call__(self, status: Status) -> float:
        """The catch in tonnes."""
        if self.function is not None:
            catch_t = self.function(status)
            if getattr(catch_t, "shape", None) == ():
                catch_t = float(catch_t)
            return _tonnes(catch_t, f"The catch of rule {self.name} for {status}")
        return float(min(self._uncapped(status), self.table.get("cap_t", float("inf"))))

    def _uncapped(self, status: Status) -> float:
        table, run_t = self.table, status.forecast_t

        def tonnes(key: str) -> float:
            return Level.read(table[key], key).tonnes(status.unfished_biomass_t, status.cutoff_t)

        match table["kind"]:
            case "cutoff":
                return cutoff_harvest(run_t, status.cutoff_t, table["rate"])
            case "minimum-escapement":
                return cutoff_harvest(run_t, tonnes("escapement"), table["rate"])
            case "hockey-stick":
                lower_t, upper_t = tonnes("lower"), tonnes("upper")
                if run_t <= lower_t:
                    return 0.0
                ramp = 1.0 if run_t >= upper_t else (run_t - lower_t) / (upper_t - lower_t)
                return table["rate"] * ramp * run_t
        return table.get("catch_t", 0.0)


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
    keys = ["kind", *_KINDS[kind], "cap_t"]
    if unknown := [str(key) for key in table if key not in keys]:
        raise InputError(f"{place}.{unknown[0]} is no key of {kind}. {suggest(unknown[0], keys)}")
    settings = {"kind": kind} | _KINDS[kind] | dict(table)
    for key, value in settings.items():
        if value is None:
            raise InputError(f"{place}.{key} is missing, and a {kind} rule needs it. Add it.")
        if key.endswith("_t"):
            settings[key] = _tonnes(value, f"{place}.{key}")
    _check_levels(settings, place)
    rule = Rule(name, settings)
    if "rate" not in settings:
        return [rule]
    several = isinstance(settings["rate"], list | tuple)
    rates: Any = settings["rate"] if several else [settings["rate"]]
    if not rates or not all(_is_number(rate) and 0 <= rate <= 1 for rate in rates):
        raise InputError(f"{place}.rate is {settings['rate']!r}. Give 0 to 1: 0.2 for 20%.")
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


def _is_number(given: Any) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool) and isfinite(given)


def _tonnes(given: Any, what: str) -> float:
    if not _is_number(given) or given < 0:
        raise InputError(f"{what} is {given!r}. Give tonnes, zero or more.")
    return float(given)
