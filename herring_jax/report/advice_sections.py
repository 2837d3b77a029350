"""What reports say of risk, reference points and closed loops."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from herring_jax.advice import objectives
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.advice.levels import LIMIT_SHARE
from herring_jax.advice.stress import case_name
from herring_jax.assessment.ensembles import WEIGHTED, Ensemble, ensembles_of, without_members
from herring_jax.report.figures import trade_offs
from herring_jax.report.figures.risk_curves import risk_curves
from herring_jax.report.parts import Page, PageFigure, PageSection, PageTable
from herring_jax.report.plain_words import CHANCE, cell, chance, flattened, heading, span, tonnes
from herring_jax.report.records import FitRecord, LoopRecord
from herring_jax.report.settings_sections import example_notice

_RISKS = {
    "p_below_cutoff": "Below the cutoff",
    "p_below_limit": "Below the limit",
    "p_decline": "A decline",
    "p_over_harvest_rate": "Over the rate",
}


def decision_tables(record: FitRecord, stock: str) -> list[PageTable]:
    """For each model or ensemble, the risks of each catch next year."""
    tables, points = [], record.rows("reference_points", stock)
    risk = without_members(record.rows("risk", stock), record)
    for model, rows in risk.groupby("model", sort=False):
        rows = rows[rows["year"] == rows["year"].min()]
        limit = f"{LIMIT_SHARE:g} SB0"
        if len(points) and len(own := points.query("model == @model and quantity == 'limit_t'")):
            limit += f", about {tonnes(own['estimate'].iloc[0])}"
        caption = (
            f"The risks of each catch in {rows['year'].iloc[0]}, under {_named(model)}. They are "
            "the chances that spawning biomass is then below the cutoff, below the limit "
            f"({limit}) and less than the year before, and that the catch is over "
            f"{100 * record.options.harvest_rate:g}% of the run. Spawners are the median."
        )
        shown = rows[["catch_t", *_RISKS, "spawning_biomass_t"]]
        shown = shown.rename(columns=_RISKS | {"spawning_biomass_t": "Spawners, t"})
        if (rows["p_shortfall"] >= 0.005).any():
            shown["Short"] = rows["p_shortfall"]
            caption += " Short is the chance that there are too few fish for the catch."
        caption += _basis(rows)
        if not rows["converged"].all():
            caption = f"{UNCONVERGED}. {caption}"
        formats = dict.fromkeys([*_RISKS.values(), "Short"], CHANCE)
        tables.append(PageTable(shown, caption, formats, f"risk {model}"))
    return tables


def status_tables(record: FitRecord, stock: str) -> list[PageTable]:
    """DFO's table of stock status at the first catch, and next year's under every catch."""
    tables = []
    for model, rows in record.rows("status", stock).groupby("model", sort=False):
        mark = "" if rows["converged"].all() else f"{UNCONVERGED}. "
        first_t, year = rows["catch_t"].iloc[0], rows["year"].min() + 1
        lines = [
            (_status_name(row), _status_value(row), _status_range(row))
            for row in rows[rows["catch_t"] == first_t].to_dict("records")
        ]
        caption = (
            f"{mark}Stock status under {model}, with a catch of {tonnes(first_t)} in {year}. SB is "
            "spawning biomass, and shares are of mature biomass. Estimates are medians."
        )
        frame = pd.DataFrame(lines, columns=["Quantity", "estimate", "90% interval"])
        tables.append(PageTable(frame, caption, name=f"status {model}"))
        if rows["catch_t"].nunique() > 1:
            ahead = rows[(rows["year"] == year) & ~rows["quantity"].str.startswith("share")]
            ahead = ahead.assign(
                name=[_status_name(row).replace(f" in {year}", "") for _, row in ahead.iterrows()],
                value=[_status_value(row) for _, row in ahead.iterrows()],
            )
            frame = ahead.pivot_table("value", "catch_t", "name", "first", sort=False).reset_index()
            caption = f"{mark}The stock in {year} under {model}, after each catch."
            tables.append(PageTable(frame, caption, name=f"status by catch {model}"))
    return tables


def _status_name(row: Any) -> str:
    name = row["quantity"]
    if name == "sb0_t":
        return "SB0, t"
    if name.startswith("p_below"):
        words = f"Chance below {name.split('_')[2]} SB0"
    else:
        known = {"spawning_biomass_t": "SB", "depletion": "SB / SB0"}
        words = known.get(name, heading(name).replace("Share age", "Share at age"))
    return f"{words.replace(' plus', '+')} in {row['year']}" + ", t" * name.endswith("_t")


def _status_value(row: Any) -> str:
    if row["quantity"].startswith("p_"):
        return chance(row["probability"])
    return cell(row["p50"], _spec(row["quantity"]))


def _status_range(row: Any) -> str:
    return span(row["p05"], row["p95"], _spec(row["quantity"]))


def _spec(quantity: str) -> str:
    return ",.0f" if quantity.endswith("_t") else ".2f"


def _basis(rows: pd.DataFrame) -> str:
    basis = rows["basis"].iloc[0] if "basis" in rows else "posterior"
    return "" if basis == "posterior" else f" They rest on a {basis}, and not on a posterior."


def risk_sections(record: FitRecord) -> Iterator[PageSection]:
    """For each stock, its reference points and its risk curves."""
    for stock in record.stocks:
        points, risk = (record.rows(name, stock) for name in ("reference_points", "risk"))
        risk, shown = without_members(risk, record), without_members(points, record)
        tables = [_points(str(m), rows) for m, rows in shown.groupby("model", sort=False)]
        ensembles = [each for each in ensembles_of(record) if each.stock.name == stock]
        tables += [_members(each, points) for each in ensembles if len(points)]
        caption = "The risks of next year's catch."
        figures = [PageFigure(risk_curves(risk), caption, "risk_curves")] if len(risk) else []
        if tables or figures:
            both = pd.concat([rows[["model", "converged"]] for rows in (points, risk) if len(rows)])
            failed = [f"{m}: {UNCONVERGED}." for m in both["model"][~both["converged"]].unique()]
            if "warning" in points:
                own = points[points["converged"] & (points["warning"].fillna("") != "")]
                failed += list((own["model"] + ": " + own["warning"].astype(str)).unique())
            title = "Reference points and risk"
            yield PageSection(title, "", tables, figures, stock=stock, warnings=failed)


def _named(model: Any) -> str:
    return f"the {model} ensemble" if model.startswith(WEIGHTED) else model


def _members(ensemble: Ensemble, points: pd.DataFrame) -> PageTable:
    """The weight and the main reference points of each of an ensemble's models."""
    main = points[points["quantity"].str.contains("^sb0|^simulated|msy")]
    wide = main.groupby(["model", "quantity"], sort=False)["estimate"].first().unstack(sort=False)
    wide = wide.loc[list(ensemble.by_model)]
    formats = {"Weight": ".3f"} | {heading(name): _spec(name) for name in wide}
    wide = wide.rename(columns=heading).reset_index()
    wide.insert(1, "Weight", ensemble.weights)
    caption = f"The models of {_named(ensemble.name)}. The run's tables have each one's risks."
    return PageTable(wide, caption, formats, f"members {ensemble.name}")


