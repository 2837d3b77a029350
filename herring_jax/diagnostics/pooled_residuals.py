"""One-step-ahead residuals of age samples under the multivariate logistic likelihood."""

import numpy as np

from herring_jax.data.stock import Floats
from herring_jax.diagnostics.one_step import logistic_normal


def pooled_one_step(observed: Floats, predicted: Floats, minimum: float, sd: float) -> Floats:
    """(sample, age). A bin's residual stands at its common age; the last bin has none."""
    found = np.full(observed.shape, np.nan)
    for row, shares in enumerate(zip(observed, predicted, strict=True)):
        if len(common := np.flatnonzero(shares[0] > minimum)) > 1:
            seen, expected = np.add.reduceat(shares, np.append(0, common[:-1] + 1), axis=1)
            found[row, common] = logistic_normal(seen[None], expected[None], np.array([sd]), 0.0)[0]
    return found
