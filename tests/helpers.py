"""Small tools that the tests of the core share."""

from dataclasses import replace

import numpy as np

import herring_jax as hj
from herring_jax.execution.compiler import compiled
from herring_jax.model.problem import Problem, describe

CONFOUNDED = """
extends = "easm-2"
parameters.fishing_mortality = { fixed = false, prior = { distribution = "none" } }
parameters.fishing_deviations.prior = { distribution = "none" }
"""
"""A model file that cannot converge: nothing tells the usual F from its deviations."""


def build(stock, model="easm-2", changes=None):
    return Problem.build(stock, hj.load_model(model).replace(changes or {}))


def shaken(problem, seed=0, spread=0.15):
    """A point near the default start, with every free element moved."""
    start = problem.start()
    noise = np.random.default_rng(seed).standard_normal(len(start))
    return start + spread * noise * problem.parameters.is_free


def values_at(problem, x):
    """Parameter values without the padding."""
    n_years = int(problem.observed.is_year.sum())
    parameters = problem.parameters
    values = compiled(lambda x: parameters.values(parameters.working(x)))(x)
    return {
        slot.name: np.array(values[slot.name])[..., :n_years]
        if slot.is_yearly
        else np.array(values[slot.name])
        for slot in parameters.slots
    }


def terms_at(problem, x):
    return {name: float(value) for name, value in describe(problem, x)["terms"].items()}


def edited(stock, **changes):
    """A stock with parts of its arrays set: edited(stock, index_t=(rows, value))."""
    arrays = {name: getattr(stock, name).copy() for name in changes}
    for name, (where, value) in changes.items():
        arrays[name][where] = value
    return replace(stock, **arrays)
