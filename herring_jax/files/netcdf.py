"""Trees of arrays as netCDF, made and read in memory.

On a file, HDF5 crashes if the disk fills, and needs locks that some network disks lack.
"""

import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

Order = dict[str, list[str]]
"""The names in each group. A file made in memory lists them by the alphabet."""

_LEAST_BYTES_TO_COMPRESS = 2**16
_ONE_THREAD = threading.Lock()


def to_bytes(tree: "xr.DataTree") -> memoryview:
    """Large arrays are compressed, without loss."""
    compressed = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {
        group.path: {
            name: compressed
            if each.nbytes > _LEAST_BYTES_TO_COMPRESS and each.dtype.kind in "fi"
            else {}
            for name, each in group.to_dataset(inherit=False).variables.items()
        }
        for group in tree.subtree
    }
    with _ONE_THREAD:
        return tree.to_netcdf(engine="netcdf4", encoding=encoding)


def order_of(tree: "xr.DataTree") -> Order:
    return {
        group.path: list(map(str, group.to_dataset(inherit=False).variables))
        for group in tree.subtree
    }


def from_bytes(content: bytes, order: Order | None = None) -> "xr.DataTree":
    import xarray as xr

    with _ONE_THREAD, xr.open_datatree(content, engine="netcdf4") as opened:
        tree = opened.load()
    if order is None:
        return tree
    groups = {group.path: group.to_dataset(inherit=False) for group in tree.subtree}
    return xr.DataTree.from_dict({path: _in_order(groups[path], order[path]) for path in order})


def _in_order(dataset: "xr.Dataset", names: list[str]) -> "xr.Dataset":
    import xarray as xr

    variables = {name: dataset.variables[name] for name in names}
    coords = {name: variables.pop(name) for name in names if name in dataset.coords}
    return xr.Dataset(variables, coords, dataset.attrs)
