"""The geometric mean regression on logits of Tanasichuk (2002), and tests of its stability."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import expit, logit

FEWEST_PAIRS = 5
"""The report's regressions start at five years."""


@dataclass(frozen=True)
class LogitRegression:
    """logit(proportion at age 3 in spring) on logit(proportion at age 2+ trawled in summer)."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]

    @classmethod
    def of(cls, trawled: ArrayLike, observed: ArrayLike) -> "LogitRegression":
        """The regression through pairs of proportions."""
        return cls(logit(np.asarray(trawled, float)), logit(np.asarray(observed, float)))

    @property
    def slope(self) -> float:
        """sd(y)/sd(x), with the sign of the correlation."""
        return float(np.copysign(self.y.std() / self.x.std(), np.cov(self.x, self.y)[0, 1]))

    @property
    def intercept(self) -> float:
        """The line passes through the means."""
        return float(self.y.mean() - self.slope * self.x.mean())

    def statistics(self) -> dict[str, float]:
        """Both lines, with the tests of the least-squares one."""
        n, ols = len(self.x), stats.linregress(self.x, self.y)
        with np.errstate(divide="ignore", invalid="ignore"):
            intercept_t = np.abs(ols.intercept) / ols.intercept_stderr
        return {
            "pairs": n,
            "gmr_slope": self.slope,
            "gmr_intercept": self.intercept,
            "ols_slope": ols.slope,
            "ols_slope_se": ols.stderr,
            "ols_slope_p": ols.pvalue,
            "ols_intercept": ols.intercept,
            "ols_intercept_se": ols.intercept_stderr,
            "ols_intercept_p": 2 * stats.t.sf(intercept_t, n - 2),
            "r_squared": ols.rvalue**2,
            "adjusted_r_squared": 1 - (1 - ols.rvalue**2) * (n - 1) / (n - 2),
        }

    def predict(self, trawled: ArrayLike, *, student: bool = False) -> NDArray[np.float64]:
        """Lower limit, forecast and upper limit, stacked on the first axis.

        The limits are ± 2 √(s² (1 + 1/n + (x − x̄)²/Σ(x − x̄)²)), with s² about the geometric mean
        line, which is what the report's tables hold. `student` puts Student's t in place of 2.
        """
        multiple = stats.t.ppf(0.975, len(self.x) - 2) if student else 2.0
        half = multiple * self.forecast_se(trawled)
        centre = self.intercept + self.slope * logit(np.asarray(trawled, float))
        return expit(np.stack([centre - half, centre, centre + half]))

    def forecast_se(self, trawled: ArrayLike) -> NDArray[np.float64]:
        """Equation 5: the standard error of a forecast, on the logit scale."""
        variance = np.sum(self.residuals()["logit_residual"] ** 2) / (len(self.x) - 2)
        return np.sqrt(variance * (1 + self._leverage(logit(np.asarray(trawled, float)))))

    def residuals(self) -> dict[str, np.ndarray]:
        """For each pair, the geometric mean line's value, and observed minus that."""
        fitted = self.intercept + self.slope * self.x
        return {"fitted_logit": fitted, "logit_residual": self.y - fitted}

    def outlier_checks(self) -> dict[str, np.ndarray]:
        """For each pair. An outlier has leverage over 4/n and a studentised residual over 2.5."""
        n, ols = len(self.x), stats.linregress(self.x, self.y)
        residual = self.y - ols.intercept - ols.slope * self.x
        leverage = self._leverage(self.x)
        spread = np.sqrt(np.sum(residual**2) / (n - 2) * np.clip(1 - leverage, 0, None))
        studentised = np.divide(residual, spread, out=np.zeros(n), where=spread > 1e-9)
        return {
            "leverage": leverage,
            "studentised_residual": studentised,
            "outlier": (leverage > 4 / n) & (np.abs(studentised) > 2.5),
        }

    def _leverage(self, x: np.ndarray) -> np.ndarray:
        return (1 + (x - self.x.mean()) ** 2 / self.x.var()) / len(self.x)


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
