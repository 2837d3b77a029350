"""What the reproductions share: the published tables, measures of agreement, plots and options."""

import argparse
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from validation_page import PAGE, write_section

import herring_jax as hj
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Stock
from herring_jax.files.folder import publish
from herring_jax.files.text import write_csv
from herring_jax.report.figures import canvas

STOCKS = ("HG", "PRD", "CC", "SOG", "WCVI")


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv")


def of_stock(table: pd.DataFrame, stock: Stock) -> pd.DataFrame:
    """A published table's rows for each of the stock's years."""
    return table[table["stock"] == stock.name].set_index("year").reindex(stock.years)


def with_published_index(dfo: Any, table: pd.DataFrame) -> list[Stock]:
    """DFO's catches, ages and weights to the report's last year, with the report's spawn index."""
    stocks = hj.load(dfo, stocks=STOCKS, last_year=int(table["year"].max()))
    return [
        replace(
            stock,
            index_t=of_stock(table, stock)["spawn_index_t"].to_numpy(float),
            index_weight=np.ones(len(stock.years)),
            maturity=None,  # The reports had their own.
        )
        for stock in stocks
    ]


def beside(
    fit: Iterable[Assessment], table: pd.DataFrame, column: str = "spawning_biomass_t"
) -> pd.DataFrame:
    """Our spawning biomass and the published one, by stock and year."""
    parts = [
        pd.DataFrame(
            {
                "stock": each.stock.name,
                "model": each.model.name,
                "year": each.stock.years,
                "ours": each.estimates["spawning_biomass_t"].values,
                "published": of_stock(table, each.stock)[column].to_numpy(float),
                "converged": each.converged,
            }
        )
        for each in fit
    ]
    return pd.concat(parts, ignore_index=True)


def numbers_beside(fit: Iterable[Assessment], table: pd.DataFrame) -> pd.DataFrame:
    """Numbers at age in units of 1e5 fish, likewise."""
    parts = [
        pd.DataFrame(
            {
                "stock": each.stock.name,
                "model": each.model.name,
                "year": each.stock.years,
                "age": age,
                "ours": each.estimates["numbers"].sel(age=age).values / 1e5,
                "published": of_stock(table, each.stock)[column].to_numpy(float),
                "converged": each.converged,
            }
        )
        for each in fit
        for age in each.stock.ages
        if (column := f"age_{age}_1e5_fish") in table
    ]
    return pd.concat(parts, ignore_index=True)


def agreement(pairs: pd.DataFrame, by: Iterable[str] = ("stock",)) -> pd.DataFrame:
    """The correlation of logs, the median absolute log ratio (`distance`) and the median log ratio.

    Published zeros are left out. A fit that did not converge gets no figures.
    """
    rows, keys = [], list(by)
    for labels, group in pairs[pairs["published"] > 0].groupby(keys, sort=False):
        ours = np.log(group["ours"].where(group["converged"]))
        theirs = np.log(group["published"])
        measures = {
            "correlation": ours.corr(theirs),
            "distance": (ours - theirs).abs().median(),
            "offset": (ours - theirs).median(),
        }
        rows.append(dict(zip(keys, labels, strict=True)) | measures)
    return pd.DataFrame(rows).set_index(keys)


def paired(ours: Iterable[float], theirs: Iterable[float], spec: str = ".2f") -> list[str]:
    """Cells that read `ours (published)`."""
    return [f"{a:{spec}} ({b:{spec}})" for a, b in zip(ours, theirs, strict=True)]


def plot_beside(pairs: pd.DataFrame, title: str, unit: str = "Spawning biomass, t") -> Figure:
    """A panel for each stock and a colour for each model. Ours are lines, and the report's dots."""
    axes = canvas.sheet(pairs["stock"].nunique(), left=1.0)
    for panel, (stock, rows) in zip(axes, pairs.groupby("stock", sort=False), strict=True):
        for colour, (model, own) in zip(
            canvas.COLOURS, rows.groupby("model", sort=False), strict=False
        ):
            panel.semilogy(own["year"], own["ours"], color=colour, label=model)
            theirs = own["published"].where(own["published"] > 0)
            panel.semilogy(own["year"], theirs, ".", color=colour, label=f"{model}, published")
        name = f"{stock}{'' if rows['converged'].all() else ': NOT CONVERGED'}"
        canvas.label(panel, name, unit, from_zero=False)
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter("{x:,g}")
        panel.minorticks_off()
    return canvas.finish(axes, title)


def command_line(doc: str | None, name: str, *, needs_dfo: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if needs_dfo:
        parser.add_argument("dfo", type=Path, help="the folder of DFO's five iSCAM files")
    parser.add_argument("--out", type=Path, default=Path("runs", name), help="for plots and tables")
    parser.add_argument("--page", type=Path, default=PAGE, help="the page that gets the section")
    return parser


def write_results(
    options: argparse.Namespace, section: str, text: str, files: Mapping[str, pd.DataFrame | Figure]
) -> None:
    """Put the text on the validation page, and the tables and plots in the output folder."""
    with publish(options.out) as staging:
        for name, content in files.items():
            if isinstance(content, Figure):
                content.savefig(staging / f"{name}.png", dpi=110)
            else:
                write_csv(content, staging / f"{name}.csv")
    write_section(section, text, options.page)
    print(f"{text}\nPlots and tables are in {options.out}")


def write_figure(options: argparse.Namespace, name: str, figure: Figure) -> None:
    """Put a figure where the validation page finds it."""
    (folder := options.page.parent / "figures").mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=120)
