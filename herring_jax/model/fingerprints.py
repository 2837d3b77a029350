"""A digest of the equations that a user's components give, so that an edit is never missed."""

import sysconfig
import traceback
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from herring_jax.errors import InputError
from herring_jax.execution.compiler import digest_once
from herring_jax.execution.digests import program_digest
from herring_jax.model.components.base import Component, Own
from herring_jax.model.components.recruitment_curves import RecruitmentCurve
from herring_jax.model.components.yearly_processes import Past, Process
from herring_jax.model.spec import Model
from herring_jax.model.tables import class_of

AnyProblem = TypeVar("AnyProblem", bound=Any)

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)


def fingerprinted(problem: AnyProblem, model: Model) -> AnyProblem:
    """The problem, with a digest of any user's equations as they are now in its structure.

    This is the first run of that code, so a fault in it is reported here and not from the middle of
    a compiled program.
    """
    if not model.code:
        return problem
    classes = tuple(class_of(model, path) for path in model.code)
    leaves, tree = jax.tree.flatten(problem)

    def digest() -> str:
        arguments = (problem, problem.start(), np.uint32(0))
        try:
            return program_digest(lambda *each: _equations(classes, *each), *arguments)
        except Exception as error:  # Users' code can raise anything.
            raise InputError(_fault(model, error)) from error

    code = digest_once((tree, *map(np.shape, leaves)), digest)
    return replace(problem, structure=replace(problem.structure, code=code))


def _equations(classes: tuple[type[Component], ...], problem: Any, x: Any, seed: Any) -> Any:
    """All that is ever computed from components: in a fit, in a simulation and in a projection."""
    found = [jax.grad(problem.objective)(x), problem.objective_terms(x), problem.reported(x)(x)]
    with suppress(Exception):  # Code that cannot simulate or project can still be fitted.
        found.append(problem.simulate(x, jax.random.key(seed)))
    for part in vars(problem.structure.parts).values():
        if type(part) in classes:
            with suppress(Exception):
                found.append(_ahead(part, x[0], problem))
    return found


def _ahead(part: Component, number: Any, problem: Any) -> Any:
    """What a curve or a process gives only beyond the data."""
    ages = jnp.full((len(problem.structure.ages), 1), number)
    p = Own(**{key: ages if each.by == "age" else number for key, each in part.parameters.items()})
    if isinstance(part, RecruitmentCurve):
        return part.equilibrium(p, number)
    if isinstance(part, Process):
        covariates = dict.fromkeys(problem.observed.covariates, number)
        past = Past(number, number, number > 0, covariates, number, number)
        return part.draw(p, past, number), part.draw(p, past._replace(recent=None), number)
    return None


def _fault(model: Model, error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    first_line = str(error).partition("\n")[0]
    return (
        f"{model.source}: {', '.join(model.code)} failed{place}: {type(error).__name__}: "
        f"{first_line} Use jax.numpy, with jnp.where in place of if, and return the shape that "
        "the base class's method states."
    )
