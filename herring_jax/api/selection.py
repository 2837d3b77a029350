"""Choosing stocks and models from posteriors that are in memory or in run folders."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from herring_jax.api.opening import open_run
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import read_manifest
from herring_jax.data.names import canonical_stock
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST, check_writable

if TYPE_CHECKING:
    from herring_jax.api.posterior_result import Posterior


class Member(NamedTuple):
    posterior: "Posterior"
    assessment: Assessment


def as_posterior(given: Any) -> "Posterior":
    """A posterior, opened first if it is a folder."""
    is_path = isinstance(given, str | os.PathLike)
    result = open_run(given) if is_path else given
    if not hasattr(result, "_points"):
        raise InputError(
            f"{given if is_path else 'This'} is a {type(result).__name__}, with no posterior "
            "draws. Make some with `herring sample` or `hj.sample`."
        )
    return result


def members_of(
    posteriors: Any, stocks: Iterable[str] | None = None, models: Iterable[str] | None = None
) -> list[Member]:
    """Each stock and model of one or several posteriors, or only those named."""
    is_one = isinstance(posteriors, str | os.PathLike) or hasattr(posteriors, "assessments")
    opened = [as_posterior(each) for each in ([posteriors] if is_one else posteriors)]
    members = [Member(posterior, each) for posterior in opened for each in posterior]
    for what, wanted in {"stock": stocks, "model": models}.items():
        names = [getattr(member.assessment, what).name for member in members]
        asked = [wanted] if isinstance(wanted, str) else list(wanted or [])
        keys = {(canonical_stock(n) if what == "stock" else n).casefold(): n for n in asked}
        if absent := [name for key, name in keys.items() if key not in map(str.casefold, names)]:
            raise InputError(
                f"There is no posterior for {what} {absent[0]}. Choose from "
                f"{', '.join(dict.fromkeys(names))}."
            )
        if keys:
            members = [m for m, n in zip(members, names, strict=True) if n.casefold() in keys]
    labels = [member.assessment.label for member in members]
    if not labels:
        raise InputError("No posterior was given. Name the folder of a `herring sample` run.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"Two of the posteriors are for {repeated[0]}. Leave one out, or sample it again "
            "under another model name."
        )
    return members


def narrowed(given: Any, stocks: Iterable[str] | None, models: Iterable[str] | None) -> "Posterior":
    """One posterior, with only the stocks and models named."""
    posterior = as_posterior(given)
    kept = tuple(member.assessment for member in members_of(posterior, stocks, models))
    return replace(posterior, assessments=kept, trees=tuple(map(posterior._tree, kept)))


def check_spares_runs(folder: str | Path, kind: str) -> None:
    """Refuse an output folder that holds a run of another kind, which would be displaced."""
    check_writable(folder)
    record = read_manifest(Path(folder)) if Path(folder, MANIFEST).is_file() else {}
    if record.get("kind") != kind and any(name.endswith(".nc") for name in record.get("files", ())):
        raise InputError(
            f"{folder} holds a run, and these results would displace it. Name another folder, "
            f"such as {Path(folder, kind)}."
        )
