"""The run folder: tables for people, and run.json with netCDF files for `open_run`."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from herring_jax.errors import InputError
from herring_jax.files import netcdf
from herring_jax.files.folder import FORMAT, MANIFEST, REPORT, publish
from herring_jax.files.provenance import checksum, note_source
from herring_jax.files.text import write_csv

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class Contents:
    """What a result writes. A result that builds on another adds its own with `|`.

    `files` holds whatever is neither a table nor a tree, such as figures and workbooks.
    """

    manifest: dict[str, Any]
    tables: dict[str, "pd.DataFrame"]
    trees: dict[str, "xr.DataTree"] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)

    def __or__(self, more: "Contents") -> "Contents":
        return Contents(
            self.manifest | more.manifest,
            self.tables | more.tables,
            self.trees | more.trees,
            self.files | more.files,
        )


def write_run(folder: str | Path, contents: Contents, report: str | None = None) -> None:
    """Write everything with its record, or nothing if interrupted."""
    order = {name: netcdf.order_of(tree) for name, tree in contents.trees.items()}
    with publish(folder, contents.manifest | ({"order": order} if order else {})) as staging:
        for name, table in contents.tables.items():
            write_csv(table, staging / name)
        for name, tree in contents.trees.items():
            (staging / name).write_bytes(netcdf.to_bytes(tree))
        for name, content in contents.files.items():
            (staging / name).write_bytes(content)
        if report is not None:
            (staging / REPORT).write_text(report, encoding="utf-8")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {MANIFEST}. Name one that has.")
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        newer = manifest["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or run it again.") from error
    if newer:
        raise InputError(
            f"{path} has format {manifest['format']}, and this release reads up to {FORMAT}. "
            "Upgrade herring-jax."
        )
    return manifest


def read_tree(path: Path, manifest: dict[str, Any]) -> "xr.DataTree":
    """One of a run's netCDF files, whole. Runs of format 1 have no checksums."""
    try:
        content = path.read_bytes()
        if manifest.get("checksums", {}).get(path.name) not in (None, checksum(content)):
            raise ValueError("its checksum has changed")
        note_source(path, content)
        return netcdf.from_bytes(content, manifest.get("order", {}).get(path.name))
    except MemoryError:
        raise
    except Exception as error:  # HDF5 raises errors of any kind, by where the damage lies.
        raise InputError(f"{path} is missing or damaged. Restore it, or run it again.") from error
