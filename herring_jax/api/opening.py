"""`open_run`: a saved result, as the object that it was."""

from importlib import import_module
from pathlib import Path
from typing import Any

from herring_jax.assessment.run_folder import read_manifest, read_tree
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST

_KINDS = {
    "diagnosis": "api.diagnosis_result:Diagnosis",
    "experiment": "api.experiment_result:Experiment",
    "fit": "api.fit_result:Fit",
    "mse": "api.closed_loop_result:ClosedLoop",
    "posterior": "api.posterior_result:Posterior",
}
"""The class that reopens each kind of run, through its `_reopen(manifest, trees)`."""


def open_run(folder: str | Path) -> Any:
    """The results saved in a run folder, as the same kind of object. Nothing is refitted."""
    folder = Path(folder)
    if folder.name == MANIFEST and folder.is_file():
        folder = folder.parent
    manifest = read_manifest(folder)
    try:
        module, name = _KINDS[manifest["kind"]].split(":")
        names = [Path(name).name for name in manifest["files"] if name.endswith(".nc")]
        trees = {name: read_tree(folder / name) for name in names}
        return getattr(import_module(f"herring_jax.{module}"), name)._reopen(manifest, trees)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"The run in {folder} is damaged or incomplete ({error!r}). Restore it from a copy, "
            "or run it again."
        ) from error
