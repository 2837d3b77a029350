"""The thirds of a series of recruits: poor, average and good years (Schweigert 2004)."""

from typing import Any

import numpy as np


def weights_of_thirds(series: Any, years: Any = None, *, whole_years: bool = False) -> Any:
    """The weights, as (third, year), that give the means of a series' lowest to highest third.

    Args:
        series: A value for each year, as a NumPy or JAX array. The result is of the same kind.
        years: Which years count. By default, all.
        whole_years: Give spare years to the lower thirds, as Haist & Schweigert (1992) did. By
            default, a year on a boundary is shared between two thirds.
    """
    xp = series.__array_namespace__()
    years = np.ones(len(series), bool) if years is None else years
    rank, count = xp.argsort(xp.argsort(xp.where(years, series, xp.inf))), years.sum()
    place = np.arange(4)[:, None]
    edges = (
        place * (count // 3) + xp.minimum(place, count % 3) if whole_years else place * count / 3
    )
    overlap = xp.minimum(rank + 1, edges[1:]) - xp.maximum(rank, edges[:-1])
    return xp.where(years, xp.maximum(overlap, 0.0), 0.0) / (edges[1:] - edges[:-1])
