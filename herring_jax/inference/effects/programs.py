"""Reading a traced program, and running one so that the compiler does not repeat its work.

XLA copies a chain of cheap steps into every loop that uses its result. Second and third
derivatives are long chains of just that kind, and would spend most of their time on the copies.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from herring_jax.execution.compiler import once

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call"}
_CHEAP = {"add", "add_any", "sub", "mul", "div", "neg", "integer_pow", "square", "max", "min"}
_CHEAP |= {"select_n", "pad", "concatenate", "stack", "gather"}
_FREE = {"broadcast_in_dim", "reshape", "squeeze", "slice", "split", "unstack", "transpose", "rev"}
_MOST_REPEATED = 4
"""Cheap steps. To repeat more of them takes longer than to store their result."""


def run(program: Any, *arguments: Any) -> list[Any]:
    """The results of a traced program that has no constants."""
    return jaxpr_as_fun(ClosedJaxpr(program, []))(*arguments)


def all_steps(program: Any) -> Iterator[Any]:
    """Every operation of a traced program, in its loops and branches too."""
    for step in program.eqns:
        yield step
        for inner in _programs_in(step):
            yield from all_steps(inner)


def alone(program: Any, step: Any) -> Any:
    """One of a program's steps as a program of its own."""
    inputs = dict.fromkeys(name for name in step.invars if not isinstance(name, Literal))
    return program.replace(constvars=[], invars=[*inputs], outvars=step.outvars, eqns=[step])


def _programs_in(step: Any) -> list[Any]:
    return [each for each in jax.tree.leaves(list(step.params.values())) if hasattr(each, "eqns")]


def without_repeats(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of arrays. It loses any custom derivatives, so take derivatives first."""

    def rewritten(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        given = [_Value(each) for each in jax.tree.leaves(arguments)]
        results = _replayed(traced, given, [1] * len(traced.jaxpr.outvars))
        return jax.tree.unflatten(jax.tree.structure(shapes), [each.array for each in results])

    return rewritten


@dataclass
class _Value:
    array: Any
    cost: int = 0
    """The cheap steps that lead to it from stored arrays."""

    def store(self) -> None:
        self.array, self.cost = once(self.array), 0


def _replayed(traced: Any, arguments: Sequence[_Value], wanted: Sequence[int]) -> list[_Value]:
    """`wanted` is how many steps use each result."""
    program = traced.jaxpr
    steps, uses = _needed_steps(program, wanted)
    known = dict(zip(program.constvars, map(_Value, traced.consts), strict=True))
    known.update(zip(program.invars, arguments, strict=True))

    def read(name: Any) -> _Value:
        if isinstance(name, Literal):
            return _Value(name.val)
        value = known.get(name, _Value(None))  # One that nothing needs was never computed.
        if value.cost * (uses[name] - 1) > _MOST_REPEATED:
            value.store()
        return value

    for step in steps:
        inputs = [read(name) for name in step.invars]
        if step.primitive.name in _CALLS:
            (inner,) = _programs_in(step)
            results = _replayed(inner, inputs, [uses[name] for name in step.outvars])
        else:
            results = _one_step(program, step, inputs)
        known.update(zip(step.outvars, results, strict=True))
    return [read(name) for name in program.outvars]


def _needed_steps(program: Any, wanted: Sequence[int]) -> tuple[list[Any], Counter[Any]]:
    """The steps that lead to a result that is wanted, and how many of them use each array."""
    uses: Counter[Any] = Counter()
    for name, count in zip(program.outvars, wanted, strict=True):
        if not isinstance(name, Literal):
            uses[name] += count
    steps = []
    for step in reversed(program.eqns):
        if step.effects or any(uses[name] for name in step.outvars):
            steps.append(step)
            uses.update(name for name in step.invars if not isinstance(name, Literal))
    return steps[::-1], uses


def _one_step(program: Any, step: Any, inputs: Sequence[_Value]) -> list[_Value]:
    pairs, kind = list(zip(step.invars, inputs, strict=True)), step.primitive.name
    if _programs_in(step):
        named = {name: value.array for name, value in pairs if not isinstance(name, Literal)}
        return [_Value(each) for each in run(alone(program, step), *named.values())]

    # A small input would be worked out again for each element of a large result.
    size = max((name.aval.size for name in step.outvars), default=0)
    for name, value in pairs:
        if value.cost > 1 and 3 * name.aval.size < size:
            value.store()
    arrays = step.primitive.bind(*(each.array for each in inputs), **step.params)
    cost = sum(each.cost for each in inputs) + (kind in _CHEAP) if kind in _CHEAP | _FREE else 0
    return [
        _Value(each, cost) for each in (arrays if step.primitive.multiple_results else [arrays])
    ]
