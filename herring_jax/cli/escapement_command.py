"""`herring escapement`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from herring_jax.cli import options, terminal
from herring_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

EXAMPLE_RECRUITS_FROM = {"SOG_S": 1972}
"""The report takes this stock's recruitment from the roe fishery alone."""

_FILES = (
    "spawners.csv",
    "apparent_survival.csv",
    "survival_rates.csv",
    "escapement_forecast.csv",
    "escapement_forecast.png",
    "adult_draws.csv",
    "survival_retrospective.csv",
    "survival_retrospective.png",
    "survival_comparison.csv",
    "weighted_run.csv",
    "minor_harvest.csv",
    "minor_harvest.png",
)


def escapement(
    data: Annotated[
        list[str] | None,
        Argument(
            metavar="DATA",
            help="As for `herring assess`. Default: the 1992 report's seven regions, with its "
            "weighted runs, and the minor stocks A27 and A2W.",
        ),
    ] = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    survival: Annotated[
        str, Option(metavar="METHOD", help="constant, geometric, running or regression.")
    ] = "geometric",
    survival_from: Annotated[
        int | None,
        Option(
            metavar="YEAR",
            help="The method's first year. Default: 1972; 1980 for running and regression.",
        ),
    ] = None,
    constant_survival: Annotated[float, Option(help="The constant method's rate.")] = 0.64,
    temperature: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="For the regression: year, temperature_c (the October before)."
        ),
    ] = None,
    apparent: Annotated[
        Path | None,
        Option(metavar="FILE", help="An edited apparent_survival.csv, to use in its place."),
    ] = None,
    recruits_from: Annotated[
        list[str] | None,
        Option(metavar="[STOCK=]YEAR", help="First year of the recruitment thirds; repeatable."),
    ] = None,
    age_structured: Annotated[
        Path | None,
        Option(metavar="RUN", help="A run folder or its advice.csv, for the weighted run."),
    ] = None,
    weight: Annotated[
        list[str] | None,
        Option(
            metavar="[STOCK=]SHARE",
            help="The escapement model's weight in the weighted run; repeatable. Default: 0.5.",
        ),
    ] = None,
    harvest_rate: Annotated[float, Option(help="The largest rate of the cutoff rule.")] = 0.2,
    minor: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Minor stocks for the 10% rule: stock, year, index_t, catch_t."
        ),
    ] = None,
    draws: Annotated[int, Option(min=1, max=10**6, help="Draws of survival.")] = 1000,
    seed: options.Seed = 0,
) -> None:
    """Forecast next year's run from spawners and apparent survival."""
    from herring_jax import load, surveys
    from herring_jax.files.folder import default_folder
    from herring_jax.survey_methods.examples import escapement_example_data
    from herring_jax.survey_methods.output import EXAMPLE_WORKBOOK, write

    is_example = not data and not minor
    has_majors = bool(data) or is_example
    example = surveys.example("escapement") if is_example else {}
    outputs: dict[str, Any] = dict.fromkeys(_FILES) | {EXAMPLE_WORKBOOK: example or None}
    majors = stock
    if minor or is_example:
        minor_outputs, majors = _minor_stocks(minor, stock, last_year, has_majors)
        outputs |= minor_outputs

    if has_majors and (majors or not stock):
        if any(name.lower() == "bc1991-regions" for name in data or []):
            terminal.warn(
                "The index of bc1991-regions is on the age-structured model's scale. Give no DATA "
                "for the spawners of the 1992 report's escapement model."
            )
        source = data or escapement_example_data()
        loaded = load(source, stocks=majors, first_year=first_year, last_year=last_year)
        cutoffs = {each.name: each.cutoff_t for each in loaded}
        at_age = surveys.spawners_at_age(loaded)
        shared: dict[str, Any] = {
            "constant_survival": constant_survival,
            "temperature": temperature,
            "apparent": apparent,
        }
        usual = EXAMPLE_RECRUITS_FROM if is_example else {}
        result = surveys.escapement_forecast(
            at_age,
            survival=survival,
            survival_from=survival_from,
            **shared,
            recruits_from=_by_stock("--recruits-from", recruits_from, int, list(cutoffs), usual),
            cutoff_t=cutoffs,
            harvest_rate=harvest_rate,
            draws=draws,
            seed=seed,
        )
        outputs |= {
            "spawners.csv": at_age,
            "apparent_survival.csv": surveys.apparent_survival(at_age),
            "survival_rates.csv": result.survival,
            "escapement_forecast.csv": result.forecast,
            "escapement_forecast.png": result.plot(),
            "adult_draws.csv": result.draws,
        }
        if apparent:
            del outputs["apparent_survival.csv"]
        outputs |= _retrospective(at_age, (survival, survival_from), shared)

        other: Any = age_structured
        weights = {}
        if other is None and is_example and last_year is None:
            other, weights = example["advice"], dict(example["model_weights"].to_numpy())
        if other is not None:
            outputs["weighted_run.csv"] = surveys.weighted_run(
                result.forecast,
                other,
                escapement_weight=_by_stock("--weight", weight, float, list(cutoffs), weights),
                harvest_rate=harvest_rate,
            )
    if (weight or age_structured) and outputs["weighted_run.csv"] is None:
        raise InputError("A weighted run needs both DATA and --age-structured RUN. Give them.")

    folder = out or default_folder("escapement")
    write(folder, outputs)
    _show(outputs)
    if is_example:
        terminal.say(
            "This is the example of Haist & Schweigert (1992) and Schweigert (2004). "
            f"Its input is {folder / EXAMPLE_WORKBOOK}."
        )
    terminal.say(f"Wrote the tables and plots to {folder}.")
    weighted = outputs["weighted_run.csv"]
    if weighted is not None and not weighted["converged"].all():
        raise Exit(terminal.FAILED_CHECKS)


