"""Printing a fit: its forecast, its summary, its advice and what its checklist found."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from herring_jax.cli import terminal
from herring_jax.wording import spans

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

Backtest = Annotated[
    bool,
    Option(help="Forecast the last 15 years from earlier data, to test and adjust the forecast."),
]
_REVISIONS_SHOWN = 20


def show_decision(fit: "Fit") -> None:
    """Each stock's quota and risk, any change since an earlier run, and the forecast's record."""
    from herring_jax.report import headline

    assert fit.forecast is not None
    assert fit.decision is not None
    for row in headline.in_order(fit.decision):
        terminal.say("\n  ".join(headline.lines(row)) + "\n")
    terminal.say(f"The procedure is {fit.procedure.name}: {fit.procedure.describe()}.")
    how = "`herring mse` tests a procedure, and `herring tune` finds one that meets your aims.\n"
    terminal.say("" if fit.decision["tested"].all() else how)
    if fit.changes is not None:
        _show_update(fit)
    for stock, record in fit.forecast.record.items():
        weights = fit.forecast._weights(stock) if fit.procedure.method == "combined" else {}
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items())
        terminal.say(f"{stock}: {record}" + f" Its weights are {shares}." * bool(shares))
    terminal.say()


def _show_update(fit: Any) -> None:
    from herring_jax.data.updates import in_words
    from herring_jax.report import headline

    for stock, changes in fit.changes.groupby("stock", sort=False):
        steps = headline.steps(changes).rename(columns={"harvest_t": "quota", "change_t": "change"})
        title = f"{stock}: {headline.change(changes)} Step by step, in tonnes"
        terminal.show_table(steps, title, {"quota": ",.0f", "change": "+z,.0f"})
        revised = in_words(fit.revisions[fit.revisions["stock"] == stock])
        lines = [f"Revised: {each}." for each in revised[:_REVISIONS_SHOWN]]
        if revised[_REVISIONS_SHOWN:]:
            lines.append(f"revisions.csv has {len(revised) - _REVISIONS_SHOWN} more.")
        lines += headline.surveys(fit.survey_check[fit.survey_check["stock"] == stock])
        if lines:
            terminal.say("\n".join(lines) + "\n")


def show_status_table(fit: "Fit") -> None:
    if fit._has_status:
        from herring_jax.advice.status_table import status_lines

        terminal.say(f"Stock status as DFO reports it, from the {fit._basis}:")
        terminal.say("\n".join(status_lines(fit.status)) + "\n")


def show_fits(fit: "Fit") -> None:
    rows = fit.summary
    last = fit.biomass.groupby(["stock", "model"], sort=False).tail(1).reset_index()
    table = rows[["stock", "model", "converged"]].assign(
        M=rows["natural_mortality"],
        q=rows["q"],
        year=last["year"],
        spawners=last["spawning_biomass_t"],
        lower=last["lower_t"],
        upper=last["upper_t"],
    )
    formats = {"M": ".2f", "q": ".2f"} | dict.fromkeys(("spawners", "lower", "upper"), ",.0f")
    terminal.show_table(table, "Spawning biomass in tonnes, with its 95% interval", formats)


def show_advice(fit: "Fit") -> None:
    import pandas as pd

    advice, rows = fit._advice(), []
    for (stock, model), three in advice.groupby(["stock", "model"], sort=False):
        chosen = three[three["selected"]].iloc[0]
        mark = "" if chosen["converged"] else " (!)"
        forecasts = dict(zip(three["recruitment"], three["forecast_t"], strict=True))
        rows.append(
            {"stock": stock, "model": model + mark, **forecasts}
            | {"own": chosen["model_forecast_t"], "selected": chosen["recruitment"]}
            | {"cutoff": chosen["cutoff_t"], "harvest": chosen["harvest_t"]}
        )
    table = pd.DataFrame(rows)
    years = ", ".join(map(str, sorted(set(advice["year"]))))
    tonnes = dict.fromkeys(table.select_dtypes("number"), ",.0f")
    title = f"Pre-fishery forecast for {years} by recruitment, and harvest, in tonnes"
    terminal.show_table(table, title, tonnes)
    terminal.say("own: with the model's own estimate of the incoming cohort.")
    rate = f"{100 * fit.options.harvest_rate:g}%"
    terminal.say(f"harvest: {rate} of the selected forecast, or what keeps it above the cutoff.")
    terminal.say("The quota does not rest on this table.")
    if derived := list(advice["stock"][advice["cutoff_source"].str.contains("unfished")].unique()):
        terminal.say(
            f"No cutoff was given for {', '.join(derived)}: a quarter of unfished biomass is used."
        )
    if not fit.converged:
        terminal.say("(!) NOT CONVERGED: do not use this advice.")
    terminal.say()


def show_findings(fit: "Fit") -> None:
    """Warn of what the checks found, once for each stock if it is in the data.

    Misfits of older years would be the same every year, so they share one line.
    """
    from herring_jax.assessment.data_checks import ONLY_OLDER
    from herring_jax.data.plausibility import doubt_about_parts
    from herring_jax.data.updates import REVISES

    found, older = [], dict[str, set[int]]()
    for each in fit:
        for check in (check for check in each.checks if check.status != "pass"):
            if check.message.endswith(ONLY_OLDER):
                years = re.findall(r"\b\d{4}\b", check.message)
                older.setdefault(each.stock.name, set()).update(map(int, years))
                continue
            if check.name == "other optima":  # The better one was taken, so nothing is amiss.
                terminal.say(f"{each.label}: {check.message}")
                continue
            if fit.changes is not None and REVISES in check.message:  # They are listed above.
                continue
            is_of_data = check.name == "data" or check.message == doubt_about_parts(each.stock)
            whose = each.stock.name if is_of_data else each.label
            found.append(f"{whose}:{' NOT CONVERGED.' * (check.status == 'fail')} {check.message}")
    if older:
        listed = [
            name + f" ({spans(sorted(years))})" * bool(years) for name, years in older.items()
        ]
        terminal.say(f"The fits miss some older data of {', '.join(listed)}; see checklist.csv.")
    for finding in dict.fromkeys(found):
        terminal.warn(finding)
