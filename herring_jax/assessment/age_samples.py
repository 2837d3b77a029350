"""Age samples beside what a fit predicts of them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import xlogy

from herring_jax.data.stock import Floats


@dataclass(frozen=True)
class AgeSamples:
    """One fleet's samples. Proportions are (sample, age), and `size` is the likelihood's."""

    fleet: str
    years: np.ndarray
    ages: np.ndarray
    size: Floats
    observed: Floats
    predicted: Floats

    @property
    def pearson(self) -> Floats:
        variance = self.predicted * (1 - self.predicted) / self.size[:, None]
        return _ratio(self.observed - self.predicted, np.sqrt(variance))

    @property
    def z(self) -> Floats:
        """Haist & Schweigert's (1992) standard deviate, whose variance is the observed one."""
        variance = self.observed * (1 - self.observed) / self.size[:, None]
        return _ratio(self.observed - self.predicted, np.sqrt(np.maximum(variance, 0.0)))

    @property
    def v(self) -> Floats:
        """Their Σ S ln P − Σ S ln(S / ΣS): zero for a perfect fit, and otherwise negative."""
        each_age = xlogy(self.observed, self.predicted) - xlogy(self.observed, self.observed)
        return self.size * each_age.sum(axis=1)

    @property
    def mean_age_residual(self) -> Floats:
        """Observed less predicted mean age, in standard errors."""
        variance = self.predicted @ self.ages**2 - (self.predicted @ self.ages) ** 2
        difference = (self.observed - self.predicted) @ self.ages
        return _ratio(difference, np.sqrt(np.maximum(variance, 0.0) / self.size))

    @property
    def francis_weight(self) -> float:
        """The factor on sample sizes that gives those a variance of one (Francis 2011)."""
        variance = self.mean_age_residual.var(ddof=1) if len(self.years) > 1 else np.nan
        return 1 / variance if variance > 0 else np.nan


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)


def age_samples(estimates: xr.Dataset) -> list[AgeSamples]:
    """The samples of each fleet that has any."""
    years, ages, size, observed, predicted = (
        estimates[name].values
        for name in ("year", "age_bin", "sample_size", "ages_observed", "ages_predicted")
    )
    return [
        AgeSamples(str(name), years[at], ages, size[f, at], observed[f].T[at], predicted[f].T[at])
        for f, name in enumerate(estimates["fleet"].values)
        if (at := np.isfinite(size[f])).any()
    ]
