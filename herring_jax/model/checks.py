"""Faults of a model file that lie between its keys. They are found before anything compiles."""

from collections.abc import Iterable, Iterator
from math import inf, isclose

from herring_jax.inference.scales import Range
from herring_jax.model.catalogue import CATALOGUE, SURVEYS, Kind, fleets_with, used_by
from herring_jax.model.spec import Model, Parameter, Prior, year_span
from herring_jax.wording import suggest


def faults(model: Model) -> list[str]:
    """Every fault, each as a line that starts with its key."""
    found = list(_option_faults(model))
    if found:
        return found
    used = used_by(model)
    for name, parameter in model.parameters.items():
        if name not in CATALOGUE:
            found.append(f"parameters.{name} is not a parameter. {suggest(name, CATALOGUE)}")
            continue
        own = [*_label_faults(name, parameter, model), *_value_faults(CATALOGUE[name], parameter)]
        if name in used:
            own.extend(_gaps(name, parameter, model))
        found.extend(f"parameters.{name}.{fault}" for fault in own)
    found.extend(
        f"parameters.{name} is missing, and the options chosen need it. Add a table "
        f"[parameters.{name}] with a value and a prior; `herring models NAME` shows examples."
        for name, kind in used.items()
        if name not in model.parameters and not kind.process
    )
    return found


def _option_faults(model: Model) -> Iterator[str]:
    shares = [fleet.mortality_share for fleet in model.fleets.values()]
    if model.family == "easm":
        if model.availability is None:
            yield 'availability is missing. EASM needs [availability] with form = "logistic".'
        if None in shares or not isclose(sum(filter(None, shares)), 1.0):
            yield f"fleets.*.mortality_share must be given and sum to 1, but they are {shares}."
        if model.catch.exact:
            yield "catch.exact is for NASM only. In EASM, make parameters.catch_sd small."
    else:
        if model.availability is not None:
            yield "availability is for EASM only. Remove it; in NASM selectivity stands for it."
        if any(shares):
            yield "fleets.*.mortality_share is for EASM only. Remove it."
        for name in fleets_with("selectivity_at_age", model):
            yield f'fleets.{name}.selectivity = "age" is for EASM only. Try "domed".'
    sources = {"ages": model.fleets, "catch": model.fleets, "index": SURVEYS}
    for section, labels in sources.items():
        choice = getattr(model, section).likelihood
        if isinstance(choice, dict) and set(choice) != set(labels):
            yield (
                f"{section}.likelihood names {', '.join(choice)}. Give one likelihood for all, "
                f"or one for each of {', '.join(labels)}."
            )


def _tables(parameter: Parameter) -> dict[str, Iterable[str | int]]:
    """The keys of the parameter that are given label by label."""
    prior = parameter.prior or Prior(distribution="none")
    keys = {"value": parameter.value, "fixed": parameter.fixed}
    keys |= {f"prior.{name}": getattr(prior, name) for name in ("mean", "median", "sd")}
    return {key: labels for key, labels in keys.items() if isinstance(labels, dict | list)}


def _label_faults(name: str, parameter: Parameter, model: Model) -> Iterator[str]:
    dims = CATALOGUE[name].dims
    names = [*(model.fleets if "fleet" in dims else ()), *(SURVEYS if "survey" in dims else ())]
    for key, labels in _tables(parameter).items():
        if not dims:
            yield f"{key} has labels, but this is a single parameter. Give one value."
            continue
        for label in map(str, labels):
            if label not in names and not ({"age", "year"} & set(dims) and _is_span(label)):
                hint = suggest(label, names) if names else ""
                yield f"{key} has {label!r}, which is no {' or '.join(dims)}. {hint}".strip()


def _is_span(label: str) -> bool:
    try:
        return bool(year_span(label))
    except ValueError:
        return False


def _numbers(given: float | dict[str, float] | None) -> list[float]:
    if given is None:
        return []
    return list(given.values()) if isinstance(given, dict) else [given]


def _describe(limits: Range) -> str:
    lower, upper = limits
    return f"above {lower:g}" if upper == inf else f"between {lower:g} and {upper:g}"


def _value_faults(kind: Kind, parameter: Parameter) -> Iterator[str]:
    lower, upper = kind.range
    bounds = parameter.bounds or kind.range
    if bounds[0] < lower or bounds[1] > upper:
        yield f"bounds = {list(bounds)} must lie {_describe(kind.range)}."
    for value in _numbers(parameter.value):
        if not lower < value < upper:
            yield f"value = {value:g} is out of range: it must be {_describe(kind.range)}."
        elif not bounds[0] <= value <= bounds[1]:
            yield f"value = {value:g} is outside bounds = {list(bounds)}. Change one of them."
    if parameter.prior is not None:
        yield from _prior_faults(kind, parameter, parameter.prior)


def _prior_faults(kind: Kind, parameter: Parameter, prior: Prior) -> Iterator[str]:
    lower, upper = kind.range
    family = prior.distribution
    if kind.process:
        yield "prior is not allowed: the model's own process gives this density. Remove it."
    elif family in ("lognormal", "gamma") and lower < 0:
        yield f"prior cannot be {family}, as this parameter may be negative. Use normal."
    elif family in ("logit-normal", "beta") and upper == inf:
        yield f"prior cannot be {family}, as this parameter has no upper limit. Use another."
    elif family == "uniform" and parameter.bounds is None and upper == inf:
        yield "prior is uniform, which needs bounds. Add bounds = [lower, upper]."
    elif family != "normal":
        key = "median" if prior.mean is None else "mean"
        for centre in _numbers(getattr(prior, key)):
            if not lower < centre < upper:
                yield f"prior.{key} = {centre:g} must be {_describe(kind.range)}."
            elif family == "beta":
                widest = ((centre - lower) * (upper - centre)) ** 0.5
                if max(_numbers(prior.sd)) >= widest:
                    yield f"prior.sd must be under {widest:.3g} for a beta with mean {centre:g}."


def _gaps(name: str, parameter: Parameter, model: Model) -> Iterator[str]:
    """What a parameter in use still needs."""
    kind = CATALOGUE[name]
    if parameter.value is None and not kind.automatic:
        yield "value is missing. Give the start, or the value to hold."
    elif parameter.value is None and parameter.fixed and kind.range[0] > -inf:
        yield "value is missing. Give the value to hold."
    if parameter.prior is None and parameter.fixed is not True and not kind.process:
        yield (
            "prior is missing, and a free parameter needs one. For plain maximum likelihood, "
            'write prior = { distribution = "none" }.'
        )
    if kind.dims in (("fleet",), ("survey",)):
        needed = fleets_with(name, model) or SURVEYS
        for key, labels in _tables(parameter).items():
            if key != "fixed" and (absent := [label for label in needed if label not in labels]):
                yield f"{key} has nothing for {', '.join(absent)}. Add it."
