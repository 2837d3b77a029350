"""Choosing which fits a figure shows, and naming them the same way in every figure."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from herring_jax.assessment.record import Assessment, matching, the_one
from herring_jax.report.figures import canvas
from herring_jax.report.records import FitLike, FitRecord, record_of

Group = list[Assessment]


def chosen(fit: FitLike, stock: str | None, model: str | None) -> tuple[FitRecord, Group]:
    """The result's record, and its assessments of one stock, one model, both or neither."""
    record = record_of(fit)
    return record, matching(record, stock, model) or [the_one(record.assessments, stock, model)]


def _grouped(assessments: Sequence[Assessment], key: Callable[..., Hashable]) -> list[Group]:
    groups: dict[Hashable, Group] = {}
    for each in assessments:
        groups.setdefault((each.stock.name, key(each)), []).append(each)
    return list(groups.values())


def by_stock(assessments: Sequence[Assessment]) -> list[Group]:
    return _grouped(assessments, lambda _: None)


def by_data(assessments: Sequence[Assessment], read: Callable[..., Any]) -> list[Group]:
    """Those of one stock whose data are the same, as far as the arrays that `read` gives go."""

    def key(each: Assessment) -> bytes:
        arrays = (np.asarray(values, float) for values in (each.stock.years, *read(each)))
        return b"".join(np.nan_to_num(values, nan=-1).astype("f4").tobytes() for values in arrays)

    return _grouped(assessments, key)


def data_title(group: Group, groups: Sequence[Group]) -> str:
    """The stock, with the models if they are not all fitted to the same data."""
    name = group[0].stock.name
    if sum(other[0].stock.name == name for other in groups) == 1:
        return canvas.short(name)
    return f"{canvas.short(name, 12)} {canvas.short(', '.join(a.model.name for a in group), 22)}"


def named(assessment: Assessment, *, stock: bool = True) -> str:
    """Its stock and model, after a mark if it did not converge."""
    names = [canvas.short(assessment.stock.name, 20)] * stock
    names.append(
        canvas.short(assessment.model.name, 28 if stock or not assessment.converged else 38)
    )
    return ("" if assessment.converged else "NOT CONVERGED: ") + " ".join(names)


def each_model(record: FitRecord, group: Group) -> Iterator[tuple[Assessment, str, int]]:
    """Each assessment with its legend entry and its model's number in the whole result.

    With more models than there are looks, a legend could not tell them apart, and names only
    those that failed.
    """
    names = list(dict.fromkeys(each.model.name for each in record))
    for each in group:
        is_named = len(names) <= canvas.MOST_LOOKS or not each.converged
        yield each, named(each, stock=False) * is_named, names.index(each.model.name)


def fleet_number(record: FitRecord, fleet: str) -> int:
    """The same in every figure of a result, in whatever order its models list their fleets."""
    fleets = (n for each in record for n in (*each.estimates["fleet"].values, *each.stock.fleets))
    return list(dict.fromkeys(fleets)).index(fleet)


def share_by_stock(panels: Sequence[Axes], assessments: Sequence[Assessment]) -> None:
    """The same scales for all panels of a stock. A failed fit keeps its own, which may be wild."""
    pairs = list(zip(panels, assessments, strict=True))
    for name in {each.stock.name for each in assessments if each.converged}:
        canvas.share(panel for panel, a in pairs if a.stock.name == name and a.converged)


def interval(assessment: Assessment, name: str, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """A quantity's 95% interval by year, cut so that a huge one does not flatten the estimates."""
    estimates = assessment.estimates
    middle, lower, upper = (estimates[name + end].values / unit for end in ("", "_lower", "_upper"))
    return lower, np.minimum(upper, 4 * np.max(middle, where=np.isfinite(middle), initial=0.0))


def band(panel: Axes, assessment: Assessment, name: str, unit: float, **options: Any) -> None:
    ends = interval(assessment, name, unit)
    panel.fill_between(assessment.stock.years, *ends, alpha=0.18, linewidth=0, **options)
