"""`estimate` and `estimate_each`: fitting any log density that is written in JAX."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from herring_jax.api.estimate_result import Estimate, announced
from herring_jax.errors import InputError
from herring_jax.inference.density import Reader
from herring_jax.inference.fitter import Fitter
from herring_jax.inference.named_values import Naming
from herring_jax.inference.optimum.quasi_newton import MOST_STEPS
from herring_jax.notices import warn
from herring_jax.wording import some_of


def estimate(
    log_density: Callable[..., Any],
    start: Mapping[str, Any],
    *,
    random: str | Iterable[str] = (),
    fixed: str | Iterable[str] | Mapping[str, Any] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    shared: Mapping[str, Any] | None = None,
    data: Any = None,
    max_steps: int = MOST_STEPS,
    progress: bool = False,
) -> Estimate:
    """Maximise a log density of named parameters, with any random effects integrated out.

    Args:
        log_density: Takes a dict of arrays with the keys of `start`, and then `data` if that is
            given. It returns one number. It is written in JAX, and may use any data in sight.
        start: The first value of each parameter: a number or an array.
        random: The parameters to integrate out by the Laplace approximation.
        fixed: The parameters to hold at their starts; or a dict of the values to hold them at, in
            which NaN leaves an element free.
        bounds: (lower, upper) for any parameter that is not random. None is no bound.
        shared: A label for each element of a parameter. Elements with one label take one value.
        data: An array, a table, or any nesting of dicts, lists and tuples of them.
        max_steps: After so many steps of the search, its best point comes back unconverged.
        progress: Print the objective after each step, on stderr.

    Returns:
        The estimate. One that fails its checks is marked as such, with a `ConvergenceWarning`.
    """
    reader = Reader(log_density, Naming.of(start, random, fixed, bounds, shared))
    fitter, given = Fitter(reader, max_steps, progress), () if data is None else (data,)
    return announced(fitter, fitter.fit(given), has_data=bool(given))


def estimate_each(
    log_density: Callable[..., Any],
    start: Mapping[str, Any],
    data_sets: Sequence[Any],
    *,
    random: str | Iterable[str] = (),
    fixed: str | Iterable[str] | Mapping[str, Any] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    shared: Mapping[str, Any] | None = None,
    max_steps: int = MOST_STEPS,
    progress: bool = False,
) -> list[Estimate]:
    """Fit one model to each of many data sets, side by side under `vmap`.

    Args:
        log_density: Takes the parameters and one data set.
        start: As for `estimate`, as are the other arguments. Every fit begins there.
        data_sets: A list. Those whose arrays have the same shapes share one compilation.

    Returns:
        An estimate for each data set, in order. One that fails is marked as such and spoils no
        other, and one `ConvergenceWarning` lists them.
    """
    if (
        isinstance(data_sets, Mapping | str)
        or hasattr(data_sets, "columns")
        or not isinstance(data_sets, Iterable)
    ):
        raise InputError("data_sets must be a list, with the data of one fit in each place.")
    reader = Reader(log_density, Naming.of(start, random, fixed, bounds, shared))
    fitter = Fitter(reader, max_steps, progress)
    found = fitter.fit_each(list(data_sets))
    failed = [place for place, each in enumerate(found) if not each.converged]
    if failed:
        warn(
            f"{len(failed):,} of {len(found):,} estimates did not converge, and have no standard "
            f"errors: those at {some_of(failed)} in the list. Each one's `checklist` says why."
        )
    edges = [place for place, each in enumerate(found) if each.converged and each.has_vanished]
    if edges:
        warn(
            f"{len(edges):,} of {len(found):,} estimates have a value with no standard error, such "
            f"as a variance of zero: those at {some_of(edges)} in the list."
        )
    return [Estimate(fitter, each, True) for each in found]
