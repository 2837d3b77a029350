"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), of many items at once.

The figures are arviz's, and are tested against it. It takes the items one by one, which for a
posterior's thousand quantities is several times slower, so this finds the few that it need see.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

_ITEMS_AT_ONCE = 16
"""Few enough to stay in the processor's cache."""
_TAILS = (0.05, 0.95)


@np.errstate(all="ignore")
def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`rhat`, `bulk_ess` and `tail_ess` of (chain, draw, item). Each chain is split in two.

    An item that never moved, or that is not finite, has NaN.
    """
    parts = [_mixing(items) for items in _in_batches(draws)]
    return dict(zip(("rhat", "bulk_ess", "tail_ess"), np.hstack(parts), strict=True))


@np.errstate(all="ignore")
def plain_ess(draws: np.ndarray) -> np.ndarray:
    """The effective sample size for the mean of each item of (chain, draw, item)."""
    return np.hstack([_ess(_halves(items)) for items in _in_batches(draws)])


def _in_batches(draws: np.ndarray) -> list[np.ndarray]:
    """As (item, chain, draw)."""
    items = np.moveaxis(draws, 2, 0)
    return [items[at : at + _ITEMS_AT_ONCE] for at in range(0, len(items), _ITEMS_AT_ONCE)]


def _halves(items: np.ndarray) -> np.ndarray:
    half = items.shape[2] // 2
    return np.concatenate([items[..., :half], items[..., -half:]], axis=1, dtype=float)


def _mixing(items: np.ndarray) -> np.ndarray:
    halves = _halves(items)
    low, high = np.quantile(items, _TAILS, axis=(1, 2), keepdims=True)
    median = np.median(halves, axis=(1, 2), keepdims=True)
    scores = _normal_scores(halves)
    rhat = np.maximum(_rhat(scores), _rhat(_normal_scores(abs(halves - median))))
    tail = np.minimum(_ess(1.0 * (halves <= low)), _ess(1.0 * (halves <= high)))
    return np.where(np.isfinite(items).all(axis=(1, 2)), [rhat, _ess(scores), tail], np.nan)


def _normal_scores(items: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank within its item. Ties share their mean rank."""
    flat = items.reshape(len(items), -1)
    count = flat.shape[1]
    order = (np.argsort(flat, axis=1) + count * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])
    is_first[::count] = True
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=flat.size)
    by_half_rank = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.size)
    scores[order] = np.repeat(by_half_rank[2 * (firsts % count) + lengths - 1], lengths)
    return scores.reshape(items.shape)


def _rhat(items: np.ndarray) -> np.ndarray:
    length = items.shape[2]
    between, within = items.mean(axis=2).var(axis=1, ddof=1), items.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (length - 1) / length)


def _ess(items: np.ndarray) -> np.ndarray:
    """With Geyer's (1992) initial monotone sequence."""
    _, chains, length = items.shape
    means, padded = items.mean(axis=2, keepdims=True), fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(items - means, padded)
    power = (waves.real**2 + waves.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1

    count = max((length - 1) // 2, 1)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    last = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), count - 1)
    total = (np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < last[:, None])).sum(axis=1)
    rows = np.arange(len(rho))
    rest = np.where(pairs[rows, last] >= 0, rho[rows, 2 * last], np.maximum(rho[rows, 2 * last], 0))
    time = np.maximum(2 * total - 1 + rest, 1 / np.log10(chains * length))
    return np.where(np.isfinite(rho[:, 1]), chains * length / time, np.nan)
