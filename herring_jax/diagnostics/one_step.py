"""One-step-ahead residuals of age compositions.

Each age is judged given the younger ones, so under the model the residuals are independent and
standard normal, which Pearson residuals are not. Arrays are (sample, age). The oldest age follows
from the others, and has no residual.
"""

import numpy as np
from scipy.special import betainc, ndtri

from herring_jax.data.stock import Floats

_TINY = 1e-15
"""Probabilities are kept this far from 0 and 1, which limits residuals to about ±8."""


def counted(
    observed: Floats,
    predicted: Floats,
    size: Floats,
    random: np.random.Generator,
    precision: float | None = None,
) -> Floats:
    """Randomised quantile residuals: multinomial, or with a `precision` Dirichlet-multinomial.

    Proportions times an effective size are not whole fish, and are rounded at random without bias.
    """
    from scipy.stats import betabinom, binom

    fish = np.maximum(np.round(size), 1)[:, None]
    exact = np.round(fish * np.cumsum(observed, axis=1), 6)
    counts = np.diff(np.floor(exact + random.uniform(size=fish.shape)), axis=1, prepend=0)
    left = _from_here(counts)[:, :-1]
    share, older = predicted[:, :-1], _from_here(predicted)[:, 1:]
    if precision is None:
        law = binom(left, share / (share + older))
    else:
        law = betabinom(left, precision * size[:, None] * share, precision * size[:, None] * older)
    below, up_to = law.cdf(counts[:, :-1] - 1), law.cdf(counts[:, :-1])
    residuals = _normal(below + random.uniform(size=below.shape) * (up_to - below))
    # With no fish left to place, the residual would be the random number and nothing else.
    return _with_oldest(np.where(left > 0, residuals, np.nan))


def dirichlet(observed: Floats, concentration: Floats) -> Floats:
    """Each age's share of what is left has a beta distribution."""
    share = (observed / _from_here(observed))[:, :-1]
    older = _from_here(concentration)[:, 1:]
    return _with_oldest(_normal(betainc(concentration[:, :-1], older, share)))


def logistic_normal(
    observed: Floats,
    predicted: Floats,
    sd: Floats,
    correlation: float,
    ages: np.ndarray | None = None,
) -> Floats:
    """Log ratios to the oldest age are jointly normal; these are their innovations."""
    ages = np.arange(observed.shape[1]) if ages is None else ages
    to_ratios = np.eye(len(ages))[:-1] - (ages == ages[-1])
    covariance = to_ratios @ correlation ** abs(ages[:, None] - ages) @ to_ratios.T
    ratios = to_ratios @ np.log(observed / predicted).T / sd
    return _with_oldest(np.linalg.solve(np.linalg.cholesky(covariance), ratios).T)


def pooled(
    observed: Floats, predicted: Floats, minimum: float, sd: Floats | float, correlation: float = 0
) -> Floats:
    """Logistic-normal, where each age with no more than `minimum` joins the next older one.

    A bin's residual stands at its common age, and the last bin has none.
    """
    found, sd = np.full(observed.shape, np.nan), np.broadcast_to(sd, len(observed))
    for row, shares in enumerate(zip(observed, predicted, strict=True)):
        common = np.flatnonzero(shares[0] > minimum)
        if len(common) > 1:
            seen, expected = np.add.reduceat(shares, np.append(0, common[:-1] + 1), axis=1)[:, None]
            found[row, common] = logistic_normal(seen, expected, sd[[row]], correlation, common)[0]
    return found


def _from_here(values: Floats) -> Floats:
    """The sum over each age and all older ones."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _normal(probability: Floats) -> Floats:
    return ndtri(np.clip(probability, _TINY, 1 - _TINY))


def _with_oldest(residuals: Floats) -> Floats:
    return np.pad(residuals, [(0, 0), (0, 1)], constant_values=np.nan)
