"""A user's log density of named parameters and of data, traced once, and the checks on it."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import checkify
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun
from jaxtyping import Array

from herring_jax.errors import DataWarning, InputError
from herring_jax.execution.compiling import compiled_for_few_calls
from herring_jax.execution.digests import program_digest
from herring_jax.inference.effects.laplace import Integrand
from herring_jax.inference.naming import Naming
from herring_jax.notices import warn
from herring_jax.wording import some_of

_NOT_JAX = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_INDEXING = ("gather", "scatter", "dynamic_slice", "dynamic_update_slice")
_LENIENT = jax.lax.GatherScatterMode.FILL_OR_DROP, jax.lax.GatherScatterMode.CLIP


@contextmanager
def explained(function: Any, naming: Naming, what: str) -> Iterator[None]:
    """Turn the usual slips in a user's function into errors that say what to do."""
    if not callable(function):
        raise InputError(f"{what} is {function!r:.60}. Give a function of a dict of parameters.")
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


@dataclass(frozen=True)
class _Code:
    """Equal to another that computes the same, so that the two share their compiled code."""

    digest: Any
    before: Any = field(compare=False, repr=False)
    """The steps that do not depend on the effects."""
    after: Any = field(compare=False, repr=False)
    varying: int = field(compare=False)
    """How many of the results of `before` are real numbers that depend on the parameters."""
    work: int = field(compare=False)
    """How many numbers `after` computes."""


class Density(Integrand):
    code: _Code = eqx.field(static=True)
    constants: list[Array]
    """The arrays that the function could see when it was traced."""
    data: list[Any]

    def given(self, outer: Array) -> tuple[Any, Any]:
        results = _run(self.code.before, *self.constants, *self.data, outer)
        return results[: self.code.varying], results[self.code.varying :]

    def joint(self, varying: Any, constant: Any, effects: Array) -> Array:
        return -_run(self.code.after, *varying, *constant, effects)[0]


class Reader:
    """Gives the `Density` for any data. The function is traced once for each shape of data."""

    def __init__(self, log_density: Any, naming: Naming) -> None:
        self._function, self.naming = log_density, naming
        self._known: dict[Any, Density] = {}

    def density(self, *data: Any) -> Density:
        """With no argument, for a function of the parameters alone."""
        leaves, tree = jax.tree.flatten(_with_arrays(data), is_leaf=_is_numbers)
        leaves = [np.array(x) if _is_numbers(x) else x for x in leaves]
        for leaf in leaves:
            if isinstance(leaf, np.ndarray) and leaf.dtype.kind not in "biufc":
                raise InputError(
                    f"The data hold {leaf.ravel()[:3].tolist()}, which are not numbers. Number "
                    "groups from 0, as pandas.factorize does, and leave other text out."
                )
        # A whole number may be a count or a length. If it will not do as a count, it is a length.
        counts = [np.array(x) if type(x) is int else x for x in leaves]
        if any(type(x) is int for x in leaves) and _kind(tree, leaves) not in self._known:
            with suppress(InputError, TypeError, IndexError):
                return self._for(tree, counts)
        return self._for(tree, leaves)

    def _for(self, tree: Any, leaves: list[Any]) -> Density:
        arrays = [x for x in leaves if isinstance(x, np.ndarray)]

        def of_parts(arrays: list[Array], outer: Array, effects: Array) -> Any:
            given = iter(arrays)
            data = tree.unflatten(next(given) if isinstance(x, np.ndarray) else x for x in leaves)
            return self._function(
                jax.tree.map(jnp.asarray, self.naming.named(outer, effects)), *data
            )

        if (kind := _kind(tree, leaves)) not in self._known:
            self._known[kind] = self._traced(of_parts, arrays)
        return replace(self._known[kind], data=arrays)

    def _traced(self, function: Callable[..., Any], data: list[np.ndarray]) -> Density:
        start = self.naming.parts(self.naming.flat(self.naming.start))
        with explained(self._function, self.naming, "The log density"):
            traced, result = jax.make_jaxpr(function, return_shape=True)(data, *start)
        if getattr(result, "shape", None) != () or result.dtype != np.float64:
            found = (
                f"{result.dtype} of shape {result.shape}" if hasattr(result, "shape") else result
            )
            raise InputError(
                f"The log density returns {found}. It must return one float64 number that depends "
                "on the parameters: the sum of the log densities of all observations and priors."
            )
        constants = [
            each if isinstance(each, jax.Array) else np.array(each) for each in traced.consts
        ]
        density = Density(_staged(traced.jaxpr), jax.device_put(constants), data)

        def objective(start: Any, density: Density) -> Array:
            return density.joint(*density.given(start[0]), start[1])

        # With the gradient, the digest covers any rules for derivatives. It cannot see into Python.
        digest: Any = program_digest(jax.value_and_grad(objective), start, density)
        if any("callback" in step.primitive.name for step in _steps(traced.jaxpr)):
            digest = object()
        return replace(density, code=replace(density.code, digest=digest))


