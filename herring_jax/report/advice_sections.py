"""What reports say of risk, reference points and closed loops."""

from typing import TYPE_CHECKING

import pandas as pd

from herring_jax.advice import objectives
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.report.figures.risk_curves import risk_curves
from herring_jax.report.sections import Plot, Section, Table

if TYPE_CHECKING:
    from herring_jax.api.closed_loop_result import ClosedLoop

_RISK = {
    "catch_t": ",.0f",
    "p_below_cutoff": ".1%",
    "p_below_limit": ".1%",
    "p_decline": ".1%",
    "p_over_harvest_rate": ".1%",
    "spawning_biomass_t": ",.0f",
    "depletion": ".2f",
    "p_shortfall": ".1%",
}


def risk_sections(risk: pd.DataFrame, points: pd.DataFrame, harvest_rate: float) -> list[Section]:
    """For each stock, its reference points and its risk table."""
    sections = []
    for stock, rows in points.groupby("stock", sort=False):
        caption = "Medians and 95% intervals, with the years whose weights and M are averaged."
        table = Table(readable_points(rows).drop(columns="stock"), caption)
        title = "Reference points and status"
        sections.append(Section(title, tables=[table], stock=stock, warnings=_warnings(rows)))
    for stock, rows in risk.groupby("stock", sort=False):
        caption = (
            f"Chances for spawning biomass in {rows['year'].iloc[0]}, and that the catch is over "
            f"{100 * harvest_rate:g}% of the run. The limit is 0.3 SB0; depletion is SB / SB0. "
            "A shortfall is a catch larger than the fish there are."
        )
        plot = Plot(risk_curves(rows), f"Risk against next year's catch of {stock}.")
        table = Table(rows[["model", *_RISK]], caption, _RISK, folded=True)
        sections.append(Section("Risk", "", [table], [plot], stock, _warnings(rows)))
    return sections


def _warnings(rows: pd.DataFrame) -> list[str]:
    return [f"{model}: {UNCONVERGED}." for model in rows["model"][~rows["converged"]].unique()]


def readable_points(points: pd.DataFrame) -> pd.DataFrame:
    """Reference points with their numbers as text, since tonnes and shares share a column."""
    specs = [",.0f" if name.endswith("_t") else ".3f" for name in points["quantity"]]
    text = {
        name: [
            "" if pd.isna(value) else format(value, spec)
            for value, spec in zip(points[name], specs, strict=True)
        ]
        for name in ("estimate", "lower", "upper")
    }
    return points.assign(**text).drop(columns=["converged", "warning"])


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


OBJECTIVES_NOTE = (
    f"Objectives, in order: P(SB ≥ limit) of {objectives.LEAST_ABOVE_LIMIT} or more, with the "
    f"limit at 0.3 SB0; P(SB ≥ upper stock reference) of {objectives.LEAST_ABOVE_UPPER} or more; "
    f"average annual variability of catch (AAV) under {objectives.MOST_AAV:.0%}; the largest mean "
    "catch. Catches are in tonnes, and ± is one Monte Carlo standard error."
)


def closed_loop_sections(result: "ClosedLoop") -> list[Section]:
    """The objectives and any warnings, then each stock and operating model."""
    table, rates = result.table, result.largest_rate
    counts = f"{table['failed_refits'].sum():,} of {table['refits'].sum():,} refits failed."
    text = OBJECTIVES_NOTE + (f"\n\n{counts}" if table["refits"].any() else "")
    sections = [Section("Objectives", text, warnings=result._findings())]
    for (stock, model), rows in table.groupby(["stock", "model"], sort=False):
        own = rates[(rates["stock"] == stock) & (rates["model"] == model)]
        caption = f"The upper stock reference is {rows['upper_reference'].iloc[0]}."
        tables = [Table(readable_decisions(rows), caption)]
        if len(own):
            formats = dict.fromkeys(("tested_rate", "interpolated_rate"), ".3f")
            caption = "The largest harvest rate that meets the first objective."
            tables.append(Table(own[["family", *formats, "note"]], caption, formats))
        figures = [
            Plot(result.plot_trade_off(stock, model), "Objectives, with two standard errors."),
            Plot(
                result.plot_biomass(stock, model),
                "The median, the middle 90% and three replicates, with median reference points.",
            ),
        ]
        sections.append(Section("Decision table", "", tables, figures, f"{stock} {model}"))
    return sections
