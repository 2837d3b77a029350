"""`herring escapement`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from herring_jax.cli import options, terminal
from herring_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, "pd.DataFrame"]

EXAMPLE_RECRUITS_FROM = {"SOG_S": 1972}
"""The report takes this stock's recruitment from the roe fishery alone."""

SHARED_CUTOFFS = {"SOG_N+SOG_S": 22_100.0}
"""The report's cutoff for two regions together, in the built-in data."""
_WRONG_SCALE = (
    "The index of bc1991-regions is on the age-structured model's scale. Give no DATA for the "
    "spawners of the 1992 report's escapement model."
)
_EXAMPLE = "This is the example of Haist & Schweigert (1992) and Schweigert (2004)."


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
    environment: Annotated[
        Path | None,
        Option(metavar="FILE", help="For a stepwise regression: year, month and any series."),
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
    cutoff: Annotated[
        list[str] | None,
        Option(
            metavar="[STOCK=]TONNES",
            help="In place of the data's cutoff; repeatable. SOG_N+SOG_S=22100 is shared by two.",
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
    from herring_jax.files.faults import findings, warn
    from herring_jax.survey_methods.examples import escapement_example_data

    is_example = not data and not minor
    has_majors = bool(data) or is_example
    example = surveys.example("escapement") if is_example else {}
    with findings() as found:
        tables: dict[str, Any] = {}
        majors = stock
        if minor or is_example:
            tables, majors = _minor_stocks(minor, stock, last_year, has_majors)
        if has_majors and (majors or not stock):
            if is_regions := any(name.lower() == "bc1991-regions" for name in data or []):
                warn(_WRONG_SCALE)
            source = data or escapement_example_data()
            loaded = load(source, stocks=majors, first_year=first_year, last_year=last_year)
            names, at_age = [each.name for each in loaded], surveys.spawners_at_age(loaded)
            own = {each.name: each.cutoff_t for each in loaded}
            cutoffs = _cutoffs(cutoff, own, SHARED_CUTOFFS if is_example or is_regions else {})
            usual = EXAMPLE_RECRUITS_FROM if is_example else {}
            rates: dict[str, Any] = {
                "constant_survival": constant_survival,
                "temperature": temperature,
                "apparent": apparent,
            }
            result = surveys.escapement_forecast(
                at_age,
                survival=survival,
                survival_from=survival_from,
                **rates,
                recruits_from={name: usual[name] for name in names if name in usual}
                | options.by_stock("--recruits-from", recruits_from, names, int),
                cutoff_t=cutoffs,
                harvest_rate=harvest_rate,
                draws=draws,
                seed=seed,
            )
            tables |= {
                "spawners": at_age,
                "apparent_survival": result.apparent,
                "year_classes": result.year_classes,
                "survival_rates": result.survival,
                "escapement_forecast": result.forecast,
                "adult_draws": result.draws,
                **_retrospective(at_age, (survival, survival_from), rates),
            }
            if environment:
                start = {"first_year": survival_from} if survival_from else {}
                tables["survival_stepwise"] = surveys.survival_stepwise(
                    at_age, environment, apparent=apparent, **start
                )
            other: Any = age_structured
            weights = {}
            if other is None and is_example and last_year is None:
                other, weights = example["advice"], dict(example["model_weights"].to_numpy())
            if other is not None:
                weights = {name: share for name, share in weights.items() if name in names}
                tables["weighted_run"] = surveys.weighted_run(
                    result.forecast,
                    other,
                    escapement_weight=weights | options.by_stock("--weight", weight, names, float),
                    harvest_rate=harvest_rate,
                )
            if len(names) > 1:
                tables["coast_totals"] = _coast_totals(tables)
        elif any((cutoff, environment, temperature, apparent, recruits_from)):
            raise InputError("Those options are for the escapement model. Give its DATA too.")
    if (weight or age_structured) and "weighted_run" not in tables:
        raise InputError("A weighted run needs both DATA and --age-structured RUN. Give them.")
    _finish(tables, out, found, example, keeps_apparent=bool(apparent))


def _finish(
    tables: Tables, out: Path | None, found: list[Any], example: Tables, *, keeps_apparent: bool
) -> None:
    from herring_jax.api.survey_runs import EXAMPLE_WORKBOOK, write_survey_run
    from herring_jax.files.folder import default_folder
    from herring_jax.report.escapement_sections import escapement_sections
    from herring_jax.report.parts import Page

    page = Page("Escapement model", escapement_sections(tables), notices=[_EXAMPLE] * bool(example))
    folder = out or default_folder("escapement")
    own = "apparent_survival" if keeps_apparent else None  # which may be the user's edited file
    written = {name: table for name, table in tables.items() if name != own}
    write_survey_run(folder, written, page, found, example)
    _show(tables)
    if example:
        terminal.say(f"{_EXAMPLE} Its input is {folder / EXAMPLE_WORKBOOK}.")
    terminal.finish(
        folder, "weighted_run" not in tables or tables["weighted_run"]["converged"].all()
    )


def _minor_stocks(
    source: Path | None, stocks: list[str] | None, last_year: int | None, has_majors: bool
) -> tuple[Tables, list[str] | None]:
    """The outputs for the chosen minor stocks, and the chosen stocks that are not minor."""
    from herring_jax.data.names import stock_key
    from herring_jax.survey_methods.minor_stocks import minor_stock_harvest, read_minor_stocks

    known = set(map(stock_key, read_minor_stocks(source)["stock"]))
    majors = [name for name in stocks or [] if has_majors and stock_key(name) not in known]
    minors = [name for name in stocks or [] if name not in majors]
    if stocks and not minors:
        return {}, majors
    result = minor_stock_harvest(source, stocks=minors, last_year=last_year)
    return {"minor_harvest": result.harvest, "minor_biomass": result.biomass}, majors


def _cutoffs(
    given: list[str] | None, own: dict[str, float | None], usual: dict[str, float]
) -> dict[str, float | None]:
    """By stock, and by each group of stocks that share one."""
    from herring_jax.advice.rules import JOINED_BY

    named = [(text.rpartition("=")[0].strip(), text) for text in given or []]
    shared = ((name, text) for name, text in named if JOINED_BY in name and name not in own)
    groups = options.once_each("--cutoff", shared)
    single = [text for text in given or [] if text not in groups.values()]
    cutoffs = own | options.by_stock("--cutoff", single, own, float)
    if not groups:
        lacking = {name for name, tonnes in cutoffs.items() if tonnes is None}
        return cutoffs | {
            name: tonnes for name, tonnes in usual.items() if set(name.split(JOINED_BY)) <= lacking
        }
    return cutoffs | options.by_stock("--cutoff", groups.values(), groups, float)


def _coast_totals(tables: Tables) -> "pd.DataFrame":
    import pandas as pd

    from herring_jax.advice.rules import coast_totals

    runs = [tables["escapement_forecast"].assign(model="escapement")]
    if (weighted := tables.get("weighted_run")) is not None:
        runs.append(weighted.assign(model="weighted with " + weighted["model"]))
    return pd.concat(map(coast_totals, runs), ignore_index=True)


def _retrospective(
    at_age: "pd.DataFrame",
    chosen: tuple[str, int | None],
    shared: dict[str, Any],
) -> Tables:
    """The chosen method beside the usual ones."""
    from herring_jax import surveys
    from herring_jax.survey_methods.survival import usual_methods

    past = surveys.survival_retrospective(
        at_age,
        methods=[*usual_methods(with_regression=bool(shared["temperature"])), chosen],
        **shared,
    )
    if past.empty:
        return {}
    return {"survival_retrospective": past, "survival_comparison": surveys.compare_forecasts(past)}


def _show(tables: Tables) -> None:
    """Print the main tables, each without the columns that only its file needs."""
    for name, title, hidden in (
        ("survival_comparison", "Earlier forecasts of adults", ["mean_absolute_residual_t"]),
        ("survival_stepwise", "Stepwise regression of survival, in all years", ["candidates"]),
        ("survival_rates", "Survival", ["year", "intercept", "per_gram", "per_degree"]),
        ("escapement_forecast", "Escapement model, with 95% limits", ["recruits_t", "median_t"]),
        ("weighted_run", "Weighted run", ["year"]),
        ("coast_totals", "All stocks together", ["stocks"]),
        ("minor_harvest", "Minor stocks: 10% of the last surveyed biomass", []),
    ):
        if (table := tables.get(name)) is None:
            continue
        if name == "survival_stepwise":
            table = table[
                table["last_year"] == table.groupby("stock")["last_year"].transform("max")
            ]
        table = table.drop(columns=[*hidden, "cutoff_group"], errors="ignore").dropna(
            axis=1, how="all"
        )
        if "selected" in table:
            table["selected"] = table["selected"].fillna(False).map({True: "*", False: ""})
        if "converged" in table:
            table["converged"] = table["converged"].to_numpy(dtype=object, na_value=None)
        formats = {column: ",.0f" for column in table if column.endswith("_t")}
        short = {"sd_year_effect": "sd_year", "escapement_weight": "weight"}
        terminal.show_table(table.rename(columns=short), title, formats)
    if (forecast := tables.get("escapement_forecast")) is None:
        return
    for group in forecast["cutoff_group"].dropna().unique():
        terminal.say(
            f"{group} share one cutoff, and divide the harvest in proportion to their runs."
        )
    none = forecast.loc[forecast["cutoff_t"].isna(), "stock"]
    if len(none):
        terminal.say(
            f"The data have no cutoff for {', '.join(none.unique())}, so the escapement model "
            "gives no harvest there. Give --cutoff, or put cutoffs in the table stocks."
        )
