"""iSCAM's control (.ctl) and projection (.pfc) files, as the keys of a model file.

Each is a stream of numbers whose meaning comes from their order alone. An option that is not
supported is refused by name.
"""

from collections.abc import Mapping, Sequence
from math import exp, log, sqrt
from typing import Any, NoReturn

from herring_jax.errors import InputError

Keys = dict[str, Any]

LEADING = ("log_R0", "steepness", "log_M", "log_Rbar", "log_Rinit", "rho", "precision")

_AGE_LIKELIHOODS = {
    2: "multinomial",
    3: "logistic-normal",
    4: "logistic-normal",
    5: "logistic Student",
    6: "multinomial with estimated sample size",
    7: "multivariate t",
}
_SELECTIVITIES = (
    dict.fromkeys((2, 13), "coefficients by age")
    | dict.fromkeys((3, 4, 5, 12), "a spline")
    | dict.fromkeys((7, 8), "a function of weight")
    | {11: "a function of length"}
)
_LOGISTIC, _FIXED_LOGISTIC = 1, 6
_CONTROLS = 20
_INSIDE = 2e-3
"""A search that would start on a bound starts this share of the range inside it."""


class _Numbers:
    def __init__(self, record: Mapping[str, Any]) -> None:
        self._record, self._next = record, 0

    def take(self, what: str) -> float:
        record = self._record
        if self._next == len(record["numbers"]):
            if record["problem"]:
                raise InputError(f"{record['file']}: {record['problem']} Correct it.")
            raise InputError(f"{record['file']} is cut short before {what}. Restore the rest.")
        self._next += 1
        return float(record["numbers"][self._next - 1])

    def row(self, count: int, what: str) -> list[float]:
        return [self.take(what) for _ in range(count)]

    def whole(self, what: str, low: int, high: int) -> int:
        value = self.take(what)
        if not (low <= value <= high and value == int(value)):
            allowed = f"{low}" if low == high else f"a whole number from {low} to {high}"
            self.fault(
                f"expected {allowed} for {what}, but found {value:g}. Check the numbers up to "
                "here against the data file and the layout of DFO's herring files"
            )
        return int(value)

    def positive(self, what: str) -> float:
        if (value := self.take(what)) <= 0:
            self.fault(f"{what} is {value:g}. Give a number above zero")
        return value

    def only(self, supported: int, what: str, names: Mapping[int, str] = {}) -> None:
        if (value := self.take(what)) != supported:
            name = f" ({names[int(value)]})" if value in names else ""
            self.unsupported(f"{what} is {value:g}{name}", f"Use {supported}")

    def unsupported(self, option: str, remedy: str) -> NoReturn:
        self.fault(f"{option}, which the model iscam does not support. {remedy}")

    def fault(self, text: str) -> NoReturn:
        line = self._record["lines"][self._next - 1]
        raise InputError(f"{self._record['file']}, line {line}: {text}.")


def control_keys(control: Mapping[str, Any], fleets: Sequence[str]) -> Keys:
    """What the .ctl says. `fleets` names the gears that fish, in the file's order."""
    numbers = _Numbers(control["ctl"])
    keys = _leading(numbers)
    keys |= _ages(numbers, control, fleets)
    keys |= _selectivity(numbers, len(control["gears"]), fleets)
    keys |= _catchability(numbers, control["surveys"])
    numbers.only(0, "the switch for fitting mean weights")
    numbers.row(numbers.whole("the number of mean-weight series", 0, 99), "their SDs")
    keys |= _controls(numbers)
    numbers.whole(f"the end mark after {_CONTROLS} controls", 999, 999)
    return keys


