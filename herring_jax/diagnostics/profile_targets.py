"""From the names that a user asks to profile to the elements of each model, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from herring_jax import units
from herring_jax.assessment.solve import Task
from herring_jax.diagnostics.pinned_biomass import BIOMASSES
from herring_jax.errors import InputError
from herring_jax.model.layout import element_names
from herring_jax.model.parameters import Slot
from herring_jax.wording import some_of, suggestion

Profiles = str | Iterable[str] | Mapping[str, Sequence[float] | None]


@dataclass(frozen=True)
class Target:
    """What one profile runs over. A biomass has no slot or place."""

    name: str
    values: tuple[float, ...] | None
    slot: Slot | None = None
    place: int = -1


def find_targets(tasks: Sequence[Task], profiles: Profiles) -> list[list[Target]]:
    """Each task's targets. A name need only be in one of the models."""
    if not isinstance(profiles, Mapping):
        profiles = dict.fromkeys([profiles] if isinstance(profiles, str) else profiles)
    found: list[dict[str, Target]] = [{} for _ in tasks]
    for name, values in profiles.items():
        matches = [_matching(task, str(name), _numbers(name, values)) for task in tasks]
        if not any(matches):
            raise InputError(_unknown(tasks, str(name)))
        for own, targets in zip(found, matches, strict=True):
            own |= {target.name: target for target in targets}
    return [list(own.values()) for own in found]


def bounds_of(task: Task, target: Target) -> tuple[float, float]:
    parameters = task.problem.parameters
    lower, upper = parameters.natural(parameters.bounds())[:, target.place]
    return float(f"{lower:.12g}"), float(f"{upper:.12g}")


def _numbers(name: str, values: Sequence[float] | None) -> tuple[float, ...] | None:
    if values is None:
        return None
    try:
        numbers = np.unique(np.asarray(values, float))
    except (TypeError, ValueError):
        numbers = np.array([])
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"The profile of {name} has the values {values!r}. Give finite numbers.")
    return tuple(numbers.tolist())


def _key(name: str) -> str:
    return name.replace(" ", "").casefold()


def _elements(task: Task) -> list[Target]:
    """The free elements, and the fixed ones that do not run over years."""
    parameters, stated = task.problem.parameters, task.model.parameters
    names = element_names(parameters, task.stock, task.model)
    return [
        Target(names[place], None, slot, place)
        for slot in parameters.slots
        for place in range(slot.span.start, slot.span.stop)
        if parameters.is_free[place]
        or (not slot.is_yearly and slot.name in stated and stated[slot.name].fixed)
    ]


def _matching(task: Task, name: str, values: tuple[float, ...] | None) -> list[Target]:
    if _key(name) in BIOMASSES:
        _check_within(name, values, (0.0, np.inf), task)
        for value in values or ():
            units.BIOMASS_T.read(value, f"A value in the profile of {name}")
        return [Target(_key(name), values)]
    elements = _elements(task)
    if _key(name) == "natural_mortality" and any(each.name == "log_M" for each in elements):
        _check_within(name, values, (0.0, np.inf), task)
        return _matching(task, "log_M", values and tuple(np.log(values).tolist()))
    chosen = [each for each in elements if _key(each.name) == _key(name)]
    if not chosen:
        whole = [each for each in elements if each.name.startswith(_key(name) + "[")]
        chosen = [each for each in whole if task.problem.parameters.is_free[each.place]] or whole
        if chosen and chosen[0].slot and chosen[0].slot.is_yearly:
            raise InputError(
                f"{name} has a value for each year. Name one to profile, such as {chosen[-1].name}."
            )
    for each in chosen:
        _check_within(each.name, values, bounds_of(task, each), task)
    return [Target(each.name, values, each.slot, each.place) for each in chosen]


def _check_within(
    name: str, values: tuple[float, ...] | None, bounds: tuple[float, float], task: Task
) -> None:
    if outside := [value for value in values or () if not bounds[0] < value < bounds[1]]:
        raise InputError(
            f"The profile of {name} reaches {some_of(outside)}. In {task.model.name}, give values "
            f"between {bounds[0]:g} and {bounds[1]:g}, the ends left out."
        )


def _unknown(tasks: Sequence[Task], name: str) -> str:
    known = {each.slot.name for task in tasks for each in _elements(task) if each.slot}
    close = suggestion(name, [*known, *BIOMASSES], likeness=0.6)
    hint = f" Did you mean {close}?" if close and "[" not in name else ""
    return (
        f"There is no {name} to profile.{hint} Use current_biomass, forecast_biomass, a row of "
        f"parameters.csv such as q[surface], or one of {', '.join(sorted(known))}."
    )
