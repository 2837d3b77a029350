"""Many assessments' estimates as one dataset, and back.

netCDF takes time for each variable, not for each number, so one dataset with a `fit` axis is
written and read many times faster than a group for each assessment. Shorter axes are padded.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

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
