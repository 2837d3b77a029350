"""Residuals of the index, the catch and the ages, and tests of their size and randomness."""

import zlib
from math import comb

import numpy as np
import pandas as pd

from herring_jax.assessment.age_samples import AgeSamples, age_samples
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats
from herring_jax.diagnostics import one_step
from herring_jax.model.components.binned_ages import ROUNDING
from herring_jax.model.components.references import is_import_path
from herring_jax.model.parts import per_source


def random_for(
    assessment: Assessment, seed: int, part: str, number: int = 0
) -> np.random.Generator:
    """Random numbers that do not depend on which other stocks, models or parts are in a run."""
    return np.random.default_rng([seed, zlib.crc32(f"{assessment.label} {part}".encode()), number])


@np.errstate(divide="ignore", invalid="ignore")
def series_residuals(assessment: Assessment) -> pd.DataFrame:
    """ln(observed / predicted) for each index and catch, and that over its standard deviation."""
    estimates = assessment.estimates
    years, sources = (
        estimates["year"].values,
        [estimates[axis].values for axis in ("survey", "fleet")],
    )

    def column(name: str) -> Floats:
        return np.append(estimates[f"survey_{name}"].values, estimates[f"catch_{name}"].values)

    observed, predicted = column("observed"), column("predicted")
    residual = np.log(observed / predicted)
    rows = {
        "data": np.repeat(["index", "catch"], [len(years) * len(each) for each in sources]),
        "source": np.repeat(np.concatenate(sources), len(years)),
        "year": np.tile(years, sum(map(len, sources))),
        "observed": observed,
        "predicted": predicted,
        "log_residual": residual,
        "standardised": residual / column("error_sd"),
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
        for samples in age_samples(assessment.estimates)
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
        for samples in age_samples(assessment.estimates)
    )


@np.errstate(divide="ignore", invalid="ignore")
def one_step_residuals(
    assessment: Assessment, samples: AgeSamples, random: np.random.Generator
) -> Floats:
    """Under the fleet's own likelihood. A multinomial stands for the robust normal or a user's."""
    ages = assessment.model.ages
    likelihood = per_source(ages.likelihood, samples.fleet)

    def value(name: str) -> float:
        element = f"{name}[{samples.fleet}]"
        return float(assessment.estimates["parameter_estimate"].sel(parameter=element))

    of_counts = ("multinomial", "robust-normal", "dirichlet-multinomial")
    if likelihood in of_counts or is_import_path(likelihood):
        precision = value("age_precision") if likelihood == "dirichlet-multinomial" else None
        return one_step.counted(
            samples.observed, samples.predicted, samples.size, random, precision
        )
    if likelihood == "multivariate-logistic":
        minimum = value("age_minimum")
        return one_step.pooled(samples.observed, samples.predicted, minimum, value("age_sd"))
    if likelihood == "binned-logistic-normal":
        sd = value("age_sd") * np.sqrt(ages.reference_sample_size / samples.size)
        spreads = (value("age_minimum") - ROUNDING, sd, value("age_correlation"))
        return one_step.pooled(samples.observed, samples.predicted, *spreads)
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


def runs_test(residuals: Floats) -> tuple[int, float]:
    """The number of runs of one sign, and the exact chance of as few (Wald and Wolfowitz).

    The test takes the numbers of each sign as given, so with only one sign there is none.
    """
    positive = residuals[np.isfinite(residuals) & (residuals != 0)] > 0
    runs = int(len(positive) > 0) + int((positive[1:] != positive[:-1]).sum())
    up, down = int(positive.sum()), int((~positive).sum())
    if not up or not down:
        return runs, np.nan
    orders = sum(
        comb(first - 1, (count - 1) // 2) * comb(second - 1, count // 2 - 1)
        for count in range(2, runs + 1)
        for first, second in ((up, down), (down, up))
    )
    return runs, orders / comb(up + down, up)


def runs_tests(assessment: Assessment) -> pd.DataFrame:
    """A test for each survey's index, each fleet's catch and each fleet's mean age."""
    groups = series_residuals(assessment).groupby(["data", "source"], sort=False)
    series = {key: rows["standardised"].to_numpy() for key, rows in groups}
    series |= {
        ("mean age", each.fleet): each.mean_age_residual
        for each in age_samples(assessment.estimates)
    }
    return pd.DataFrame(
        [
            (*key, len(values), values.mean(), np.sqrt(np.mean(values**2)), *runs_test(values))
            for key, values in series.items()
        ],
        columns=["data", "source", "n", "mean", "rms", "runs", "p_value"],
    )


def francis_weights(assessment: Assessment) -> pd.DataFrame:
    """The factor on each fleet's sample sizes that gives mean-age residuals a variance of one."""
    rows = []
    for samples in age_samples(assessment.estimates):
        weight, size = samples.francis_weight, samples.size.mean()
        rows.append((samples.fleet, len(samples.years), size, weight, weight * size))
    return pd.DataFrame(rows, columns=["fleet", "n", "mean_size", "weight", "suggested_size"])
