"""The `[siscah]` table of a model file."""

from typing import Annotated

from pydantic import Field

from herring_jax.model.settings_tables import Age, Estimated, Flag, Number, Section, Share
from herring_jax.model.tables import Tables


class FleetTiming(Section):
    time: Share
    """The share of the year that has passed when the fleet fishes."""
    youngest_age: Age = 1
    """Younger fish are not caught, and are dropped from the fleet's samples."""


class Quirks(Section):
    """What DFO's program does, and a statistician would not. docs/siscah.md gives their effects."""

    recruit_jacobian: Flag = True
    """A wrong Jacobian, counted twice, pushes every recruit deviation down and so R̄ up."""
    exponential_prior_on_m1: Flag = True
    """A Jacobian acts as a prior, with a mean of one, on the strength of density dependence."""
    prior_on_scale: Flag = True
    """SB0 and R̄ have 1/x priors with no Jacobian."""
    wide_prior_on_index_sd: Flag = True
    """The inverse-gamma prior on the index's variance has ln τ where it should have 4 ln τ."""
    fixed_cohorts_count: Flag = True
    """The cohorts that are set to R̄ are compared with the curve as if they were estimates."""
    prior_constants: Flag = True
    """The priors of parameters that are held stay in the objective."""


class SiscahTable(Section):
    fleets: dict[str, FleetTiming] = Field(default_factory=dict)
    spawning_time: Share = 0.79
    fewest_fish: Annotated[Number, Field(ge=0)] = 200.0
    """An age sample of fewer fish is dropped."""
    fixed_cohorts: Annotated[int, Field(strict=True, ge=0, le=10)] = 2
    """In this many last years, recruits at age 1 are R̄ and are not estimated."""
    unfished_mortality: Estimated = Estimated(median=0.45, sd=0.2)
    """The prior on M0, where M depends on density."""
    projected_curve_is_mean: Flag = False
    """The curve is the mean of projected recruits, and not, as in the fit, their median."""
    quirks: Quirks = Quirks()


def table_of(model: Tables) -> SiscahTable:
    """The model's table, or the defaults if it has none."""
    return model.family_tables.get("siscah") or SiscahTable()
