"""Choosing stocks and models from results that are in memory or in run folders."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from herring_jax.api.fit_result import Fit
from herring_jax.api.posterior_result import Posterior
from herring_jax.api.saved_runs import open_run
from herring_jax.assessment.ensembles import WEIGHTED
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import read_manifest
from herring_jax.data.names import canonical_stock
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST, check_writable


class Member(NamedTuple):
    posterior: Posterior
    assessment: Assessment


def as_posterior(given: Any) -> Posterior:
    """A posterior, opened first if it is a folder."""
    is_path = isinstance(given, str | os.PathLike)
    result = open_run(Path(given)) if is_path else given
    if not isinstance(result, Posterior):
        raise InputError(
            f"{given if is_path else 'This'} is a {type(result).__name__}, with no posterior "
            "draws. Make some with `herring sample` or `hj.sample`."
        )
    return result


def members_of(
    posteriors: Any,
    stocks: Iterable[str] | None = None,
    models: Iterable[str] | None = None,
    opening: Callable[[Any], Any] = as_posterior,
) -> list[Member]:
    """Each stock and model of one or several posteriors, or only those named."""
    is_one = isinstance(posteriors, str | os.PathLike) or hasattr(posteriors, "assessments")
    opened = [opening(each) for each in ([posteriors] if is_one else posteriors)]
    members = [Member(posterior, each) for posterior in opened for each in posterior]
    kind = "posterior" if all(isinstance(each, Posterior) for each in opened) else "fit"
    for what, wanted in {"stock": stocks, "model": models}.items():
        names = [getattr(member.assessment, what).name for member in members]
        asked = [wanted] if isinstance(wanted, str) else list(wanted or [])
        if what == "model":
            asked = [name for each in asked for name in _member_names(each, members)]
        keys = {(canonical_stock(n) if what == "stock" else n).casefold(): n for n in asked}
        if absent := [name for key, name in keys.items() if key not in map(str.casefold, names)]:
            raise InputError(
                f"There is no {kind} for {what} {absent[0]}. Choose from "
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


def _member_names(name: str, members: list[Member]) -> list[str]:
    """The models that an ensemble's name, or `weighted`, stands for; or else the name itself."""
    models = [member.assessment.model for member in members]
    found = [
        model.name
        for model in models
        if model.ensemble and name.casefold() in (WEIGHTED, model.ensemble.name.casefold())
    ]
    return found or [name]


def narrowed(given: Any, stocks: Iterable[str] | None, models: Iterable[str] | None) -> Fit:
    """One fit or posterior, with only the stocks and models named, and with no forecast."""
    result: Any = open_run(Path(given)) if isinstance(given, str | os.PathLike) else given
    if not isinstance(result, Fit):
        raise InputError(
            f"{given} holds no fitted models. Name a run of `herring assess` or `herring sample`."
        )
    kept = tuple(each.assessment for each in members_of(result, stocks, models, lambda fit: fit))
    if not isinstance(result, Posterior):
        return Fit(kept, result.seed, result.options)
    trees = tuple(map(result._tree, kept))
    return replace(result, assessments=kept, trees=trees, _forecast_rows=None)


def check_spares_runs(folder: str | Path, kind: str) -> None:
    """Refuse an output folder that holds a run of another kind, which would be displaced."""
    check_writable(folder)
    record = read_manifest(Path(folder)) if Path(folder, MANIFEST).is_file() else {}
    if record.get("kind") != kind and any(name.endswith(".nc") for name in record.get("files", ())):
        raise InputError(
            f"{folder} holds a run, and these results would displace it. Name another folder, "
            f"such as {Path(folder, kind)}."
        )
