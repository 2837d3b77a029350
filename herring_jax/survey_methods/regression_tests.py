"""Whether the trawl regression has been stable, and its residuals free of trends."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from herring_jax.survey_methods.regression import FEWEST_PAIRS, LogitRegression

SIGNIFICANCE = 0.05
AGAINST = {
    "year": "year",
    "bend": "size of the forecast, as a curve",
    "survey_day": "date of the survey",
}
"""What might explain the residuals."""
_FEWEST_FOR_A_LINE = 3


def residual_trends(pairs: pd.DataFrame) -> pd.DataFrame:
    """By stock, the least-squares slope of the residuals on each thing that might explain them.

    Residuals about a geometric mean line always fall as the forecast grows. So the test against
    the forecast is for a bend: the square of the forecast, less its own straight line.
    """
    rows = []
    for stock, own in pairs.groupby("stock", sort=False):
        fitted = own["fitted_logit"].to_numpy(float)
        years = own.assign(bend=fitted**2 - np.polyval(np.polyfit(fitted, fitted**2, 1), fitted))
        for column, name in AGAINST.items():
            both = years[[column, "logit_residual"]].dropna()
            if len(both) >= FEWEST_PAIRS and both[column].nunique() > 1:
                line = stats.linregress(*both.to_numpy(float).T)
                rows.append((stock, name, len(both), line.slope, line.pvalue))
    return pd.DataFrame(rows, columns=["stock", "against", "pairs", "slope", "p_value"])


def slope_stability(whole: LogitRegression) -> dict[str, float]:
    """Tests that slope and intercept have held, by analysis of covariance.

    Tanasichuk (2002) compares the significant regressions that end in each year. They share most
    of their data, so those tests can hardly fail. `halves_p` compares the earlier half of the
    years with the later half, which share none.
    """
    x, y = whole.x, whole.y
    earlier = (LogitRegression(x[:end], y[:end]) for end in range(FEWEST_PAIRS, len(x) + 1))
    lines = [
        line
        for line in earlier
        if np.ptp(line.x) and np.ptp(line.y) and line.statistics()["ols_slope_p"] <= SIGNIFICANCE
    ]
    slopes, middle = pd.Series([line.slope for line in lines], dtype=float), len(x) // 2
    halves = [LogitRegression(x[:middle], y[:middle]), LogitRegression(x[middle:], y[middle:])]
    return {
        "significant_regressions": len(lines),
        "mean_gmr_slope": slopes.mean(),
        "two_se_of_mean": 2 * slopes.sem(),
        "slopes_p": _f_test(lines, "parallel", "separate"),
        "intercepts_p": _f_test(lines, "one", "parallel"),
        "halves_p": _f_test(halves, "one", "separate"),
    }


def _f_test(lines: Sequence[LogitRegression], fewer: str, more: str) -> float:
    """The p of one line, of parallel lines or of separate lines, against a freer choice."""
    if len(lines) < 2 or min(len(line.x) for line in lines) < _FEWEST_FOR_A_LINE:
        return np.nan
    x, y = np.concatenate([line.x for line in lines]), np.concatenate([line.y for line in lines])
    own = np.repeat(np.eye(len(lines)), [len(line.x) for line in lines], axis=0)
    designs = {
        "one": np.column_stack([np.ones(len(x)), x]),
        "parallel": np.column_stack([own, x]),
        "separate": np.column_stack([own, own * x[:, None]]),
    }

    def misfit(design: np.ndarray) -> tuple[float, int]:
        coefficients, _, rank, _ = np.linalg.lstsq(design, y)
        return float(np.sum((y - design @ coefficients) ** 2)), len(y) - int(rank)

    (squares, freedom), (least, left) = misfit(designs[fewer]), misfit(designs[more])
    if freedom == left or least < 1e-20:
        return np.nan
    return float(
        stats.f.sf((squares - least) / (freedom - left) / (least / left), freedom - left, left)
    )
