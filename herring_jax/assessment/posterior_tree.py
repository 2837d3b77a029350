"""Draws as the labelled groups that arviz reads, and coordinates back from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from herring_jax.assessment.estimates import coordinates, labelled
from herring_jax.assessment.solve import Task
from herring_jax.inference import scales
from herring_jax.model.catalogue import used_by
from herring_jax.model.layout import axes
from herring_jax.model.parameters import Slot
from herring_jax.model.quantities import DIMS

SAMPLE = ("chain", "draw")
_PLACES = {"ages": "sample", "catch": "fishery", "index": "survey_year"}


def _free(task: Task, slot: Slot) -> np.ndarray:
    return np.asarray(task.problem.parameters.is_free[slot.span]).reshape(slot.shape)


def _by_chain(values: np.ndarray, chains: int) -> np.ndarray:
    return values.reshape(chains, -1, *values.shape[1:])


def _numbered(dataset: xr.Dataset, every: int = 1) -> xr.Dataset:
    sizes = dataset.sizes
    return dataset.assign_coords(chain=range(sizes["chain"]), draw=every * np.arange(sizes["draw"]))


def parameter_group(task: Task, computed: Mapping[str, Any], chains: int) -> xr.Dataset:
    """Free parameters and derived quantities. Nothing in it is constant or missing.

    A parameter that is free along whole axes has those axes. Any other has one axis of its own,
    NAME_at, with labels such as `seine, 1975`.
    """
    coords, kinds = coordinates(task), used_by(task.model)
    working, variables = _by_chain(computed["working"], chains), {}
    for slot in task.problem.parameters.slots:
        free = _free(task, slot)
        if not free.any():
            continue
        values = scales.to_natural(working[..., slot.span][..., free.ravel()], slot.range)
        labels = axes(slot.name, kinds[slot.name], task.stock, task.model, len(task.stock.years))
        shape = tuple(map(len, labels.values()))
        if free.sum() == np.prod(shape) and all(
            labels[d] == list(coords.get(d, ())) for d in labels
        ):
            variables[slot.name] = ((*SAMPLE, *labels), values.reshape(*values.shape[:2], *shape))
            continue
        places = [
            [axis[i] for axis, i in zip(labels.values(), at, strict=True)]
            for at in np.argwhere(free)
        ]
        coords[f"{slot.name}_at"] = [
            p[0] if len(p) == 1 else ", ".join(map(str, p)) for p in places
        ]
        variables[slot.name] = ((*SAMPLE, f"{slot.name}_at"), values)

    parameter_names = {slot.name for slot in task.problem.parameters.slots}
    for name, values in computed["headline"].items():
        dims = (*SAMPLE, *DIMS.get(name, ()))
        values = labelled(task, _by_chain(values, chains), dims).values
        if name not in parameter_names and not (values == values[0, 0]).all():
            variables[name] = (dims, values)
    used = {dim for dims, _ in variables.values() for dim in dims}
    return _numbered(
        xr.Dataset(variables, {d: labels for d, labels in coords.items() if d in used})
    )


def points(task: Task, group: xr.Dataset) -> np.ndarray:
    """The coordinates (draw, parameter) of a `parameter_group`, chain after chain."""
    parameters = task.problem.parameters
    count = group.sizes["chain"] * group.sizes["draw"]
    working = np.tile(parameters.initial, (count, 1))
    for slot in parameters.slots:
        at = slot.offset + np.flatnonzero(_free(task, slot))
        if at.size:
            working[:, at] = scales.to_working(
                group[slot.name].values.reshape(count, -1), slot.range
            )
    return parameters.coordinates(working)


def _observed_at(task: Task) -> dict[str, tuple[Any, np.ndarray, np.ndarray]]:
    """For each source: the row and column of each observation, its fleet or survey, and its year.

    Where no year has two surveys, a year alone names an observation.
    """
    seen, labels = task.problem.observed, coordinates(task)
    found: dict[str, Any] = {}
    for name, mask in {"ages": seen.has_ages, "catch": seen.has_catch}.items():
        rows, columns = np.nonzero(mask)
        found[name] = ((rows, columns), np.array(labels["fleet"])[rows], task.stock.years[columns])
    columns, rows = np.nonzero(np.transpose(seen.has_index))
    names = np.array(labels["survey"])[rows] if len(set(columns)) < len(rows) else [""] * len(rows)
    found["index"] = ((rows, columns), np.array(names), task.stock.years[columns])
    if task.problem.structure.exact_catch or not seen.has_catch.any():
        del found["catch"]
    return found


def likelihood_group(task: Task, by_source: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """One variable over all observations, so that `arviz.loo` needs no arguments."""
    places = _observed_at(task)
    values = np.hstack([by_source[name][:, at[0], at[1]] for name, (at, _, _) in places.items()])
    rows = [(n, f, y) for n, (_, *labels) in places.items() for f, y in zip(*labels, strict=True)]
    source, fleet, year = map(np.array, zip(*rows, strict=True))
    coords = {
        "observation": [" ".join(str(part) for part in row if part != "") for row in rows],
        "source": ("observation", source),
        "fleet": ("observation", fleet),
        "year": ("observation", year),
    }
    variable = ((*SAMPLE, "observation"), _by_chain(values, chains).astype(np.float32))
    return _numbered(xr.Dataset({"observations": variable}, coords))


def data_group(
    task: Task, by_source: Mapping[str, np.ndarray], lead: tuple[str, ...]
) -> xr.Dataset:
    """Observed or simulated data where there were observations. `lead` names any leading axes."""
    variables, coords = {}, {"age": coordinates(task)["age_bin"]}
    for name, (at, fleet, year) in _observed_at(task).items():
        dim, values = _PLACES[name], by_source[name]
        if name == "ages":
            variables[name] = (
                (*lead, dim, "age"),
                np.moveaxis(values, -2, -1)[..., at[0], at[1], :],
            )
        else:
            variables[name] = ((*lead, dim), values[..., at[0], at[1]])
        if not any(fleet):
            coords[dim] = year
        else:
            coords[dim] = [f"{f}, {y}" for f, y in zip(fleet, year, strict=True)]
            coords |= {f"{dim}_fleet": (dim, fleet), f"{dim}_year": (dim, year)}
    return xr.Dataset(variables, coords)


def observed_group(task: Task) -> xr.Dataset:
    seen = task.problem.observed
    values = {
        "ages": seen.proportions,
        "catch": np.exp(seen.log_catch),
        "index": np.exp(seen.log_index),
    }
    return data_group(task, values, ())  # type: ignore[arg-type]


def predictive_group(
    task: Task, simulated: Mapping[str, np.ndarray], chains: int, every: int = 1
) -> xr.Dataset:
    """Data simulated from every `every`th draw."""
    by_chain = {name: _by_chain(values, chains) for name, values in simulated.items()}
    with np.errstate(over="ignore"):  # A draw from a wide prior can be as good as infinite.
        return _numbered(data_group(task, by_chain, SAMPLE).astype(np.float32), every)
