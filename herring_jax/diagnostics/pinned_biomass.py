"""A problem with one more term, which holds current or forecast biomass near a chosen value.

The hold need not be stiff. Wherever the biomass comes to rest, the optimum is also the best fit
with exactly that biomass, so a profile reports the value reached.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.model.distributions import LogScale
from herring_jax.model.next_year import forecast
from herring_jax.model.population import Population
from herring_jax.model.problem import Problem
from herring_jax.model.terms import Term

BIOMASSES = ("current_biomass", "forecast_biomass")
"""The last year's spawning biomass, and next year's run with the model's own incoming cohort. A
forecast from a third of past recruitments has kinks where years change rank, and is not offered."""

_LOG_SD = 0.005


class Pinned(Problem):
    choice: Float[Array, " biomass"]
    """One for the chosen member of `BIOMASSES`, and zero for the rest."""
    log_target: Float[Array, ""]

    def terms(self, population: Population) -> dict[str, Term]:
        current_t = population.spawning_biomass_t[self.observed.is_year.sum() - 1]
        biomasses = jnp.append(current_t, forecast(self, population)["forecast_t"][-1])
        law = LogScale(self.choice @ jnp.log(biomasses), jnp.asarray(_LOG_SD))
        return super().terms(population) | {"pin": Term(law, self.log_target, jnp.array(True))}


def pinned(problem: Problem, name: str, tonnes: float) -> Pinned:
    parts = (problem.structure, problem.settings, problem.observed, problem.parameters)
    choice = np.eye(len(BIOMASSES))[BIOMASSES.index(name)]
    return Pinned(*parts, choice, np.log(np.float64(tonnes)))  # type: ignore[arg-type]
