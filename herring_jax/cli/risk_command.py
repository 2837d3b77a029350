"""`herring risk`."""

import re
from dataclasses import asdict, replace
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from herring_jax.cli import options, terminal
from herring_jax.errors import InputError
from herring_jax.notices import held_back

if TYPE_CHECKING:
    import pandas as pd

    from herring_jax.api.fit_result import Fit

SavedModels = Annotated[
    list[str] | None,
    Option("--model", metavar="NAME", help="Only this model of the run; repeatable. Default: all."),
]
Upper = Annotated[
    list[str] | None,
    Option(
        metavar="[STOCK=]LEVEL",
        help="The upper stock reference: tonnes, 0.6SB0, or a mean such as 0.8x1988-2007.",
    ),
]

_NUMBERS = re.compile(r"-?[\d.][\d.,/eE+_-]*")


class SeveralCatches(options.Command):
    """Reads `--catch 0 5000` as `--catch 0 --catch 5000`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        for word in args:
            follows = spelled[-2:-1] == ["--catch"] or "".join(spelled[-1:]).startswith("--catch=")
            if follows and _NUMBERS.fullmatch(word) and not Path(word, "run.json").exists():
                spelled.append("--catch")
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def risk(
    run: Annotated[
        Path, Argument(metavar="RUN", help="A run of `herring sample` or `herring assess`.")
    ],
    catch: Annotated[
        list[str] | None,
        Option(
            metavar="TONNES...",
            help="Catches to compare: --catch 0 5000 10000. One that changes by year: "
            "5000/0/5000. Default: a range for each stock.",
        ),
    ] = None,
    years: Annotated[int, Option(min=1, metavar="N", help="Years to project.")] = 1,
    threshold: Annotated[
        list[str] | None,
        Option(
            metavar="LEVEL",
            help="Also the chance of falling below this: tonnes, 0.5SB0, or the mean of years "
            "such as 1990-1999; repeatable.",
        ),
    ] = None,
    max_risk: Annotated[
        list[float] | None,
        Option(
            metavar="P",
            help="Find the largest catch within this risk; repeatable. Default: 0.05 and 0.25.",
        ),
    ] = None,
    below: Annotated[
        str, Option(metavar="LEVEL", help="What --max-risk is about: cutoff, limit or a level.")
    ] = "cutoff",
    taken: Annotated[
        list[str] | None,
        Option(
            metavar="[STOCK=]TONNES",
            help="Already caught in the first year, on top of which come the catches: 1500, or "
            "by fleet, winter:1200,seine:300. Repeats are added up.",
        ),
    ] = None,
    shares: Annotated[
        list[str] | None,
        Option(
            metavar="[STOCK=]FLEET:SHARE,...",
            help="How the catches are split: seine:0.6,gillnet:0.4. Default: as in recent years.",
        ),
    ] = None,
    reference_years: options.ReferenceYears = None,
    upper: Upper = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    model: SavedModels = None,
    seed: Annotated[int | None, Option(min=0, help="Default: the run's.")] = None,
    harvest_rate: options.HarvestRate = None,
    cutoff: options.Cutoff = None,
    code: options.Code = None,
) -> None:
    """The risk of each catch, from a saved posterior or fit, with no new sampling."""
    plans = [_plan(text) for text in catch] if catch else None

    from herring_jax.api.selection import check_spares_runs, narrowed
    from herring_jax.assessment.run_folder import Contents, write_run
    from herring_jax.files.folder import default_folder

    check_spares_runs(out or "runs", "risk")
    options.import_code(code)
    result = narrowed(run, stock, model)
    stocks = [each.stock for each in result]
    chosen = options.advice(
        stocks, harvest_rate, cutoff, None, reference_years, base=result.options
    )
    result = replace(result, options=chosen, seed=result.seed if seed is None else seed)
    names = [each.name for each in stocks]
    fishery: dict[str, Any] = {
        "taken_t": options.by_stock("--taken", taken, names, _by_fleet, adds_up=True),
        "shares": options.by_stock("--shares", _joined(shares), names, _by_fleet),
    }
    with held_back():
        table = result.risk(plans, years=years, thresholds=threshold or (), **fishery)
        years = int(table.groupby(["stock", "model", "plan"]).size().max())
        largest = result.largest_catch(
            max_risk or (0.05, 0.25), threshold=below, years=years, **fishery
        )
        uppers = options.by_stock("--upper", upper, names)
        points = result.reference_points(upper=uppers)

    folder = out or default_folder("risk")
    files = {"risk.csv": table, "largest_catch.csv": largest, "reference_points.csv": points}
    manifest = {"kind": "risk", "seed": result.seed, "advice": asdict(chosen)}
    write_run(folder, Contents(manifest, files))
    show_status(points)
    show_risk(result, table)
    _show_largest(largest)
    for name, taken_t in largest.groupby("stock", sort=False)["taken_t"].first().items():
        if taken_t:
            terminal.say(f"{name}: these catches are on top of the {taken_t:,.0f} t already taken.")
    if result._basis != "posterior":
        terminal.say(
            f"These are from the fit's {result._basis}. `herring sample` gives the posterior's."
        )
    for each in result:
        if not each.converged:
            terminal.warn(f"{each.label}: NOT CONVERGED. Do not use its risks.")
    terminal.say(f"The table is {folder / 'risk.csv'}")
    if (points["warning"] != "").any():
        raise typer.Exit(terminal.FAILED_CHECKS)


def _plan(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split("/")]
    except ValueError:
        raise InputError(
            f"--catch {text!r} is not a number of tonnes. Write --catch 0 5000 10000, without "
            "commas; or 5000/0/5000 for a catch that changes by year."
        ) from None


def _joined(texts: list[str] | None) -> list[str]:
    """`--shares seine:0.6 --shares gillnet:0.4` as one text for each stock."""
    parts: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts or []):
        stock, sign, fleets = text.rpartition("=")
        parts.setdefault(stock + sign, []).append(fleets)
    return [stock + ",".join(fleets) for stock, fleets in parts.items()]


def _by_fleet(text: str) -> float | dict[str, float]:
    try:
        if ":" not in text:
            return float(text)
        pairs = [part.split(":") for part in text.split(",")]
        by_fleet = {fleet.strip(): float(number) for fleet, number in pairs}
    except ValueError:
        raise InputError(
            f"{text!r} is neither a number nor a number for each fleet. Write 1500, without "
            "commas; or seine:0.6,gillnet:0.4."
        ) from None
    if len(by_fleet) < len(pairs):
        raise InputError(f"{text!r} names a fleet twice. Give each one number.")
    return by_fleet


def _marked(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.assign(model=table["model"] + table["converged"].map({True: "", False: " (!)"}))


def _chance(share: float) -> str:
    """To two decimals, and never certain."""
    if isnan(share):
        return "-"
    return "<0.01" if share < 0.01 else ">0.99" if share > 0.99 else f"{share:5.2f}"


def show_status(points: "pd.DataFrame") -> None:
    """Print a table of reference points, and any that failed their check."""
    names = {"sb0_t": "SB0", "limit_t": "limit", "upper_reference_t": "upper", "msy_t": "MSY"}
    names |= {"bmsy_t": "BMSY", "spawning_biomass_t": "SB now"}
    shares = {"umsy": "UMSY", "depletion": "SB/SB0", "p_below_limit": "P(<limit)"}
    by_model = _marked(points).groupby(["stock", "model", "quantity"], sort=False)
    wide = by_model["estimate"].first().unstack(sort=False)
    formats = dict.fromkeys(names.values(), ",.0f") | dict.fromkeys(shares.values(), ".2f")
    shown = wide[[name for name in wide if name in names | shares]].rename(columns=names | shares)
    shown["P(<limit)"] = shown["P(<limit)"].map(_chance)
    del formats["P(<limit)"]
    title = "Reference points and status: medians, in tonnes"
    terminal.show_table(shown.reset_index(), title, formats)
    simulated = {f"simulated_{name}": title for name, title in (names | shares).items()}
    shown = wide[[name for name in wide if name in simulated]].rename(columns=simulated)
    years = points.loc[points["quantity"] == "simulated_sb0_t", "weight_years"]
    title = (
        f"The same from long simulations with noise, at the weights of {', '.join(years.unique())}"
    )
    terminal.show_table(shown.reset_index(), title, formats)
    failed = points[points["converged"] & (points["warning"] != "")]
    for row in failed.drop_duplicates(["stock", "model", "warning"]).itertuples():
        terminal.warn(f"{row.stock} {row.model}: {row.warning}")


def show_risk(result: "Fit", table: "pd.DataFrame") -> None:
    """Print a result's table of risk. An ensemble's rows stand for its members'."""
    from herring_jax.assessment.ensembles import without_members

    table, harvest_rate = without_members(table, result), result.options.harvest_rate
    chances = {
        name: f"P(<{name.removeprefix('p_below_')})" for name in table if name.startswith("p_below")
    }
    chances |= {"p_decline": "P(decline)", "p_over_harvest_rate": f"P(U>{100 * harvest_rate:g}%)"}
    tonnes = {"spawning_biomass_t": "SB"}
    if is_short := table["p_shortfall"].max() >= 0.005:
        tonnes["shortfall_t"] = "shortfall"
    by_year = ["year"] * bool(table.duplicated(["stock", "model", "plan"]).any())
    shown = _marked(table)[["stock", "model", *by_year, "catch_t", *chances, *tonnes]]
    shown = shown.assign(**{name: shown[name].map(_chance) for name in chances})
    formats = dict.fromkeys(["catch", *tonnes.values()], ",.0f")
    when = "by year" if by_year else "in " + ", ".join(map(str, sorted(set(table["year"]))))
    title = f"Risk to spawning biomass (SB) {when}; catch and median SB in tonnes"
    terminal.show_table(
        shown.rename(columns={"catch_t": "catch"} | chances | tonnes), title, formats
    )
    if is_short:
        terminal.say("shortfall: the mean part of the catch for which there were no fish.\n")


def _show_largest(largest: "pd.DataFrame") -> None:
    cells = [
        f"{row.catch_t:,.0f}" if row.attainable else f"none: {row.p_below:.2f} unfished"
        for row in largest.itertuples()
    ]
    rows = _marked(largest).assign(catch=cells, risk=largest["max_risk"].map("risk ≤ {:g}".format))
    wide = rows.pivot_table("catch", ["stock", "model"], "risk", aggfunc="first", sort=False)
    threshold, years = largest.iloc[0][["threshold", "years"]]
    title = f"Largest catch in tonnes, by the risk of SB < {threshold}"
    terminal.show_table(wide.reset_index(), title + f" in each of {years} years" * int(years > 1))
