"""The data, and how well the models fit the surveys and the catch."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.figures.canvas import KILOTONNES
from herring_jax.report.records import FitLike

_GREYS = ("0.85", "0.6", "0.35", "0.1", "0.72", "0.48")
_SURVEY_MARKS = (("o", "white"), ("o", "black"), ("s", "white"), ("s", "black"), ("^", "white"))
_Z = 1.96


class SurveyFit(NamedTuple):
    """One survey as a model saw it and predicts it, by year."""

    observed: Floats
    predicted: Floats
    sd: Floats
    unit: str

    @property
    def span(self) -> np.ndarray:
        """The places of the years from its first observation to its last."""
        seen = np.flatnonzero(np.isfinite(self.observed))
        return np.arange(seen[0], seen[-1] + 1)

    @property
    def residuals(self) -> Floats:
        return standardised(self.observed, self.predicted, self.sd)


@np.errstate(divide="ignore", invalid="ignore")
def standardised(observed: Floats, predicted: Floats, sd: Floats) -> Floats:
    return np.log(observed / predicted) / sd


def survey_fits(assessment: Assessment) -> dict[str, SurveyFit]:
    """Each survey that the model was fitted to, by name."""
    estimates = assessment.estimates
    names = ("survey", "survey_observed", "survey_predicted", "survey_error_sd", "survey_unit")
    return {
        str(name): SurveyFit(observed, predicted, sd, str(unit))
        for name, observed, predicted, sd, unit in zip(
            *(estimates[each].values for each in names), strict=True
        )
        if np.isfinite(observed).any()
    }


def catch_residuals(assessment: Assessment) -> Floats:
    """(fleet, year), in standard deviations."""
    names = ("catch_observed", "catch_predicted", "catch_error_sd")
    return standardised(*(assessment.estimates[name].values for name in names))


def data_coverage(fit: FitLike, stock: str | None = None) -> Figure:
    """The years that have each kind of data. Within a row, area follows the amount.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, assessments = fit_panels.chosen(fit, stock, None)
    groups = fit_panels.by_data(assessments, lambda a: [r for r, _ in _coverage(a.stock).values()])
    coverage = [_coverage(group[0].stock) for group in groups]
    panels = canvas.sheet(len(groups), columns=1, height=0.21 * max(map(len, coverage)), left=1.95)
    for panel, group, rows in zip(panels, groups, coverage, strict=True):
        years = group[0].stock.years
        for row, (amounts, colour) in enumerate(rows.values()):
            at = amounts > 0
            areas = 5 + 70 * amounts[at] / amounts[at].max()
            panel.scatter(years[at], np.full(at.sum(), row), areas, colour, linewidths=0)
        canvas.name_rows(panel, {row: canvas.short(name, 26) for row, name in enumerate(rows)})
        panel.set_ylim(len(rows) - 0.4, -0.6)
        canvas.label(panel, fit_panels.data_title(group, groups), "", from_zero=False)
    canvas.share(panels, "x")
    return canvas.finish(panels)


def _coverage(stock: Stock) -> dict[str, tuple[Floats, str]]:
    aged = np.where(stock.number_aged > 0, stock.number_aged, stock.sample_size)
    aged = np.where(np.isfinite(stock.age_proportions[..., 0]), aged, 0.0)
    rows = {f"Survey, {name}": (each.value, canvas.BLUE) for name, each in stock.surveys.items()}
    for kind, amounts, colour in (
        ("Catch", landed_t(stock), canvas.ORANGE),
        ("Ages", aged, canvas.GREEN),
    ):
        rows |= {f"{kind}, {name}": (amounts[:, f], colour) for f, name in enumerate(stock.fleets)}
    return {name: row for name, row in rows.items() if (row[0] > 0).any()}


