"""Residuals of the index, the catch and the ages, from an assessment's estimates alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import xlogy

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats
from herring_jax.diagnostics import one_step
from herring_jax.model.catalogue import per_source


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


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)


def age_samples(assessment: Assessment) -> list[AgeSamples]:
    """The samples of each fleet that has any."""
    estimates = assessment.estimates
    years, ages, size, observed, predicted = (
        estimates[name].values
        for name in ("year", "age_bin", "sample_size", "ages_observed", "ages_predicted")
    )
    return [
        AgeSamples(str(name), years[at], ages, size[f, at], observed[f].T[at], predicted[f].T[at])
        for f, name in enumerate(estimates["fleet"].values)
        if (at := np.isfinite(size[f])).any()
    ]


@np.errstate(divide="ignore", invalid="ignore")
def series_residuals(assessment: Assessment) -> pd.DataFrame:
    """ln(observed / predicted) for each index and catch, and that over its standard deviation."""
    estimates = assessment.estimates
    years, fleets = estimates["year"].values, estimates["fleet"].values

    def column(index: str, catch: str) -> Floats:
        return np.append(estimates[index].values, estimates[catch].values)

    observed = column("index_observed_t", "catch_observed")
    predicted = column("index_predicted_t", "catch_predicted")
    residual = np.log(observed / predicted)
    surveys = np.where(assessment.stock.is_dive, "dive", "surface")
    rows = {
        "data": np.repeat(["index", "catch"], [len(years), len(years) * len(fleets)]),
        "source": np.append(surveys, np.repeat(fleets, len(years))),
        "year": np.tile(years, 1 + len(fleets)),
        "observed": observed,
        "predicted": predicted,
        "log_residual": residual,
        "standardised": residual / column("index_error_sd", "catch_error_sd"),
    }
    return pd.DataFrame({name: values[np.isfinite(observed)] for name, values in rows.items()})


def age_residuals(assessment: Assessment, random: np.random.Generator) -> pd.DataFrame:
    """A row for each age of each sample."""
    return pd.concat(
        pd.DataFrame(
            {
                "fleet": samples.fleet,
                "year": np.repeat(samples.years, len(samples.ages)),
                "age": np.tile(samples.ages, len(samples.years)),
                "observed": samples.observed.ravel(),
                "predicted": samples.predicted.ravel(),
                "pearson": samples.pearson.ravel(),
                "z": samples.z.ravel(),
                "one_step": one_step_residuals(assessment, samples, random).ravel(),
            }
        )
        for samples in age_samples(assessment)
    )


def sample_residuals(assessment: Assessment) -> pd.DataFrame:
    """A row for each age sample."""
    return pd.concat(
        pd.DataFrame(
            {
                "fleet": samples.fleet,
                "year": samples.years,
                "sample_size": samples.size,
                "observed_mean_age": samples.observed @ samples.ages,
                "predicted_mean_age": samples.predicted @ samples.ages,
                "standardised": samples.mean_age_residual,
                "v": samples.v,
            }
        )
        for samples in age_samples(assessment)
    )


@np.errstate(divide="ignore", invalid="ignore")
def one_step_residuals(
    assessment: Assessment, samples: AgeSamples, random: np.random.Generator
) -> Floats:
    """Under the fleet's own likelihood. The robust normal stands for a multinomial."""
    ages = assessment.model.ages
    likelihood = per_source(ages.likelihood, samples.fleet)

    def value(name: str) -> float:
        element = f"{name}[{samples.fleet}]"
        return float(assessment.estimates["parameter_estimate"].sel(parameter=element))

    if likelihood in ("multinomial", "robust-normal", "dirichlet-multinomial"):
        precision = value("age_precision") if likelihood.startswith("dirichlet") else None
        return one_step.counted(
            samples.observed, samples.predicted, samples.size, random, precision
        )
    observed, predicted = (
        (each + ages.add_constant) / (1 + len(samples.ages) * ages.add_constant)
        for each in (samples.observed, samples.predicted)
    )
    if likelihood == "dirichlet":
        concentration = value("age_precision") * samples.size[:, None] * predicted
        return one_step.dirichlet(observed, concentration)
    sd = value("age_sd") * np.sqrt(ages.reference_sample_size / samples.size)
    if likelihood == "lognormal":
        return np.log(observed / predicted) / sd[:, None]
    correlation = value("age_correlation") if likelihood.endswith("ar1") else 0.0
    return one_step.logistic_normal(observed, predicted, sd, correlation)
