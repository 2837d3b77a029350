"""The checks on a user's function: that JAX can use it, that its indices are in range, and that it
is finite at the start."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.experimental import checkify
from jaxtyping import Array

from herring_jax.errors import DataWarning, InputError
from herring_jax.execution.compiler import compiled_for_few_calls
from herring_jax.execution.parallel_work import stack
from herring_jax.inference.effects.programs import all_steps
from herring_jax.inference.named_values import Naming
from herring_jax.notices import warn
from herring_jax.wording import some_of

_AT_ONCE = 32
_NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_NO_DERIVATIVE = re.compile("[Dd]ifferentiation|autodiff|gradient with respect")
_INDEXING = ("gather", "scatter", "dynamic_slice", "dynamic_update_slice")
_LENIENT = jax.lax.GatherScatterMode.FILL_OR_DROP, jax.lax.GatherScatterMode.CLIP


def check_function(function: Any, what: str) -> None:
    if not callable(function):
        raise InputError(f"{what} is {function!r:.60}. Give a function of a dict of parameters.")


@contextmanager
def explained(naming: Naming, what: str) -> Iterator[None]:
    """Turn the usual slips in a user's function into errors that say what to do."""
    try:
        yield
    except KeyError as error:
        known = some_of(naming.start, 12)
        raise InputError(f"{what} asks for {error}, but the start has only {known}.") from error
    except _NOT_JAX as error:
        raise InputError(
            f"{what} must be written in JAX, for its data too. Use jax.numpy for numpy and math, "
            "and jnp.where for an `if` or a mask that depends on a parameter or on the data."
        ) from error
    except (NotImplementedError, TypeError, ValueError) as error:
        if isinstance(error, InputError) or not _NO_DERIVATIVE.search(str(error)):
            raise
        raise InputError(
            f"{what} has a step that JAX cannot differentiate; random effects need three "
            f"derivatives. Write it in another way, or give it a jax.custom_jvp. JAX says: {error}"
        ) from error


def check_start(density: Any, naming: Naming, outer: np.ndarray, effects: np.ndarray) -> None:
    """Refuse an index out of range, and a start where the density or its gradient is not finite."""
    error, (value, slopes) = _examined(density, outer, effects)  # type: ignore[arg-type]
    _report_index(error, [density.code.before, density.code.after], naming, "The log density")
    if not np.isfinite(np.asarray(value)):
        raise InputError(
            f"The log density is {-np.asarray(value)} at the start. Look for missing values in the "
            "data, and start where it is finite: a standard deviation must be above zero."
        )
    is_bad = ~np.isfinite(naming.joined(*map(np.asarray, slopes))) & naming.is_free
    if is_bad.any():
        raise InputError(
            "The gradient of the log density is not finite at the start, for "
            f"{some_of(naming.labels[is_bad])}. Start elsewhere, and see that neither branch of a "
            "jnp.where gives NaN."
        )


@compiled_for_few_calls
def _examined(density: Any, outer: Array, effects: Array) -> Any:
    def objective(outer: Array, effects: Array) -> Array:
        return density.joint(*density.given(outer), effects)

    slopes = jax.value_and_grad(objective, (0, 1))(outer, effects)
    return _index_error(objective, outer, effects), slopes


def suspects(densities: Sequence[Any], outer: np.ndarray, effects: np.ndarray) -> list[int]:
    """The places of all that `check_start` might refuse, among densities of one shape."""
    found: list[int] = []
    for first in range(0, len(densities), _AT_ONCE):
        some = np.minimum(first + np.arange(_AT_ONCE), len(densities) - 1)
        data = stack([densities[place].data for place in some])
        error, slopes = _each_examined(densities[0], data, outer, effects)  # type: ignore[arg-type]
        is_finite = all(np.isfinite(each).all() for each in jax.tree.leaves(slopes))
        if not is_finite or (error and error.get()):
            found += np.unique(some).tolist()
    return found


@compiled_for_few_calls
def _each_examined(density: Any, data: Any, outer: Array, effects: Array) -> Any:
    return jax.lax.map(lambda one: _examined(replace(density, data=one), outer, effects), data)


def check_indices(function: Callable[..., Any], naming: Naming, *arguments: Any) -> None:
    """Refuse a function of the estimates that has an index out of range."""
    program = jax.make_jaxpr(function)(*arguments)
    if _indexing_steps([program]):
        error = jax.jit(lambda *each: _index_error(function, *each))(*arguments)
        _report_index(error, [program], naming, "The function")


def _index_error(function: Callable[..., Any], *arguments: Any) -> Any:
    with suppress(ValueError, NotImplementedError):  # checkify cannot read every kind of loop.
        return checkify.checkify(function, checkify.index_checks)(*arguments)[0]
    return None


def _indexing_steps(programs: list[Any]) -> list[Any]:
    steps = (step for program in programs for step in all_steps(program))
    return [step for step in steps if step.primitive.name.startswith(_INDEXING)]


def _report_index(error: Any, programs: list[Any], naming: Naming, what: str) -> None:
    """JAX takes the nearest element in place of a missing one, and says nothing."""
    problem = error and error.get()
    if not problem:
        return
    shape, detail = re.findall(r"shape (\(.*?\)): (.*?)\.?\s*$", problem.splitlines()[0])[0]
    names = [name for name, value in naming.start.items() if str(value.shape) == shape]
    message = (
        f"{what} has an index out of range, in an array of shape {shape}"
        + (f", such as {some_of(names)}" if names else "")
        + f": {detail}. Python counts from 0, so take 1 from groups that were numbered in R."
    )
    steps = [step for step in _indexing_steps(programs) if str(step.invars[0].aval.shape) == shape]
    if not any(step.params.get("mode") in _LENIENT for step in steps):
        raise InputError(message)
    warn(f"{message} Pass over this if the index is meant to be dropped or clipped.", DataWarning)