def _leading(numbers: _Numbers) -> Keys:
    numbers.whole("the number of leading parameters", len(LEADING), len(LEADING))
    keys: dict[str, Any] = {}
    for name in LEADING:
        value, lower, upper, phase = numbers.row(4, f"the start, bounds and phase of {name}")
        kind = numbers.whole(f"the prior type of {name}", 0, 4)
        first, second = numbers.row(2, f"the prior of {name}")
        table: Keys = {"value": value, "fixed": phase <= 0}
        if phase > 0:
            lower = max(lower, 0.0) if kind in (2, 4) else lower
            if not (lower <= value <= upper and lower < upper):
                numbers.fault(f"{name} starts at {value:g}, outside its bounds. Change either")
            if kind and (second <= 0 or (kind > 2 and first <= 0)):
                numbers.fault(f"the prior of {name} needs numbers above zero. Correct p1 or p2")
            margin = _INSIDE * (upper - lower)
            table["value"] = min(max(value, lower + margin), upper - margin)
            table |= {"bounds": [lower, upper], "prior": _prior(kind, first, second, lower, upper)}
        keys |= {f"parameters.{name}.{key}": each for key, each in table.items()}
    return keys


def _prior(kind: int, first: float, second: float, lower: float, upper: float) -> Keys:
    match kind:
        case 1:
            return {"distribution": "normal", "mean": first, "sd": second}
        case 2:
            return {"distribution": "lognormal", "median": exp(first), "sd": second}
        case 3:
            share, width = first / (first + second), upper - lower
            sd = width * sqrt(share * (1 - share) / (first + second + 1))
            return {"distribution": "beta", "mean": lower + width * share, "sd": sd}
        case 4:
            return {"distribution": "gamma", "mean": first / second, "sd": sqrt(first) / second}
    return {"distribution": "uniform"}


def _ages(numbers: _Numbers, control: Mapping[str, Any], fleets: Sequence[str]) -> Keys:
    gears = control["age_gears"]
    if len(set(filter(None, gears))) < len(list(filter(None, gears))):
        raise InputError(
            f"{control['file']} has two age series of one gear, which the model iscam does not "
            "support. Join them."
        )
    numbers.row(len(gears), "the gear of each age series")
    for series, _ in enumerate(gears, 1):
        numbers.only(1, f"the likelihood of age series {series}", _AGE_LIKELIHOODS)
    minima = dict.fromkeys(fleets, 0.02)
    for series, gear in enumerate(gears, 1):
        minimum = numbers.take("the minimum proportions")
        if not 0 <= minimum < 0.5:
            numbers.fault(f"the minimum proportion of series {series} is {minimum:g}. Use 0 to 0.5")
        minima |= {fleets[gear - 1]: minimum} if gear else {}
    numbers.row(len(gears), "the constants added to proportions")
    for what in ("the age variance", "phi1", "phi2", "the degrees of freedom"):
        for series, _ in enumerate(gears, 1):
            if numbers.take(f"the phases of {what}") > 0:
                option = f"{what} of age series {series} is estimated"
                numbers.unsupported(option, "Give it a negative phase")
    numbers.whole("the mark after the age controls", -12345, -12345)
    return {"parameters.age_minimum.value": _one_or_each(minima)}


def _selectivity(numbers: _Numbers, n_gears: int, fleets: Sequence[str]) -> Keys:
    gears, kinds, held = range(1, n_gears + 1), [], []
    for gear in gears:
        kind = numbers.take("the selectivity types")
        kinds.append(kind)
        if kind not in (_LOGISTIC, _FIXED_LOGISTIC):
            name = _SELECTIVITIES.get(int(kind), "unknown")
            option = f"the selectivity type of gear {gear} is {kind:g} ({name})"
            numbers.unsupported(option, "Use 1 (logistic) or 6 (fixed logistic)")
    keys: Keys = {}
    for name, what in {"a50": "age at 50% selectivity", "spread": "selectivity spread"}.items():
        starts = {f: log(numbers.positive(f"the {what} of {f}")) for f in fleets}
        numbers.row(n_gears - len(fleets), f"the {what} of the surveys")
        keys[f"parameters.selectivity_log_{name}.value"] = starts
    numbers.row(2 * n_gears, "the selectivity nodes")
    for gear, kind in zip(gears, kinds, strict=True):
        phase = numbers.take("the selectivity phases")
        if phase < 0 and phase != -gear:
            option = f"gear {gear} mirrors the selectivity of gear {-phase:g}"
            numbers.unsupported(option, f"Give it a positive phase, or {-gear} to fix it")
        if gear <= len(fleets) and phase > 0 and kind == _FIXED_LOGISTIC:
            option = f"gear {gear} has a fixed selectivity (type 6) and a positive phase"
            numbers.unsupported(option, f"Use type 1, or the phase {-gear}")
        held += [fleets[gear - 1]] if gear <= len(fleets) and phase <= 0 else []
    numbers.row(3 * n_gears, "the selectivity penalties")
    for gear in gears:
        numbers.only(1, f"the number of selectivity time blocks of gear {gear}")
    numbers.row(n_gears, "the first year of each selectivity block")
    return keys | {
        f"parameters.selectivity_log_{n}.fixed": held or False for n in ("a50", "spread")
    }


