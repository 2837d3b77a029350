"""Estimates as a run folder holds them: one dataset for all fits, in this format or format 1.

netCDF takes time for each variable, not for each number, so one dataset with a `fit` axis is
written and read many times faster than a group for each assessment. Shorter axes are padded.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from herring_jax.assessment.main_index import with_main_index
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import SPAWN_SURVEYS
from herring_jax.model.observations import maturity_of

_FILLERS = {"f": np.nan, "U": "", "O": ""}


def stack(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    """Axis DIM gets `DIM_label(fit, DIM)` and `DIM_count(fit)`; `holds` lists a fit's variables."""
    examples = {str(name): each for dataset in datasets for name, each in dataset.variables.items()}
    dims = dict.fromkeys(dim for each in examples.values() for dim in each.dims)
    counts = {dim: [dataset.sizes.get(dim, 0) for dataset in datasets] for dim in dims}
    stacked: dict[str, Any] = {
        f"{dim}_count": (("fit",), np.array(count)) for dim, count in counts.items()
    }
    for name, example in examples.items():
        shape = (len(datasets), *(max(counts[dim]) for dim in example.dims))
        is_text = example.dtype.kind in "UO"
        values = np.full(
            shape, _FILLERS.get(example.dtype.kind, 0), object if is_text else example.dtype
        )
        for row, dataset in enumerate(datasets):
            if (own := dataset.variables.get(name)) is not None:
                values[row, ...][tuple(map(slice, own.shape))] = own.values
        stacked[f"{name}_label" if name in dims else name] = (("fit", *example.dims), values)
    holds = [" ".join(map(str, dataset.variables)) for dataset in datasets]
    return xr.Dataset(stacked | {"holds": (("fit",), np.array(holds, object))})


def unstack(stacked: xr.Dataset) -> list[xr.Dataset]:
    datasets, known = [], stacked.variables
    for row, names in enumerate(known["holds"].values):
        variables = {}
        for name in str(names).split():
            padded = known[f"{name}_label" if name in stacked.dims else name]
            dims = padded.dims[1:]
            counts = (known[f"{dim}_count"].values[row] for dim in dims)
            values = padded.values[row, ...][(*map(slice, counts), ...)]  # type: ignore[arg-type]
            variables[name] = (dims, values.astype(str) if padded.dtype.kind == "O" else values)
        datasets.append(xr.Dataset(variables))
    return datasets


def upgraded(assessment: Assessment) -> Assessment:
    """Format 1 had one index a year. What it holds is left as it is."""
    stock, model, old = assessment.stock, assessment.model, assessment.estimates
    if "survey_observed" in old:
        return assessment
    is_own = np.array([~stock.is_dive, stock.is_dive])
    names = {"observed": "observed_t", "predicted": "predicted_t", "error_sd": "error_sd"}
    added: dict[str, Any] = {
        f"survey_{name}": (("survey", "year"), np.where(is_own, old[f"index_{was}"], np.nan))
        for name, was in names.items()
    }
    maturity = np.broadcast_to(maturity_of(stock, model), old["numbers"].shape)
    added["maturity"] = (("age", "year"), maturity)
    new = with_main_index(stock, model, old.assign_coords(survey=list(SPAWN_SURVEYS)).assign(added))
    return replace(assessment, estimates=new.assign(old.data_vars))
