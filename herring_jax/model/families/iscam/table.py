"""The `[iscam]` table of a model file."""

from typing import Annotated, Literal

from pydantic import Field

from herring_jax.model.settings_tables import Flag, Number, Positive, Section, Share
from herring_jax.model.tables import Tables

Amount = Annotated[Number, Field(ge=0)]


class Quirks(Section):
    """Where the program departs from its written equations. docs/iscam.md explains each."""

    ages_count_double: Flag = True
    penalty_on_step_changes: Flag = True
    second_recruit_density: Flag = True
    spline_stops_short: Flag = True
    spline_has_flat_ends: Flag = True
    relative_index_weights: Flag = True
    weights_count_next_year: Flag = True
    prior_constants: Flag = True
    redraw_last_recruits: Flag = True
    project_recent_curve: Flag = True
    project_recent_mortality: Flag = True


class IscamTable(Section):
    use_control_file: Flag = True
    computed: tuple[Literal["q", "index_sd", "recruitment_sd", "age_sd"], ...] = (
        "q",
        "index_sd",
        "recruitment_sd",
        "age_sd",
    )
    """The parameters that follow from the others. One that is not listed is estimated."""
    mortality_nodes: Annotated[int, Field(strict=True, ge=2, le=200)] = 12
    spawning_time: Share = 1.0
    """The share of the year's mortality that comes before spawning."""
    usual_f: Positive = 0.2
    usual_f_sd: Positive = 2.0
    years_after_recent: Annotated[int, Field(strict=True, ge=0)] = 0
    """How long before the last year the `forecast.recent_years` end."""
    catches_t: Annotated[tuple[Amount, ...], Field(min_length=1)] = (0.0,)
    """Those of the status table."""
    catch_shares: dict[str, Amount] | None = None
    """By fleet, in tables of status and risk. By default, those of the last catches."""
    quirks: Quirks = Quirks()


def table_of(model: Tables) -> IscamTable:
    return model.family_tables.get("iscam") or IscamTable()
