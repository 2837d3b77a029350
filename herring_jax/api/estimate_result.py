"""What `estimate` returns: the optimum, errors, profiles and posterior of a user's log density."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from herring_jax.api.fit import check_seed
from herring_jax.errors import InputError
from herring_jax.inference import uncertainty
from herring_jax.inference.density_checks import check_function, check_indices, explained
from herring_jax.inference.density_posterior import sample_density
from herring_jax.inference.fitter import Fitter
from herring_jax.inference.named_values import Naming, as_numbers, labels, shaped
from herring_jax.inference.sampling.run import (
    MAX_DRAWS,
    Effort,
)
from herring_jax.inference.solution import Solution, profile
from herring_jax.inference.solution_checks import checks, seems_negated
from herring_jax.notices import warn
from herring_jax.wording import some_of, suggest

Function = Callable[[dict[str, Any]], Any]

_Z = NormalDist().inv_cdf(0.975)
_PROFILE_ERRORS = np.linspace(-3, 3, 21)
_ROWS_SHOWN = 20
_BETTER = 1e-3
"""A profile that falls further than this has found another optimum."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What `estimate` found. If it did not converge, all its errors are NaN."""

    _fitter: Fitter
    _solution: Solution
    _has_data: bool

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @property
    def objective(self) -> float:
        """The negative log density; with random parameters, the negative log marginal density."""
        return float(self._solution.point.value)

    @property
    def values(self) -> dict[str, Any]:
        """Each parameter, in the shape of its start. Random ones are at their conditional mode."""
        return self._by_name(self._solution.values)

    @property
    def standard_errors(self) -> dict[str, Any]:
        """In the same shapes. A value that is fixed has zero, and one at a bound has NaN."""
        return self._by_name(self._solution.errors, others=0.0)

    @property
    def covariance(self) -> pd.DataFrame:
        """Of every estimated element, random ones too, with labels such as `effects[3]`."""
        names = self._naming.labels[self._naming.is_free]
        return pd.DataFrame(uncertainty.covariance(self._solution), names, names)

    @property
    def joint_precision(self) -> sparse.csr_array:
        """The inverse of `covariance` as a SciPy sparse array, in the order of `table`'s rows."""
        if not self.converged:
            raise InputError("An unconverged estimate has no precision. See its `checklist`.")
        return uncertainty.joint_precision(self._solution)

    @property
    def table(self) -> pd.DataFrame:
        """Each element's `estimate`, `se` and 95% interval, and whether it is `random`."""
        naming = self._naming
        table = _intervals(self._solution.values, self._solution.errors, naming.labels, "parameter")
        ends = {end: table[end].clip(naming.lower, naming.upper) for end in ("lower", "upper")}
        return table.assign(**ends, random=naming.is_random)[naming.is_free]

    @property
    def checklist(self) -> pd.DataFrame:
        """The tests of convergence, each with its `status` and a `message`."""
        rows = [(check.name, check.status, check.message) for check in checks(self._solution)]
        return pd.DataFrame(rows, columns=["check", "status", "message"])

    def refit(self, data: Any) -> "Estimate":
        """Fit the same model to other data, from this estimate.

        Args:
            data: Like the `data` of the first fit. With the same shapes, nothing is compiled.

        Returns:
            A new estimate. This one is left as it is.
        """
        if not self._has_data:
            raise InputError(
                "A refit needs the data as an argument: write log_density(p, data), and call "
                "hj.estimate with data=."
            )
        return announced(self._fitter, self._fitter.fit((data,), self._solution), has_data=True)

    def derive(self, function: Function, *, bias_correct: bool = False) -> pd.DataFrame:
        """Any function of the parameters, with delta-method errors and 95% intervals.

        Args:
            function: Takes the dict of parameters. Returns a number, an array or a dict of them.
            bias_correct: Give the mean over the random effects, not the value at their mode. That
                value is then in the column `at_mode`.

        Returns:
            A row for each element, with its `estimate`, `se`, `lower` and `upper`.
        """
        self._warn_if_unconverged("Do not use what is derived from it")
        naming, solution = self._naming, self._solution

        def named(outer: Any, effects: Any) -> dict[str, Any]:
            result = function(jax.tree.map(jnp.asarray, naming.named(outer, effects)))
            return OrderedDict(result if isinstance(result, Mapping) else {"value": result})

        def flat(outer: Any, effects: Any) -> Any:
            parts = named(outer, effects).values()
            return jnp.concatenate([jnp.ravel(jnp.asarray(part, float)) for part in parts])

        check_function(function, "The function")
        with explained(naming, "The function"):
            results = named(*naming.parts(solution.values)).items()
            parts = {name: as_numbers(part, "The function's result") for name, part in results}
            check_indices(flat, naming, *naming.parts(solution.values))
            errors, is_at_edge = uncertainty.delta_errors(solution, flat)
            shift = uncertainty.bias(solution, flat) if bias_correct else 0.0
        names = np.array([each for n, part in parts.items() for each in labels(str(n), part.shape)])
        if is_at_edge.any() and self.converged:
            warn(
                f"The errors of {some_of(names[is_at_edge])} leave out that of "
                f"{some_of(naming.labels[solution.at_edge])}, at a bound. Use `profile` for it."
            )
        values = np.concatenate([part.ravel() for part in parts.values()])
        errors[is_at_edge & (errors == 0)] = np.nan
        table = _intervals(values + shift, errors, names, "quantity")
        return table.assign(at_mode=values) if bias_correct else table

    def marginal_objective(self, values: Mapping[str, Any] | None = None) -> float:
        """The negative log density at other values, with the random effects integrated out.

        Args:
            values: Of any parameters that are not random. The others keep their estimates.

        Returns:
            The objective, or NaN if the random effects have no mode there.
        """
        return float(self._marginal(values).value)

    def marginal_gradient(self, values: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The exact gradient of `marginal_objective`, by each parameter that is not random.

        Args:
            values: As for `marginal_objective`.

        Returns:
            A dict in the shapes of the start. A fixed element has zero. Elements that share a
            value each have the slope by that value.
        """
        point, gradient = self._marginal(values), np.zeros(len(self._naming.is_free))
        gradient[self._solution.places] = point.gradient + 0 * point.value
        named = self._by_name(gradient)
        spans, is_random = self._naming.spans, self._naming.is_random
        return {name: named[name] for name, at in spans.items() if not is_random[at.start]}

    def check_laplace(self, *, draws: int = 2000, seed: int = 0) -> pd.Series:
        """Test the Laplace approximation at the estimate, by importance sampling.

        Args:
            draws: Of the random effects, from their normal approximation.
            seed: Of the draws.

        Returns:
            The objective by `laplace` and as `sampled`; the `difference` and its Monte Carlo `se`;
            and the `effective_draws`. With under about 100 of those, the test itself is unsure.
        """
        if self._solution.plan is None or not self._solution.has_mode:
            raise InputError("Nothing was integrated out, so there is no approximation to check.")
        if not isinstance(draws, Integral) or draws < 4:
            raise InputError(f"draws is {draws!r}. Give a whole number from 4 up.")
        random = np.random.default_rng(check_seed(seed))
        return pd.Series(uncertainty.importance_sample(self._solution, draws // 2, random))

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The least objective with one parameter held at each of `values`, and its `rise`.

        Args:
            name: A parameter that is not random, or one element of it, such as `slopes[2]`.
            values: By default, 21 that reach three standard errors each way.

        Returns:
            A row for each value. The 95% interval is where the `rise` is under 1.92.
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
            values = solution.values[place] + solution.errors[place] * _PROFILE_ERRORS
            if np.isnan(values).any():
                raise InputError(f"{name} has no standard error to set a range. Give `values`.")
            values = values[(values > lower) & (values < upper)]
        values = as_numbers(values, "values").ravel()
        is_inside = np.isfinite(values) & (values >= lower) & (values <= upper)
        if not (values.size and is_inside.all()):
            raise InputError(f"Give finite values of {name} from {lower:g} to {upper:g}.")
        objective, converged = profile(solution, place, values)
        if not converged.all():
            failed = some_of(values[~converged].round(6))
            warn(f"The profile of {name} did not converge at {failed}.")
        gain = self.objective - np.fmin.reduce(objective)
        if gain > _BETTER:
            warn(
                f"The estimate is not the best optimum: with {name} at "
                f"{values[np.nanargmin(objective)]:.6g}, the objective is lower by {gain:.3g}. Fit "
                "again from there."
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
        tree = sample_density(self._solution, effort, random)
        if not tree.attrs["converged"]:
            troubles = tree.attrs["warning"]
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
        lines += [f"{c.status}: {c.message}" for c in checks(self._solution) if c.status != "pass"]
        return "\n".join(lines)

    @property
    def _naming(self) -> Naming:
        return self._solution.naming

    def _by_name(self, vector: np.ndarray, others: float | None = None) -> dict[str, Any]:
        """With plain numbers for arrays of no dimensions."""
        named = self._naming.named(*self._naming.parts(vector), others)
        return {name: value[()] for name, value in named.items()}

    def _marginal(self, values: Mapping[str, Any] | None) -> Any:
        naming, vector = self._naming, np.array(self._solution.values)
        if not isinstance(values, Mapping | None):
            raise InputError('Give the values as a dict, such as {"log_sd": -1.0}.')
        for name, value in (values or {}).items():
            if name not in naming.start:
                raise InputError(f"{name!r} is not a parameter. {suggest(str(name), naming.start)}")
            given = shaped(value, naming.start[name], f"The value of {name}")
            if name in naming.spans:
                vector[naming.spans[name]] = given.ravel()
            elif (given != naming.start[name]).any():
                raise InputError(f"{name} is fixed. To change it, call hj.estimate again.")
        return self._solution.marginal_at(naming.parts(vector)[0])

    def _warn_if_unconverged(self, consequence: str) -> None:
        failed = [check.message for check in checks(self._solution) if check.status == "fail"]
        if failed:
            warn(f"The estimate did not converge. {consequence}. {' '.join(failed)}")


def announced(fitter: Fitter, solution: Solution, *, has_data: bool) -> Estimate:
    """The estimate, with a warning if it failed or if a value has lost its error."""
    found = Estimate(fitter, solution, has_data)
    found._warn_if_unconverged("It has no standard errors")
    is_suspect = solution.has_vanished or (solution.at_edge.any() and seems_negated(solution))
    if solution.converged and is_suspect:
        warn(checks(solution)[-1].message)
    return found


def _intervals(values: np.ndarray, errors: np.ndarray, names: Any, title: str) -> pd.DataFrame:
    ends = {"lower": values - _Z * errors, "upper": values + _Z * errors}
    return pd.DataFrame({"estimate": values, "se": errors, **ends}, pd.Index(names, name=title))
