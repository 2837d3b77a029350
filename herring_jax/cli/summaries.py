"""Printing a fit: its forecast, its summary, its advice and what its checklist found."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from herring_jax.cli import terminal

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

Backtest = Annotated[
    bool,
    Option(help="Forecast the last 15 years from earlier data, to test and adjust the forecast."),
]


def show_forecast(fit: "Fit") -> None:
    """The base case, with its record."""
    assert fit.forecast is not None
    rows = fit.forecast._base_case
    names = {"median_t": "run", "p05_t": "lower", "p95_t": "upper", "cutoff_t": "cutoff"}
    names |= {"p_below_cutoff": "P(run<cutoff)", "harvest_t": "harvest"}
    formats = dict.fromkeys(names.values(), ",.0f") | {"P(run<cutoff)": ".2f"}
    title = "Base case: the combined forecast with its 90% interval, and the harvest, in tonnes"
    terminal.show_table(rows[["stock", "year", *names]].rename(columns=names), title, formats)
    for note in fit.forecast._notes():
        terminal.say(note)
    terminal.say()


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
    if derived := list(advice["stock"][advice["cutoff_source"].str.contains("unfished")].unique()):
        terminal.say(
            f"No cutoff was given for {', '.join(derived)}: a quarter of unfished biomass is used."
        )
    if not fit.converged:
        terminal.say("(!) NOT CONVERGED: do not use this advice.")
    terminal.say()


def show_findings(fit: "Fit") -> None:
    for each in fit:
        for check in each.checks:
            if check.status != "pass":
                state = " NOT CONVERGED." if check.status == "fail" else ""
                terminal.warn(f"{each.label}:{state} {check.message}")