def _points(model: str, points: pd.DataFrame) -> PageTable:
    """With their numbers as text, since tonnes and shares share a column."""
    rows = []
    for row in points.to_dict("records"):
        name, spec = row["quantity"], _spec(row["quantity"])
        value = chance(row["estimate"]) if name.startswith("p_") else cell(row["estimate"], spec)
        rows.append((heading(name), value, span(row["lower"], row["upper"], spec), row["meaning"]))
    first = points.iloc[0]
    caption = (
        f"Reference points and status under {_named(model)}. SB is spawning biomass. Weights "
        f"are the mean of {first['weight_years']}; natural mortality: {first['mortality_years']}."
        f"{_basis(points)}"
    )
    columns = ["Quantity", "median", "95% interval", "meaning"]
    return PageTable(pd.DataFrame(rows, columns=columns), caption, name=f"reference points {model}")


def readable_decisions(table: pd.DataFrame) -> pd.DataFrame:
    """The decision table with each objective as text: its mean ± its Monte Carlo error."""

    def with_error(name: str, spec: str) -> list[str]:
        pairs = zip(table[name], table[f"{name}_se"], strict=True)
        return [f"{v:{spec}}" + ("" if pd.isna(se) else f" ± {se:{spec}}") for v, se in pairs]

    marks = table["converged"].map({True: "", False: " (!)"})
    return pd.DataFrame(
        {
            "rule": table["rule"] + marks,
            "P(SB ≥ limit)": with_error("p_above_limit", ".2f"),
            "P(SB ≥ upper)": with_error("p_above_upper", ".2f"),
            "AAV": with_error("aav", ".0%"),
            "mean catch": with_error("mean_catch_t", ",.0f"),
            "next catch": table["next_catch_t"].map("{:,.0f}".format),
            "its rate": table["next_harvest_rate"].map("{:.1%}".format),
        }
    )


