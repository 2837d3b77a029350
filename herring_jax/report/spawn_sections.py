"""The spawn index's report."""

from collections.abc import Iterator

import pandas as pd

from herring_jax.data.spawn_file import OUTSIDE
from herring_jax.report.figures import spawn_figures
from herring_jax.report.parts import PageFigure, PageSection, PageTable
from herring_jax.survey_methods.spawn import SpawnTables

_TONNES = {
    "index_t": "index_t",
    "surface_t": "surface_t",
    "dive_t": "understory_t",
    "kelp_t": "giant_kelp_t",
}
_COVERAGE = {
    "beds": "spawns",
    "beds_without_estimate": "with no estimate",
    "surface_km": "surface, km",
    "dive_km": "dive, km",
    "other_km": "other, km",
}
_KILOMETRES = {name: ",.1f" for name in _COVERAGE.values() if name.endswith("km")}
_NOT_TODAYS = (
    "This is not DFO's present method, so do not join it to a series that DFO has published. "
    "Since 1988, the 2004 method gives about 0.9 of DFO's index."
)


def spawn_sections(index: SpawnTables, note: str = "") -> Iterator[PageSection]:
    """`note` is written on the figures."""
    by_year, by_bed = index.by_year, index.by_bed
    title = ". ".join(filter(None, (note, index.title)))
    caption = "The index by year, and the kind of survey that found the eggs."
    yield PageSection(
        "Spawn index",
        "The spawn index is the tonnes of herring that would have laid the eggs that the surveys "
        "found. It misses spawn that nobody saw, so it is less than the spawning biomass.",
        [_table(_latest(by_year), _TONNES, "The last year of each stock.")],
        [PageFigure(spawn_figures.spawn_index(by_year, title), caption, "spawn_index")],
        cautions=[_NOT_TODAYS] * (index.method != "dfo"),
    )
    caption = "The length of shore with spawn, by the way in which it was surveyed."
    yield PageSection(
        "Survey coverage",
        coverage_note(by_bed),
        [_table(_latest(by_year), _COVERAGE, "Coverage in the last year of each stock.")],
        [PageFigure(spawn_figures.kilometres(by_year), caption)],
    )
    inside = index.by_section[index.by_section["stock"] != OUTSIDE].dropna(subset="section")
    figures = []
    if len(inside):
        caption = "Each section's share of its stock's index. A circle's area shows the share."
        figures += [PageFigure(spawn_figures.sections(inside, title), caption)]
    if "longitude" in by_bed and len(by_bed.dropna(subset=["longitude", "latitude"])):
        caption = "Where the spawns were. A circle's area shows the tonnes. No coastline is drawn."
        figures += [PageFigure(spawn_figures.spawn_map(by_bed, title), caption, "spawn_map")]
    if figures:
        columns = {"section": "section", "beds": "spawns", "index_t": "index_t", "share": "share"}
        caption = "Tonnes by section in the last year of each stock."
        tables = [_table(_latest(inside), columns, caption)] * (len(inside) > 0)
        text = "A section is a stretch of coast within a statistical area."
        yield PageSection("Where the herring spawned", text, tables, figures)
    if len(index.spawn_on_kelp):
        columns = {"product_kg": "product, kg", "spawners_t": "spawners_t"}
        table = _table(index.spawn_on_kelp, columns, "The harvest, and the fish that laid it.")
        yield PageSection("Spawn on kelp", "These tonnes are not in the index.", [table])
    for stock, years in by_year.groupby("stock", sort=False):
        columns = {"survey": "period", **_TONNES, **dict(list(_COVERAGE.items())[:2])}
        table = _table(years, columns, "The index by year.")
        shown = PageTable(table.frame.drop(columns="stock"), table.caption, table.formats)
        yield PageSection("All years", tables=[shown], stock=str(stock))


def coverage_note(by_bed: pd.DataFrame) -> str:
    """How many spawns add nothing to the index, and why."""
    is_outside = by_bed["stock"] == OUTSIDE
    lacking = (by_bed["index_t"].isna() & ~is_outside).sum()
    spawns = f"{(~is_outside).sum():,} spawns"
    note = (
        f"Of {spawns}, {lacking:,} have no estimate." if lacking else f"All {spawns} have tonnes."
    )
    if is_outside.any():
        note += f" Another {is_outside.sum():,} lie outside every region, and are in no index."
    return note


def _latest(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["year"] == table.groupby("stock")["year"].transform("max")]


def _table(rows: pd.DataFrame, columns: dict[str, str], caption: str) -> PageTable:
    frame = rows[["stock", "year", *columns]].rename(columns=columns)
    return PageTable(frame, caption, _KILOMETRES | {"share": ".0%"})
