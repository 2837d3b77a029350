"""What `estimate` returns: the optimum, errors, profiles and posterior of a user's log density."""

import sys
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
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
from herring_jax.execution.batching import cores
from herring_jax.execution.compiling import require_double_precision
from herring_jax.inference import uncertainty
from herring_jax.inference.check import Check
from herring_jax.inference.density import Reader, check_start, explained
from herring_jax.inference.density_posterior import posterior_of
from herring_jax.inference.naming import Naming, as_numbers, labels, shaped
from herring_jax.inference.optimum.quasi_newton import Search
from herring_jax.inference.sampling.frame import frame_at
from herring_jax.inference.sampling.run import (
    MAX_DRAWS,
    SAMPLE,
    Effort,
    run_chains,
    statistics_group,
)
from herring_jax.inference.sampling.verdict import Remedies
from herring_jax.inference.solution import Solution, Start, profile, solve
from herring_jax.notices import warn
from herring_jax.wording import some_of, suggest

Function = Callable[[dict[str, Any]], Any]

_Z = NormalDist().inv_cdf(0.975)
_PROFILE_ERRORS = np.linspace(-3, 3, 21)
_ROWS_SHOWN = 20
_BETTER = 1e-3
"""A profile that falls further than this has found another optimum."""


@dataclass(frozen=True)
class Fitter:
    """A model, and how to search for its optimum with any data."""

    reader: Reader
    max_steps: int
    progress: bool

    def __post_init__(self) -> None:
        require_double_precision()
        if not isinstance(self.max_steps, Integral) or self.max_steps < 0:
            raise InputError(f"max_steps is {self.max_steps!r}. Give a whole number from 0 up.")

    @property
    def start(self) -> Start:
        naming = self.reader.naming
        return Start(*naming.parts(naming.flat(naming.start)))

    def fit(self, data: tuple[Any, ...], warm: Start | None = None) -> "Estimate":
        """`data` holds the density's second argument, if it has one."""
        density, naming, start = self.reader.density(*data), self.reader.naming, warm or self.start
        check_start(density, naming, self.start.outer, self.start.effects)
        (solution,) = self._solve([density], start, stacked=False)
        if warm and not solution.converged:
            (again,) = self._solve(
                [density], replace(self.start, plan=solution.plan), stacked=False
            )
            is_better = again.converged or not again.point.value > solution.point.value
            solution = again if is_better else solution
        found = Estimate(self, solution, bool(data))
        found._warn_if_unconverged("It has no standard errors")
        if solution.converged and solution.has_vanished:
            warn(found._checks[-1].message)
        return found

    def fit_each(self, data_sets: Sequence[Any]) -> list["Estimate"]:
        """Data that are refused give an unconverged estimate, unless all are refused."""
        densities, start = list(map(self.reader.density, data_sets)), self.start
        groups: dict[int, list[int]] = {}
        refusals: dict[int, InputError] = {}
        for place, density in enumerate(densities):
            groups.setdefault(id(density.code), []).append(place)
            try:
                check_start(density, self.reader.naming, start.outer, start.effects)
            except InputError as error:
                refusals[place] = error
        if refusals and len(refusals) == len(densities):
            raise refusals[0]
        found = {}
        for places in groups.values():
            places.sort(key=refusals.__contains__)  # The first gives the pattern.
            solutions = self._solve([densities[place] for place in places], start, stacked=True)
            for place, solution in zip(places, solutions, strict=True):
                solution = replace(solution, refusal=str(refusals.get(place, "")))
                found[place] = Estimate(self, solution, True)
        return [found[place] for place in sorted(found)]

    def _solve(self, densities: Sequence[Any], start: Start, *, stacked: bool) -> list[Solution]:
        def report(search: Search, going: np.ndarray) -> None:
            line = f"{len(densities) - len(going):,} of {len(densities):,} fits are done"
            if not stacked:
                away = search.distance(np.arange(1))[0]
                line = f"objective {search.here.value[0]:.10g}, {away:.1e} standard errors to go"
            print(f"Step {search.steps.max()}: {line}", file=sys.stderr)

        options: Any = {"most_steps": self.max_steps, "report": report if self.progress else None}
        return solve(densities, self.reader.naming, start, stacked=stacked, **options)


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
            raise InputError(
                "The estimate did not converge, so it has no precision. See `checklist`."
            )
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
        rows = [(check.name, check.status, check.message) for check in self._checks]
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
        solution = self._solution
        is_sound = solution.converged and not solution.has_vanished
        start = solution.as_start() if is_sound else replace(self._fitter.start, plan=solution.plan)
        return self._fitter.fit((data,), start)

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

        with explained(function, naming, "The function"):
            results = named(*naming.parts(solution.values)).items()
            parts = {name: as_numbers(part, "The function's result") for name, part in results}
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

        A fixed element has zero. Elements that share a value each have the slope by that value.
        """
        point, gradient = self._marginal(values), np.zeros(len(self._naming.is_free))
        gradient[self._solution.places] = point.gradient + 0 * point.value
        named = self._by_name(gradient)
        return {name: named[name] for name in self._outer_names}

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
            raise InputError(
                "There is no Laplace approximation to check: nothing was integrated out."
            )
        if not isinstance(draws, Integral) or draws < 4:
            raise InputError(f"draws is {draws!r}. Give a whole number from 4 up.")
        random = np.random.default_rng(check_seed(seed))
        return pd.Series(uncertainty.importance_sample(self._solution, draws // 2, random))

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
            values = solution.values[place] + solution.errors[place] * _PROFILE_ERRORS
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
        if (gain := self.objective - np.fmin.reduce(objective)) > _BETTER:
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
        naming, (density, mode) = self._naming, posterior_of(self._solution)

        def describe(x: np.ndarray) -> tuple[xr.Dataset, tuple[np.ndarray, np.ndarray]]:
            *parts, log_jacobian = density.values(x)
            values = naming.joined(*parts)
            free = values[..., naming.is_free].transpose(2, 0, 1)
            checked = zip(naming.labels[naming.is_free].tolist(), free, strict=True)
            return xr.Dataset({n: (SAMPLE, each) for n, each in checked}), (values, log_jacobian)

        with ThreadPoolExecutor(cores()) as pool:
            frame = frame_at(density, mode)
            sampled = run_chains(
                density, frame, effort, random, pool, describe=describe, remedies=Remedies()
            )
        (values, log_jacobian), verdict = sampled.computed, sampled.verdict
        statistics = statistics_group(sampled.draws | {"lp": sampled.draws["lp"] - log_jacobian})
        variables = {
            name: ((*SAMPLE, *(f"{name}_dim_{i}" for i in range(each.ndim - 2))), each)
            for name, each in naming.named(*naming.parts(values)).items()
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
    def _naming(self) -> Naming:
        return self._solution.naming

    @property
    def _outer_names(self) -> list[str]:
        return [
            name for name, at in self._naming.spans.items() if not self._naming.is_random[at.start]
        ]

    @property
    def _checks(self) -> tuple[Check, ...]:
        return self._solution.checks()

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
        if failed := [check.message for check in self._checks if check.status == "fail"]:
            warn(f"The estimate did not converge. {consequence}. {' '.join(failed)}")


def _intervals(values: np.ndarray, errors: np.ndarray, names: Any, title: str) -> pd.DataFrame:
    ends = {"lower": values - _Z * errors, "upper": values + _Z * errors}
    return pd.DataFrame({"estimate": values, "se": errors, **ends}, pd.Index(names, name=title))
