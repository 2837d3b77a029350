"""The run folder: tables for people, and run.json with netCDF files for `open_run`."""

import json
import platform
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from herring_jax import __version__
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST, publish
from herring_jax.files.text import write_csv

FORMAT = 1

_PACKAGES = ("jax", "jaxlib", "jaxopt", "equinox", "numpyro", "arviz", "numpy", "xarray")


@dataclass(frozen=True)
class Contents:
    """What a result writes. A result that builds on another adds its own with `|`."""

    manifest: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    trees: dict[str, xr.DataTree]

    def __or__(self, more: "Contents") -> "Contents":
        return Contents(
            self.manifest | more.manifest, self.tables | more.tables, self.trees | more.trees
        )


def write_run(folder: str | Path, contents: Contents, report: str | None) -> None:
    """Write everything, or nothing if interrupted."""
    with publish(folder) as staging:
        for name, table in contents.tables.items():
            write_csv(table, staging / name)
        for name, tree in contents.trees.items():
            tree.to_netcdf(staging / name, engine="h5netcdf")
        if report is not None:
            (staging / "report.html").write_text(report, encoding="utf-8")
        versions = {"herring-jax": __version__, "python": platform.python_version()}
        manifest = {
            "format": FORMAT,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": versions | {name: version(name) for name in _PACKAGES},
            "files": sorted(path.name for path in staging.iterdir()),
            **contents.manifest,
        }
        lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in manifest.items())
        (staging / MANIFEST).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {MANIFEST}. Name one that has.")
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        newer = manifest["format"] > FORMAT
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or run it again.") from error
    if newer:
        raise InputError(
            f"{path} has format {manifest['format']}, and this release reads up to {FORMAT}. "
            "Upgrade herring-jax."
        )
    return manifest


def read_tree(path: Path) -> xr.DataTree:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged. Restore it, or run it again.") from error