def objectives_note(aims: objectives.Aims) -> str:
    return (
        f"Objectives, in order: P(SB ≥ limit) of {aims.p_above_limit:g} or more, with the limit at "
        f"0.3 SB0; P(SB ≥ upper stock reference) of {aims.p_above_upper:g} or more; average annual "
        f"variability of catch (AAV) under {aims.aav:.0%}; the largest mean catch. Catches are in "
        "tonnes, and ± is one Monte Carlo standard error."
    )


def closed_loop_page(loop: LoopRecord, *, full: bool = False) -> Page:
    """Each stock's decision tables, then how to read them. The full page adds the settings."""
    notices = example_notice(loop.settings.get("data", ()))
    title = "Harvest rules compared" if loop.frontier is None else "A tuned procedure"
    return Page(title, _loop_sections(loop, full), loop.heading, notices, full)


def _loop_sections(loop: LoopRecord, full: bool) -> Iterator[PageSection]:
    title, table = "Decision tables", loop.table
    aims = objectives.Aims(**loop.settings.get("aims", {}))
    if loop.findings:
        yield PageSection(title, warnings=loop.findings)
    if loop.frontier is not None:
        caption = (
            "The largest mean catch for each aim, with the other objectives held. Lines are from "
            "the stand-in for the estimator, and points from real refits, all on fresh draws."
        )
        figure = PageFigure(trade_offs.frontier(loop.frontier, table, aims), caption, "frontier")
        yield PageSection("The tuned rule", "\n\n".join(loop.verdict), figures=[figure])
    for stock, own in table.groupby("stock", sort=False):
        for case, rows in own.groupby(objectives.CASE, sort=False):
            model = case_name(rows.iloc[0])
            rates, paths = (
                each[(each[objectives.CASE] == list(case)).all(axis=1)]
                for each in (loop.largest_rate, loop.paths)
            )
            caption = (
                f"How each rule does if {model} is true. The upper stock reference is "
                f"{rows['upper_reference'].iloc[0]}."
            )
            tables = [PageTable(readable_decisions(rows), caption, name=f"rules {model}")]
            if len(rates) and loop.frontier is None:
                formats = dict.fromkeys(("tested_rate", "interpolated_rate"), ".1%")
                caption = "The largest harvest rate that meets the first objective."
                shown = rates[["family", *formats, "note"]]
                tables.append(PageTable(shown, caption, formats, f"largest rate {model}"))
            captions = (
                "The objectives of each rule, with two standard errors.",
                "Projections under each rule. The median, the middle 90% and three replicates are "
                "drawn, with the median reference points.",
            )
            figures = [
                PageFigure(trade_offs.trade_off(rows, aims), captions[0], f"trade-off {model}"),
                PageFigure(trade_offs.projected(rows, paths), captions[1], f"projected {model}"),
            ]
            verdict = "" if loop.verdict else _verdict(rows, aims)
            yield PageSection(title, verdict, tables, figures, stock=str(stock))
    counts = f"{table['failed_refits'].sum():,} of {table['refits'].sum():,} refits failed."
    yield PageSection(
        "Objectives", objectives_note(aims) + f"\n\n{counts}" * bool(table["refits"].any())
    )
    if full:
        settings = flattened(loop.settings)
        shown = pd.DataFrame(settings.items(), columns=["setting", "value"])
        yield PageSection("Settings", tables=[PageTable(shown, "The settings of this run.")])


def _verdict(rows: pd.DataFrame, aims: objectives.Aims) -> str:
    """The rule with the largest mean catch among those that keep the stock above the limit."""
    safe = rows[rows["meets_limit"] & rows["converged"]]
    if not rows["converged"].any():
        return ""
    if safe.empty:
        return f"Under {case_name(rows.iloc[0])}, no rule meets the first objective."
    best = safe.loc[safe["mean_catch_t"].idxmax()]
    return (
        f"Under {case_name(best)}, {len(safe)} of {len(rows)} rules meet the first objective, "
        f"which is to stay at or above the limit in {aims.p_above_limit:.0%} of years. Among "
        f"them {best['rule']} has the largest mean catch, {tonnes(best['mean_catch_t'])}, and "
        f"would take {tonnes(best['next_catch_t'])} next year."
    )