def index_fit(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Each survey as observed and as predicted, and its standardised log residuals.

    The bars are 95% intervals under the first model's errors. Surveys in one unit share a row if
    one ended before the next began.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    groups = fit_panels.by_data(
        assessments, lambda a: [s.observed for s in survey_fits(a).values()]
    )
    rows = [(group, names) for group in groups for names in _in_rows(survey_fits(group[0]))]
    surveys = list(dict.fromkeys(name for _, names in rows for name in names))
    panels = canvas.sheet(2 * len(rows))
    for left, right, (group, names) in zip(panels[::2], panels[1::2], rows, strict=True):
        years, first = group[0].stock.years, survey_fits(group[0])
        scale, y = _scale([first[name] for name in names])
        for name in names:
            marker, face = _SURVEY_MARKS[surveys.index(name) % len(_SURVEY_MARKS)]
            observed, spread = first[name].observed / scale, np.exp(_Z * first[name].sd)
            entry = f"{canvas.short(name)} survey"
            left.plot(years, observed, marker, color="k", ms=3.5, mfc=face, label=entry, zorder=3)
            high = np.minimum(observed * spread, 3 * np.nanmax(observed))
            canvas.whiskers(left, years, observed / spread, high, color="0.7", zorder=1)
        for each, entry, number in fit_panels.each_model(record, group):
            for own in (own for name, own in survey_fits(each).items() if name in names):
                predicted = own.predicted[own.span] / scale
                left.plot(years[own.span], predicted, label=entry, **canvas.look(number))
                right.plot(years, own.residuals, **canvas.marks(number))
        title = f"{fit_panels.data_title(group, groups)}: {canvas.short(', '.join(names), 20)}"
        _label_pair(left, right, years, title, y)
    canvas.share(panels[1::2], "y")
    return canvas.finish(panels)


def _scale(surveys: list[SurveyFit]) -> tuple[float, str]:
    """What to divide by so that the ticks are short, and the name of the axis."""
    if not surveys or (unit := surveys[0].unit) in ("t", "tonnes"):
        return 1000, KILOTONNES
    largest = max(np.nanmax(each.observed) for each in surveys)
    power = int(np.clip(np.log10(largest / 3) // 3, 0, 4))
    unit = canvas.short(unit[:1].upper() + unit[1:], 20)
    return 1000.0**power, unit + ("", ", thousands", ", millions", ", billions", ", trillions")[
        power
    ]


def _in_rows(surveys: dict[str, SurveyFit]) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for name, survey in surveys.items():
        before = surveys[rows[-1][-1]] if rows[-1] else None
        if before and (before.unit != survey.unit or before.span[-1] >= survey.span[0]):
            rows.append([])
        rows[-1].append(name)
    return rows


def catch_fit(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Catch by fleet with each model's total, and the standardised log residual of each catch.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    groups = fit_panels.by_data(assessments, lambda each: [landed_t(each.stock)])
    panels = canvas.sheet(2 * len(groups))
    for left, right, group in zip(panels[::2], panels[1::2], groups, strict=True):
        data = group[0].stock
        landed = landed_t(data).T / 1000
        for name, own, top in zip(data.fleets, landed, landed.cumsum(axis=0), strict=True):
            if own.any():
                grey = _GREYS[fit_panels.fleet_number(record, name) % len(_GREYS)]
                canvas.bars(left, data.years, top - own, top, grey, canvas.short(name))
        for each, entry, number in fit_panels.each_model(record, group):
            total = each.estimates["catch_t"].values.sum(axis=0) / 1000
            left.plot(data.years, total, lw=1, label=entry, **canvas.look(number))
            residual = catch_residuals(each)
            right.plot(np.tile(data.years, len(residual)), residual.ravel(), **canvas.marks(number))
        title = f"{fit_panels.data_title(group, groups)}: catch"
        _label_pair(left, right, data.years, title, KILOTONNES)
    canvas.share(panels[1::2], "y")
    return canvas.finish(panels)


def _label_pair(left: Axes, right: Axes, years: np.ndarray, title: str, y: str) -> None:
    """A fit and its residuals."""
    canvas.zero_line(right)
    for panel in (left, right):
        panel.set_xlim(years[0] - 1, years[-1] + 1)
    canvas.label(left, title, y)
    residual = "Residual, standard deviations"
    canvas.label(right, "ln(observed / predicted) / SD", residual, from_zero=False)
