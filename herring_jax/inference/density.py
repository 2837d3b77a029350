"""A user's log density of named parameters and of data, traced once."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from herring_jax.errors import InputError
from herring_jax.execution.digests import program_digest, traced_digest
from herring_jax.inference.density_checks import check_function, explained
from herring_jax.inference.effects.laplace import Integrand
from herring_jax.inference.effects.programs import all_steps, alone, run
from herring_jax.inference.named_values import Naming

_WITH_RULES = ("custom_jvp_call", "custom_vjp_call", "custom_linear_solve")
_MATRIX_ROUTINES = ("cholesky", "triangular_solve", "lu", "eig", "eigh", "qr", "geqrf", "svd")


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
    matrix_axes: int = field(compare=False)


class Density(Integrand):
    code: _Code = eqx.field(static=True)
    constants: list[Array]
    """The arrays that the function could see when it was traced."""
    data: list[Any]

    @property
    def matrix_axes(self) -> int:
        return self.code.matrix_axes

    def given(self, outer: Array) -> tuple[Any, Any]:
        results = run(self.code.before, *self.constants, *self.data, outer)
        return results[: self.code.varying], results[self.code.varying :]

    def joint(self, varying: Any, constant: Any, effects: Array) -> Array:
        return -run(self.code.after, *varying, *constant, effects)[0]


class Reader:
    """Gives the `Density` for any data. The function is traced once for each shape of data."""

    def __init__(self, log_density: Any, naming: Naming) -> None:
        check_function(log_density, "The log density")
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

        kind = _kind(tree, leaves)
        if kind not in self._known:
            self._known[kind] = self._traced(of_parts, arrays)
        return replace(self._known[kind], data=arrays)

    def _traced(self, function: Callable[..., Any], data: list[np.ndarray]) -> Density:
        start = self.naming.parts(self.naming.flat(self.naming.start))
        with explained(self.naming, "The log density"):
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
        with explained(self.naming, "The log density"):
            return Density(_staged(traced.jaxpr), jax.device_put(constants), data)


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
    inputs, effects = [*program.constvars, *program.invars[:-1]], program.invars[-1]
    of_outer, of_effects, before, after = {inputs[-1]}, {effects}, list[Any](), list[Any]()
    for step in program.eqns:
        used = [each for each in step.invars if not isinstance(each, Literal)]
        (before if of_effects.isdisjoint(used) else after).append(step)
        for reached in (of_outer, of_effects):
            reached.update(() if reached.isdisjoint(used) else step.outvars)
    wanted = [*(each for step in after for each in step.invars), *program.outvars]
    passed = dict.fromkeys(v for v in wanted if not isinstance(v, Literal) and v not in of_effects)
    varying = [v for v in passed if v in of_outer and _is_real(v.aval)]
    between = [*dict.fromkeys([*varying, *passed])]
    work = sum(getattr(v.aval, "size", 0) for step in after for v in step.outvars)
    factorings = [step for step in all_steps(program) if step.primitive.name in _MATRIX_ROUTINES]
    return _Code(
        _digest(program, of_outer | of_effects),
        program.replace(constvars=[], invars=inputs, outvars=between, eqns=before),
        program.replace(constvars=[], invars=[*between, effects], eqns=after),
        len(varying),
        work,
        max((step.invars[0].aval.ndim for step in factorings), default=0),
    )


def _digest(program: Any, moving: set[Any]) -> Any:
    """Of the operations, and of any rules for their derivatives by the arrays that are `moving`."""
    if any("callback" in step.primitive.name for step in all_steps(program)):
        return object()  # A digest cannot see into Python.
    parts = [alone(program, step) for step in program.eqns if not moving.isdisjoint(step.outvars)]
    ruled = [p for p in parts if any(s.primitive.name in _WITH_RULES for s in all_steps(p))]

    def total(inputs: list[list[Array]]) -> Array:
        results = []
        for part, arrays in zip(ruled, inputs, strict=True):
            pairs = zip(part.invars, arrays, strict=True)
            results += run(
                part, *(x if v in moving else jax.lax.stop_gradient(x) for v, x in pairs)
            )
        return sum((x.real.sum() for x in results if _is_real(x)), jnp.zeros(()))

    shapes = [[jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in p.invars] for p in ruled]
    return traced_digest(program), program_digest(jax.grad(total, allow_int=True), shapes)


def _is_real(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.inexact)
