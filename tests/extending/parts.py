"""A user's components. Each restates a built-in one, so the right answer is known."""

import jax.numpy as jnp
from jax.scipy import stats

from herring_jax import components as c


class Ogive(c.Selectivity):
    a50 = c.Parameter(3.0, prior=c.normal(3.0, 0.7))
    slope = c.Parameter(2.0, c.POSITIVE, prior=c.lognormal(2.0, 0.4))

    def curve(self, p, fish):
        return 1 / (1 + jnp.exp(-p.slope * (fish.age - p.a50)))


class Saturating(c.RecruitmentCurve):
    h = c.Parameter(0.7, (0.2, 1.0), prior={"distribution": "beta", "mean": 0.7, "sd": 0.1})

    def log_relative(self, p, depletion):
        return jnp.log(4 * p.h * depletion / (1 - p.h + (5 * p.h - 1) * depletion))


class Drifting(c.Process):
    def mean(self, p, past):
        return past.level + past.deviation


class Heavy(c.SeriesLikelihood):
    freedom: float = 10.0

    def log_density(self, p, residual, sd):
        return stats.t.logpdf(residual, self.freedom, 0.0, sd)


class Counts(c.AgeLikelihood):
    def log_density(self, p, observed, expected):
        return (expected.size * observed * jnp.log(expected.proportions)).sum(axis=1)


class Belief(c.ExtraTerm):
    """Spawning biomass in one year was near so many tonnes."""

    year: int
    tonnes: float
    sd = c.Parameter(0.01, c.POSITIVE, fixed=True)

    def log_density(self, p, history):
        log_t = jnp.log(history.at(history.spawning_biomass_t, self.year))
        return history.observed(self.year) * stats.norm.logpdf(log_t, jnp.log(self.tonnes), p.sd)
