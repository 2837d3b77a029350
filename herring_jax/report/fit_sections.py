"""The parts of the report that every fit has."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from herring_jax.advice.rules import CATEGORIES
from herring_jax.report.figures import canvas, data_fits, history
from herring_jax.report.sections import Plot, Section, Table

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

_KEY = ["stock", "model"]
_FIGURES = {
    data_fits.data_coverage: "Data by year. Within a row, area follows tonnes or fish aged.",
    history.biomass: "Spawning biomass, and next year's run under the selected recruitment.",
    history.recruitment: "Recruitment. Forecasts use the mean of each third.",
    history.mortality: "Natural mortality of mature fish, with 95% intervals.",
    history.exploitation: "Catch as a share of catch plus spawning biomass.",
    history.selectivity: "Selectivity and availability: the median and the range over years.",
    data_fits.index_fit: "Fit to the spawn index.",
    data_fits.catch_fit: "Fit to the catch. Lines are predicted totals; residuals are by fishery.",
    data_fits.age_fit: "Fit to the ages. Points are observed and lines predicted.",
    data_fits.age_residuals: "Residuals of proportions at age. Filled: more fish than predicted.",
}


def sections(fit: "Fit") -> Iterator[Section]:
    """Advice, checklist, each stock, and the models side by side."""
    advice = fit._advice()
    yield _advice(fit, advice)
    yield _checklist(fit)
    parameters = fit.parameters
    for group in canvas.by_stock(fit.assessments):
        yield _stock(fit, group[0].stock.name, parameters)
    yield _models(fit, advice)


def _unconverged(fit: "Fit", stock: str | None = None) -> str:
    return ", ".join(a.label for a in fit if not a.converged and stock in (None, a.stock.name))


def _advice(fit: "Fit", advice: pd.DataFrame) -> Section:
    selected = advice[advice["selected"]]
    interval = [
        "–" if pd.isna(lower) else f"{lower:,.0f} – {upper:,.0f}"
        for lower, upper in zip(selected["lower_t"], selected["upper_t"], strict=True)
    ]
    shown = selected[[*_KEY, "year", "recruitment", "forecast_t"]].assign(
        **{"95% interval, t": interval},
        cutoff_t=selected["cutoff_t"],
        harvest_t=selected["harvest_t"],
    )
    scenarios = selected[_KEY].reset_index(drop=True)
    for name in ("forecast", "harvest"):
        for category in CATEGORIES:
            values = advice.loc[advice["recruitment"] == category, f"{name}_t"]
            scenarios[f"{category} {name}_t"] = values.to_numpy()
        scenarios[f"own {name}_t"] = selected[f"model_{name}_t"].to_numpy()
    warnings = []
    if failed := _unconverged(fit):
        warnings = [f"NOT CONVERGED: {failed}. Do not use their advice; see the checklist."]
        shown["warning"] = scenarios["warning"] = selected["warning"].to_numpy()
    text = (
        "The forecast is next year's pre-fishery biomass under the selected recruitment. The "
        f"harvest is {100 * fit.options.harvest_rate:g}% of it, or as much as leaves the cutoff. "
        "The interval takes the category of recruitment as known."
    )
    if hasattr(fit, "sampling"):
        text += " Estimates throughout are posterior medians."
    if derived := selected["stock"][selected["cutoff_source"].str.contains("unfished")].tolist():
        stocks = ", ".join(dict.fromkeys(derived))
        text += f"\n\nNo cutoff was given for {stocks}, so it is a quarter of unfished biomass."
    tables = [
        Table(shown),
        Table(
            scenarios,
            "Under poor, average and good recruitment, and the model's own estimate of the cohort",
            folded=True,
        ),
        Table(
            selected[[*_KEY, "recruitment", "reason", "cutoff_source"]],
            "Why each category was selected, and where each cutoff comes from",
            folded=True,
        ),
    ]
    return Section("Advice", text, tables, warnings=warnings)


def _checklist(fit: "Fit") -> Section:
    checks = fit.checklist
    failed, warned, passed = (checks[checks["status"] == s] for s in ("fail", "warn", "pass"))
    text = f"Checks passed: {len(passed)}. Warnings: {len(warned)}. Failures: {len(failed)}."
    found = pd.concat([failed, warned])
    tables = [Table(found), Table(passed, "The checks that passed", folded=True)]
    return Section("Checklist", text, [table for table in tables if len(table.frame)])


def _stock(fit: "Fit", name: str, parameters: pd.DataFrame) -> Section:
    # Yearly values are in the figures, and in parameters.csv.
    own = parameters[parameters["stock"] == name].drop(columns="stock")
    own = own[~own["parameter"].str.contains(r"\d{3,}\]$|^initial_deviations")]
    failed = _unconverged(fit, name)
    return Section(
        "Stocks",
        tables=[Table(own, "Parameters, with standard errors and 95% intervals", folded=True)],
        figures=[Plot(draw(fit, name), caption) for draw, caption in _FIGURES.items()],
        stock=name,
        warnings=[f"NOT CONVERGED: {failed}. Do not trust their estimates."] if failed else [],
    )


def _models(fit: "Fit", advice: pd.DataFrame) -> Section:
    last = fit.biomass.groupby(_KEY, sort=False).tail(1)
    names = ["converged", "n_parameters", "natural_mortality", "q", "unfished_biomass_t"]
    rows = fit.summary[[*_KEY, *names]].rename(columns={"n_parameters": "parameters"})
    rows = rows.merge(last[[*_KEY, "year", "spawning_biomass_t"]], on=_KEY)
    rows = rows.merge(advice.loc[advice["selected"], [*_KEY, "forecast_t"]], on=_KEY)
    terms = fit.objective
    is_prior = terms["term"].str.startswith("prior_") | (terms["term"] == "bounds")
    terms = terms.assign(term=terms["term"].mask(is_prior, "priors"))
    terms = terms.pivot_table("value", _KEY, "term", "sum", sort=False).reset_index()
    models = {each.model.name: each.model.description for each in fit}
    tables = [
        Table(pd.DataFrame(models.items(), columns=["model", "description"])),
        Table(
            rows,
            "M is the mean over years, and q is that of surface surveys.",
            dict.fromkeys(("natural_mortality", "q"), ".2f"),
        ),
        Table(
            terms,
            "The objective by term. It does not rank models that differ in weights or priors",
            dict.fromkeys(terms.columns[2:], ",.1f"),
            folded=True,
        ),
    ]
    if len(models) == 1:
        return Section("Model", tables=tables)
    figure = Plot(history.compare_models(fit), "Spawning biomass by model, with 95% intervals.")
    return Section("Models side by side", tables=tables, figures=[figure])
