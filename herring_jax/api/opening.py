"""`open_run`: a saved result, as the object that it was."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.assessment.run_folder import read_manifest, read_tree
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST
from herring_jax.files.provenance import note_source
from herring_jax.files.text import read_csv

_KINDS = {
    "diagnosis": "api.diagnosis_result:Diagnosis",
    "experiment": "api.experiment_result:Experiment",
    "fit": "api.fit_result:Fit",
    "mse": "api.closed_loop_result:ClosedLoop",
    "posterior": "api.posterior_result:Posterior",
    "tune": "api.tuning_result:Tuning",
}
"""The class that reopens each kind of run, through its `_reopen(manifest, trees)`."""


@dataclass(frozen=True, eq=False, repr=False)
class SavedTables(Mapping[str, pd.DataFrame]):
    """A folder of tables alone. `saved["risk"]` is risk.csv, and `record` is run.json."""

    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name.removesuffix(".csv")]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def __repr__(self) -> str:
        return f"Tables from {self.record['kind']}: {', '.join(self)}"


def open_run(folder: str | Path) -> Any:
    """The results saved in a run folder, as the same kind of object. Nothing is refitted.

    A folder of tables alone, as `herring risk` or a batch writes, gives its data frames by name,
    and has the record of how they were made as `.record`.

    Args:
        folder: A run folder, or its run.json.

    Returns:
        What was saved, such as a `Fit` or a `Posterior`.
    """
    folder = Path(folder)
    if folder.name == MANIFEST and folder.is_file():
        folder = folder.parent
    manifest = read_manifest(folder)
    note_source(folder / MANIFEST, (folder / MANIFEST).read_bytes())
    try:
        paths = [folder / Path(name).name for name in manifest["files"]]
        stored = [path for path in paths if path.suffix == ".nc"]
        if manifest["kind"] not in _KINDS and not stored:
            tables = {path.stem: read_csv(path) for path in paths if path.suffix == ".csv"}
            return SavedTables(manifest, tables)
        module, name = _KINDS[manifest["kind"]].split(":")
        trees = {path.name: read_tree(path, manifest) for path in stored}
        return getattr(import_module(f"herring_jax.{module}"), name)._reopen(manifest, trees)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, OSError) as error:
        raise InputError(
            f"The run in {folder} is damaged or incomplete ({error!r}). Restore it from a copy, "
            "or run it again."
        ) from error
