"""`estimate`: the optimum, errors, profiles and posterior of any log density written in JAX."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax.flatten_util import ravel_pytree

from herring_jax.api.fitting import check_seed
from herring_jax.errors import InputError
from herring_jax.execution.batching import cores
from herring_jax.execution.compiling import require_double_precision
from herring_jax.inference.check import Check
from herring_jax.inference.density import Density, traced
from herring_jax.inference.naming import Naming, as_numbers, labels
from herring_jax.inference.sampling.frame import frame_at
from herring_jax.inference.sampling.run import (
    MAX_DRAWS,
    SAMPLE,
    Effort,
    run_chains,
    statistics_group,
)
from herring_jax.inference.sampling.verdict import Remedies
from herring_jax.inference.standardising import Solution, check_start, profile, solve_density
from herring_jax.notices import warn
from herring_jax.wording import some_of, suggest

Function = Callable[[dict[str, Any]], Any]

_Z = NormalDist().inv_cdf(0.975)
_PROFILE_ERRORS = np.linspace(-3, 3, 21)
_ROWS_SHOWN = 20


def estimate(
    log_density: Function,
    start: Mapping[str, Any],
    *,
    random: str | Iterable[str] = (),
    fixed: str | Iterable[str] | Mapping[str, Any] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
) -> "Estimate":
    """Maximise a log density of named parameters.

    Args:
        log_density: Takes a dict of arrays with the keys of `start`, and returns one number. It is
            written in JAX, and may use any data that it can see.
        start: The first value of each parameter: a number or an array.
        random: The parameters to integrate out by the Laplace approximation.
        fixed: The parameters to hold at their starts; or a dict of the values to hold them at, in
            which NaN leaves an element free.
        bounds: (lower, upper) for any parameter that is not random. None is no bound.

    An estimate that fails its checks is returned marked as such, with a `ConvergenceWarning`.
    """
    require_double_precision()
    naming = Naming.of(start, random, fixed, bounds)
    density = Density.build(log_density, naming)
    check_start(density, naming.labels)
    found = Estimate(naming, solve_density(density))
    found._warn_if_unconverged("It has no standard errors")
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What `estimate` found. If it did not converge, all its errors are NaN."""

    _naming: Naming
    _solution: Solution

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @property
    def objective(self) -> float:
        """The negative log density; with random parameters, the negative log marginal density."""
        return float(self._solution.optimum.objective)

    @property
    def values(self) -> dict[str, Any]:
        """Each parameter, in the shape of its start. Random ones are at their conditional mode."""
        return _unwrapped(self._naming.named(np.array(self._solution.values)))

    @property
    def standard_errors(self) -> dict[str, Any]:
        """In the same shapes. A value that is fixed has zero, and one at a bound has NaN."""
        return _unwrapped(self._naming.named(self._errors, others=0.0))

    @property
    def covariance(self) -> pd.DataFrame:
        """Of every estimated element, random ones too, with labels such as `effects[3]`."""
        free = self._naming.is_free
        spread, names = self._solution.spread[free], self._naming.labels[free]
        return pd.DataFrame(spread @ spread.T, names, names)

    @property
    def table(self) -> pd.DataFrame:
        """Each element's `estimate`, `se` and 95% interval, and whether it is `random`."""
        naming = self._naming
        table = _intervals(self._solution.values, self._errors, naming.labels, "parameter")
        ends = {end: table[end].clip(naming.lower, naming.upper) for end in ("lower", "upper")}
        return table.assign(**ends, random=naming.is_random)[naming.is_free]

    @property
    def checklist(self) -> pd.DataFrame:
        """The tests of convergence, each with its `status` and a `message`."""
        rows = [(check.name, check.status, check.message) for check in self._checks]
        return pd.DataFrame(rows, columns=["check", "status", "message"])

    def derive(self, function: Function) -> pd.DataFrame:
        """Any function of the parameters, with delta-method errors and 95% intervals.

        `function` returns a number, an array or a dict of them. There is a row for each element.
        """
        self._warn_if_unconverged("Do not use what is derived from it")
        quantity, at = traced(function, self._naming, "The function"), self._solution.values
        result = quantity(jnp.asarray(at))
        named = result if isinstance(result, Mapping) else {"value": result}
        parts = {name: as_numbers(part, "The function's result") for name, part in named.items()}

        def flat(vector: Any) -> Any:
            result = quantity(vector)
            in_order = [result[name] for name in parts] if isinstance(result, Mapping) else result
            return 1.0 * ravel_pytree(in_order)[0]

        names = [each for name, part in parts.items() for each in labels(str(name), part.shape)]
        slopes = (jax.jacrev if len(names) < len(at) else jax.jacfwd)(flat)(jnp.asarray(at))
        known = ~self._naming.is_free | self._solution.at_bound
        errors = np.linalg.norm(np.where(known, 0.0, slopes) @ self._solution.spread, axis=1)
        return _intervals(np.asarray(flat(jnp.asarray(at))), errors, names, "quantity")

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The least objective with one parameter held at each of `values`, and its `rise`.

        Args:
            name: A parameter that is not random, or one element of it, such as `slopes[2]`.
            values: By default, 21 that reach three standard errors each way.

        The 95% interval is where the rise is under 1.92.
        """
        naming, solution = self._naming, self._solution
        choices = naming.labels[naming.is_free & ~naming.is_random].tolist()
        if name not in choices:
            raise InputError(
                f"{name!r} cannot be profiled: it must be one estimated value that is not random. "
                + suggest(str(name), choices)
            )
        place = naming.labels.tolist().index(name)
        lower, upper = naming.lower[place], naming.upper[place]
        if values is None:
            values = solution.values[place] + self._errors[place] * _PROFILE_ERRORS
            if np.isnan(values).any():
                raise InputError(f"{name} has no standard error to set a range. Give `values`.")
            values = values[(values > lower) & (values < upper)]
        values = as_numbers(values, "values").ravel()
        if not (
            values.size and (np.isfinite(values) & (values >= lower) & (values <= upper)).all()
        ):
            raise InputError(f"Give finite values of {name} from {lower:g} to {upper:g}.")
        objective, converged = profile(solution, place, values)
        if not converged.all():
            warn(
                f"The profile of {name} did not converge at {some_of(values[~converged].round(6))}."
            )
        columns = {"objective": objective, "rise": objective - self.objective}
        return pd.DataFrame({"parameter": name, "value": values, **columns, "converged": converged})

    def sample(
        self,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int | None = None,
        max_draws: int = MAX_DRAWS,
    ) -> xr.DataTree:
        """Draws of all estimated parameters by NUTS, in the groups that arviz uses.

        The log density is taken as the log posterior, so it must include any priors. The arguments
        and the checks are those of `herring_jax.sample`. The verdict is in the tree's `attrs`.
        """
        effort, random = Effort(chains, draws, max_draws), np.random.default_rng(check_seed(seed))
        naming, mode = self._naming, self._solution.for_sampling()
        density = mode.density

        def describe(x: np.ndarray) -> tuple[xr.Dataset, tuple[np.ndarray, np.ndarray]]:
            values, log_jacobian = density.values(x)
            free = values[..., naming.is_free].transpose(2, 0, 1)
            checked = zip(naming.labels[naming.is_free].tolist(), free, strict=True)
            return xr.Dataset({n: (SAMPLE, each) for n, each in checked}), (values, log_jacobian)

        with ThreadPoolExecutor(cores()) as pool:
            frame = frame_at(density, mode.optimum)
            sampled = run_chains(
                density, frame, effort, random, pool, describe=describe, remedies=Remedies()
            )
        (values, log_jacobian), verdict = sampled.computed, sampled.verdict
        statistics = statistics_group(sampled.draws | {"lp": sampled.draws["lp"] - log_jacobian})
        variables = {
            name: ((*SAMPLE, *(f"{name}_dim_{i}" for i in range(each.ndim - 2))), each)
            for name, each in naming.named(values).items()
            if name in naming.spans
        }
        posterior = xr.Dataset(variables)
        posterior = posterior.assign_coords({d: np.arange(n) for d, n in posterior.sizes.items()})
        tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
        troubles = " ".join(check.message for check in verdict.checks if check.status != "pass")
        tree.attrs = {"converged": int(verdict.passed), **verdict.figures, "warning": troubles}
        if not verdict.passed:
            warn(f"The draws failed their checks, and are not to be trusted. {troubles}")
        return tree

    def __repr__(self) -> str:
        table, state = self.table, "converged" if self.converged else "NOT CONVERGED"
        shown, hidden = table[~table["random"]].drop(columns="random"), table["random"].sum()
        counts = f"{len(shown)} estimated" + (f", {hidden} integrated out" if hidden else "")
        lines = [f"Estimate: {state}; objective {self.objective:.6g}; {counts}"]
        if len(shown):
            text = shown.rename_axis(None)
            lines.append(text.to_string(max_rows=_ROWS_SHOWN, float_format="{:.4g}".format))
        lines += [f"{c.status}: {c.message}" for c in self._checks if c.status != "pass"]
        return "\n".join(lines)

    @property
    def _errors(self) -> np.ndarray:
        errors = np.linalg.norm(self._solution.spread, axis=1)
        return np.where(self._solution.at_bound, np.nan, np.where(self._naming.is_free, errors, 0))

    @property
    def _checks(self) -> tuple[Check, ...]:
        return self._solution.checks(self._naming.labels)

    def _warn_if_unconverged(self, consequence: str) -> None:
        if failed := [check.message for check in self._checks if check.status == "fail"]:
            warn(f"The estimate did not converge. {consequence}. {' '.join(failed)}")


def _unwrapped(named: dict[str, np.ndarray]) -> dict[str, Any]:
    """With plain numbers for arrays of no dimensions."""
    return {name: value[()] for name, value in named.items()}


def _intervals(values: np.ndarray, errors: np.ndarray, names: Any, title: str) -> pd.DataFrame:
    ends = {"lower": values - _Z * errors, "upper": values + _Z * errors}
    return pd.DataFrame({"estimate": values, "se": errors, **ends}, pd.Index(names, name=title))
