"""The geometric mean regression on logits of Tanasichuk (2002)."""

from dataclasses import dataclass

import numpy as np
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