def _catchability(numbers: _Numbers, surveys: Sequence[Mapping[str, Any]]) -> Keys:
    numbers.whole("the number of surveys", len(surveys), len(surveys))
    has_prior = []
    for survey, _ in enumerate(surveys, 1):
        kind = numbers.whole(f"the prior type for q of survey {survey}", 0, 2)
        if kind == 2:
            numbers.unsupported(f"q of survey {survey} is a random walk (type 2)", "Use 0 or 1")
        has_prior.append(kind == 1)
    means, keys = numbers.row(len(surveys), "the prior means of ln q"), {}
    for series, mean, is_normal in zip(surveys, means, has_prior, strict=True):
        sd = (numbers.positive if is_normal else numbers.take)("the prior SD of ln q")
        if series["name"]:
            prior = {"median": exp(mean), "sd": sd} if is_normal else None
            keys[f"surveys.{series['name']}.q"] = prior
    return keys


def _controls(numbers: _Numbers) -> Keys:
    numbers.take("control 1")
    numbers.only(1, "control 2, the recruitment curve,", {2: "Ricker"})
    numbers.take("control 3")
    keys: Keys = {"parameters.catch_sd.value": numbers.positive("control 4, the SD of catch,")}
    numbers.only(0, "control 5, the switch for an unfished start,")
    numbers.only(1, "control 6, the power on fecundity (maternal effects),")
    keys["iscam.usual_f"] = numbers.positive("control 7, the mean F,")
    numbers.take("control 8")
    keys["iscam.usual_f_sd"] = numbers.positive("control 9, the SD of mean F,")
    if numbers.take("control 10") > 0:
        keys["mortality.by_year"] = "spline"
        keys["parameters.mortality_sd.value"] = numbers.positive("control 11, the SD of M,")
        keys["iscam.mortality_nodes"] = numbers.whole("control 12, the number of M nodes", 2, 200)
    else:
        keys["mortality.by_year"] = "constant"
        numbers.row(2, "controls 11 and 12")
    keys["iscam.spawning_time"] = share = numbers.take("control 13")
    if not 0 <= share <= 1:
        numbers.fault(f"control 13, the mortality before spawning, is {share:g}. Use 0 to 1")
    numbers.only(0, "control 14, the number of prospective years dropped from the start,")
    numbers.row(_CONTROLS - 14, f"controls 15 to {_CONTROLS}")
    return keys


def projection_keys(control: Mapping[str, Any]) -> Keys:
    """What the .pfc says. Its recent years are counted back from the data file's last year."""
    numbers = _Numbers(control["pfc"])
    catches = numbers.row(numbers.whole("the number of catches", 1, 1000), "the catches")
    if min(catches) < 0:
        numbers.fault("a catch is negative. Give thousand tonnes, zero or more")
    count = numbers.whole("the number of control options", 4, 99)
    numbers.row(2, "the years for natural mortality")
    first = numbers.whole("the first year for mean weights", control["years"][0], 9999)
    last = numbers.whole("the last year for mean weights", first, 9999)
    numbers.row(count - 4, "the other control options")
    numbers.whole("the end mark", -999, -999)
    return {
        "iscam.catches_t": [round(1000 * catch, 6) for catch in catches],
        "forecast.recent_years": last - first + 1,
        "iscam.years_after_recent": max(control["years"][1] - last, 0),
    }


def last_recent_year(control: Mapping[str, Any]) -> int:
    """As a valid .pfc states it."""
    numbers = control["pfc"]["numbers"]
    return int(numbers[int(numbers[0]) + 5])


def _one_or_each(values: dict[str, float]) -> float | dict[str, float]:
    return values if len(set(values.values())) > 1 else next(iter(values.values()))