def _with_arrays(data: Any) -> Any:
    """With each table as a dict of its columns."""

    def opened(leaf: Any) -> Any:
        is_table = hasattr(leaf, "columns") or isinstance(leaf, Mapping)
        return {name: leaf[name] for name in leaf} if is_table else leaf

    return jax.tree.map(opened, data, is_leaf=_is_numbers)


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(each, Real) for each in value)
    return isinstance(value, float) or hasattr(value, "__array__")


def _kind(tree: Any, leaves: list[Any]) -> Any:
    return tree, *((x.shape, x.dtype) if isinstance(x, np.ndarray) else x for x in leaves)


def _staged(program: Any) -> _Code:
    """The program, whose last two inputs are the outer vector and the effects, cut in two."""
    *inputs, effects = [*program.constvars, *program.invars]
    of_outer, of_effects, before, after = {inputs[-1]}, {effects}, [], []
    for step in program.eqns:
        used = [each for each in step.invars if not isinstance(each, Literal)]
        (before if of_effects.isdisjoint(used) else after).append(step)
        for reached in (of_outer, of_effects):
            reached.update(() if reached.isdisjoint(used) else step.outvars)
    wanted = [*(each for step in after for each in step.invars), *program.outvars]
    passed = dict.fromkeys(v for v in wanted if not isinstance(v, Literal) and v not in of_effects)
    varying = [v for v in passed if v in of_outer and jnp.issubdtype(v.aval.dtype, jnp.inexact)]
    between = [*dict.fromkeys([*varying, *passed])]
    work = sum(getattr(v.aval, "size", 0) for step in after for v in step.outvars)
    return _Code(
        object(),
        program.replace(constvars=[], invars=inputs, outvars=between, eqns=before),
        program.replace(constvars=[], invars=[*between, effects], eqns=after),
        len(varying),
        work,
    )


def _run(program: Any, *arguments: Any) -> list[Array]:
    return jaxpr_as_fun(ClosedJaxpr(program, []))(*arguments)


def _steps(program: Any) -> Iterator[Any]:
    """Every operation, in loops and branches too."""
    for step in program.eqns:
        yield step
        for value in jax.tree.leaves(list(step.params.values())):
            yield from _steps(value) if hasattr(value, "eqns") else ()


def check_start(density: Density, naming: Naming, outer: np.ndarray, effects: np.ndarray) -> None:
    """Refuse an index out of range, and a start where the density or its gradient is not finite."""
    error, (value, slopes) = _examined(density, outer, effects)
    if problem := error and error.get():
        _report_index(problem, density, naming)
    if not np.isfinite(np.asarray(value)):
        raise InputError(
            f"The log density is {-np.asarray(value)} at the start. Look for missing values in the "
            "data, and start where it is finite: a standard deviation must be above zero."
        )
    if (is_bad := ~np.isfinite(naming.joined(*map(np.asarray, slopes))) & naming.is_free).any():
        raise InputError(
            "The gradient of the log density is not finite at the start, for "
            f"{some_of(naming.labels[is_bad])}. Start elsewhere, and see that neither branch of a "
            "jnp.where gives NaN."
        )


@compiled_for_few_calls
def _examined(density: Density, outer: Array, effects: Array) -> Any:
    def objective(outer: Array, effects: Array) -> Array:
        return density.joint(*density.given(outer), effects)

    error = None
    with suppress(ValueError, NotImplementedError):  # checkify cannot read every kind of loop.
        error = checkify.checkify(objective, checkify.index_checks)(outer, effects)[0]
    return error, jax.value_and_grad(objective, (0, 1))(outer, effects)


def _report_index(problem: str, density: Density, naming: Naming) -> None:
    """JAX takes the nearest element in place of a missing one, and says nothing."""
    shape, detail = re.findall(r"shape (\(.*?\)): (.*?)\.?\s*$", problem.splitlines()[0])[0]
    names = [name for name, value in naming.start.items() if str(value.shape) == shape]
    message = (
        f"The log density has an index out of range, in an array of shape {shape}"
        + (f", such as {some_of(names)}" if names else "")
        + f": {detail}. Python counts from 0, so take 1 from groups that were numbered in R."
    )
    steps = (step for part in (density.code.before, density.code.after) for step in _steps(part))
    if not any(
        step.params.get("mode") in _LENIENT
        for step in steps
        if step.primitive.name.startswith(_INDEXING)
    ):
        raise InputError(message)
    warn(f"{message} Pass over this if the index is meant to be dropped or clipped.", DataWarning)