def _minor_stocks(
    source: Path | None, stocks: list[str] | None, last_year: int | None, has_majors: bool
) -> tuple[dict[str, Any], list[str]]:
    """The outputs for the chosen minor stocks, and the chosen stocks that are not minor."""
    from herring_jax.data.names import stock_key
    from herring_jax.surveys import minor_stock_harvest

    known = set(map(stock_key, minor_stock_harvest(source).harvest["stock"]))
    majors = [name for name in stocks or [] if has_majors and stock_key(name) not in known]
    minors = [name for name in stocks or [] if name not in majors]
    if stocks and not minors:
        return {}, majors
    result = minor_stock_harvest(source, stocks=minors, last_year=last_year)
    return {"minor_harvest.csv": result.harvest, "minor_harvest.png": result.plot()}, majors


def _by_stock(
    option: str,
    given: list[str] | None,
    kind: Callable[[str], Any],
    stocks: list[str],
    usual: dict[str, Any],
) -> dict[str, Any]:
    """Read `VALUE` and `STOCK=VALUE`. A stock's own value wins, whatever the order."""
    from herring_jax.survey_methods.inputs import match_stock

    values = {name: value for name, value in usual.items() if name in stocks}
    for text in sorted(given or [], key=lambda text: "=" in text):
        name, _, word = text.rpartition("=")
        try:
            value = kind(word)
        except ValueError:
            raise InputError(f"{option} {text}: give a number, or STOCK=NUMBER.") from None
        values |= dict.fromkeys([match_stock(name, stocks)] if name else stocks, value)
    return values


def _retrospective(
    at_age: "pd.DataFrame",
    chosen: tuple[str, int | None],
    shared: dict[str, Any],
) -> dict[str, Any]:
    """The chosen method beside the usual ones."""
    from herring_jax import surveys
    from herring_jax.report.figures import survey_figures
    from herring_jax.survey_methods.survival import usual_methods

    past = surveys.survival_retrospective(
        at_age,
        methods=[*usual_methods(with_regression=bool(shared["temperature"])), chosen],
        **shared,
    )
    if past.empty:
        return {}
    return {
        "survival_retrospective.csv": past,
        "survival_retrospective.png": survey_figures.survival_retrospective(past),
        "survival_comparison.csv": surveys.compare_forecasts(past),
    }


def _show(outputs: dict[str, Any]) -> None:
    """Print the main tables, each without the columns that only its file needs."""
    for name, title, hidden in (
        ("survival_comparison", "Earlier forecasts of adults", ["mean_absolute_residual_t"]),
        ("survival_rates", "Survival", ["year", "intercept", "per_gram", "per_degree"]),
        ("escapement_forecast", "Escapement model, with 95% limits", ["recruits_t", "median_t"]),
        ("weighted_run", "Weighted run", ["year"]),
        ("minor_harvest", "Minor stocks: 10% of the last surveyed biomass", []),
    ):
        if (table := outputs[f"{name}.csv"]) is None:
            continue
        table = table.drop(columns=hidden, errors="ignore").dropna(axis=1, how="all")
        if "selected" in table:
            table["selected"] = table["selected"].fillna(False).map({True: "*", False: ""})
        if "converged" in table:
            table["converged"] = table["converged"].to_numpy(dtype=object, na_value=None)
        formats = {column: ",.0f" for column in table if column.endswith("_t")}
        short = {"sd_year_effect": "sd_year", "escapement_weight": "weight"}
        terminal.show_table(table.rename(columns=short), title, formats)
    forecast = outputs["escapement_forecast.csv"]
    if forecast is not None and len(none := forecast.loc[forecast["cutoff_t"].isna(), "stock"]):
        terminal.say(
            f"The data have no cutoff for {', '.join(none.unique())}, so the escapement model "
            "gives no harvest there. Cutoffs go in the table stocks."
        )
