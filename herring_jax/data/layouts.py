"""The input tables: their names, their columns, and the other names that people give both."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from herring_jax.data import spawn_file
from herring_jax.errors import InputError
from herring_jax.files.faults import Faults, findings
from herring_jax.files.named_tables import Origin, find_tables, warn_of_unread
from herring_jax.files.raw_rows import is_workbook
from herring_jax.files.table import Table, read_table

TONNES_PER = {"t": 1.0, "kt": 1e3, "kg": 1e-3}


class Layout(NamedTuple):
    """What a table may hold besides `stock` and ages, and what else it may be called."""

    columns: str
    names: str = ""
    aliases: dict[str, str] = {}  # noqa: RUF012 (never changed)
    """Other headings for a column, separated by spaces."""
    values: dict[str, str] = {}  # noqa: RUF012
    """In a long table: the headings that the values may have, and the unit that each implies."""


_SURVEY_COLUMNS = {"cv": "index_cv", "weight": "index_weight"}
_OUR_REMARKS = {"spawn": "index_method note", "surveys": "index_method note", "ages": "loads"}
"""Columns that the survey methods add to the tables that they write."""

LAYOUTS = {
    "catch": Layout(
        "year fleet catch_t catch_n",
        "catches captures Landings",
        {"catch_t": "landings_t"},
    ),
    "ages": Layout(
        "year fleet number_aged sample_size plus_age",
        "age age_composition age_compositions age_comps",
        {"number_aged": "n_aged", "sample_size": "effective_sample_size neff ess"},
        dict.fromkeys(["count", "n", "number", "fish", "freq", "frequency", "value"], "")
        | dict.fromkeys(["proportion", "prop", "percent"], "prop")
        | {"number_aged": ""},
    ),
    "spawn": Layout(
        "year index_t survey cv weight weight_is_relative",
        "spawn_index spawn_surveys frai",
        {"index_t": "spawn_index_t", "survey": "survey_type method"} | _SURVEY_COLUMNS,
    ),
    "surveys": Layout(
        "year survey value cv weight",
        "Survey Indices",
        {"survey": "name fleet", "value": "index"} | _SURVEY_COLUMNS,
    ),
    "weights": Layout(
        "year fleet",
        "weight weight_at_age weights_at_age weight_by_age weights_by_age poids",
        values={"weight_g": "g", "weight_kg": "kg"}
        | dict.fromkeys(["weight", "mean_weight", "value"], "")
        | {"mean_weight_g": "g", "g": "g", "kg": "kg"},
    ),
    "maturity": Layout(
        "year",
        "maturity_at_age maturity_by_age",
        values=dict.fromkeys(["maturity", "value", "proportion", "mature"], "")
        | {"percent": "pct"},
    ),
    "fecundity": Layout(
        "year",
        "fecundity_at_age fecundity_by_age",
        values=dict.fromkeys(["fecundity", "value", "eggs"], ""),
    ),
    "female_share": Layout("year female_share", aliases={"female_share": "value"}),
    "covariates": Layout("year name value", "Covariate", {"name": "covariate variable"}),
    "ageing_error": Layout(
        "true_age", "aging_error", values=dict.fromkeys(["chance", "value", "probability"], "")
    ),
    "stocks": Layout("cutoff_t surface_and_dive", "cutoffs Cutoff"),
}
TABLE_NAMES = {name: kind for kind, each in LAYOUTS.items() for name in (kind, *each.names.split())}
CORE = ("catch", "ages", "weights")
"""What every set of tables has, besides `spawn` or `surveys`."""


def holds_dfo_spawns(origin: Origin) -> bool:
    """Whether a table is DFO's open file of tonnes by spawn, which is known by its headings."""
    with findings(passed_on=False), suppress(InputError):
        table = read_table(origin.source, sheet=origin.sheet, columns=spawn_file.COLUMNS)
        return spawn_file.is_spawn_file(table.columns)
    return False


def open_input(kind: str, origin: Origin, faults: Faults) -> Table:
    """One of the input tables."""
    layout = LAYOUTS[kind]
    aliases = layout.aliases | ({"age": "variable name read_age"} if layout.values else {})
    sheet = origin.sheet
    if not sheet and isinstance(path := origin.source, Path) and is_workbook(path.expanduser()):
        found, rest = find_tables(path.expanduser(), [kind])
        if len(found) == 1:
            sheet = found[0][1].sheet
            warn_of_unread(path, rest, ())
    return read_table(
        origin.source,
        sheet=sheet or kind,
        columns=["stock", *layout.columns.split()],
        ignore=_OUR_REMARKS.get(kind, "").split(),
        aliases={o: column for column, others in aliases.items() for o in others.split()},
        name=f"data frame {kind}",
        faults=faults,
    )
