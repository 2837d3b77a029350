"""Whether residuals are as random, and as large, as the model assumes."""

from math import comb

import numpy as np
import pandas as pd

from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats
from herring_jax.diagnostics.residuals import series_residuals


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
