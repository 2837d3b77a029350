"""`from_numpyro`: a numpyro model as a log density of named parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer import init_to_median
from numpyro.infer.util import constrain_fn, potential_energy

from herring_jax.errors import InputError
from herring_jax.execution.compiler import require_double_precision


class NumpyroDensity:
    """The log density of a numpyro model's latent sites, each on its unconstrained scale.

    Call it with a dict like the start. A second argument, if there is one, is a dict of keyword
    arguments for the model, which replace those given to `from_numpyro`.
    """

    def __init__(self, model: Any, args: Any, kwargs: dict[str, Any], bends: Any) -> None:
        self._model, self._args, self._kwargs, self._bends = model, args, kwargs, bends

    def __call__(self, p: Mapping[str, Any], data: Mapping[str, Any] | None = None) -> Array:
        if not isinstance(data, Mapping | None):
            raise InputError("The data of a numpyro model must be a dict of its keyword arguments.")
        params, latent = self._split(p)
        model = handlers.substitute(self._model, params)
        return -potential_energy(model, self._args, self._kwargs | dict(data or {}), latent)

    def constrain(self, p: Mapping[str, Any]) -> dict[str, Array]:
        """Each site on its own scale, and the deterministic sites too. Pass it to `derive`."""
        params, latent = self._split(p)
        model = handlers.substitute(self._model, params)
        sites = constrain_fn(model, self._args, self._kwargs, latent, return_deterministic=True)
        return params | sites

    def _split(self, p: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each `numpyro.param` on its own scale, and the latent sites as they are."""
        params = {name: bend(p[name]) for name, bend in self._bends.items()}
        return params, {name: value for name, value in p.items() if name not in params}


def from_numpyro(
    model: Callable[..., Any], *args: Any, **kwargs: Any
) -> tuple[NumpyroDensity, dict[str, np.ndarray]]:
    """A numpyro model in the form that `estimate` takes.

    Args:
        model: A function with `numpyro.sample` sites. The other arguments are passed to it.

    Returns:
        The log density and a start. The start has an entry for each latent site and each
        `numpyro.param`, by its name and on its unconstrained scale: a positive value is its log.
        The density is the one that NUTS would sample, with the Jacobians of the latent sites.
    """
    require_double_precision()
    if not callable(model):
        raise InputError(f"The model is {model!r:.60}. Give a function with numpyro.sample sites.")
    seeded = handlers.substitute(handlers.seed(model, 0), substitute_fn=_central_value)
    start, bends = {}, {}
    for name, site in handlers.trace(seeded).get_trace(*args, **kwargs).items():
        if site["type"] == "param":
            bends[name] = biject_to(site["kwargs"].get("constraint", constraints.real))
            start[name] = np.asarray(bends[name].inv(site["value"]), float)
        elif site["type"] == "sample" and not site["is_observed"]:
            start[name] = np.asarray(biject_to(site["fn"].support).inv(site["value"]), float)
    if not start:
        raise InputError(
            "The model has no latent site and no numpyro.param, so nothing to estimate."
        )
    return NumpyroDensity(model, args, kwargs, bends), start


def _central_value(site: dict[str, Any]) -> Any:
    """Zero on the unconstrained scale, or the prior's median if zero is all but ruled out."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    prior = site["fn"]
    if prior.support.is_discrete:
        raise InputError(
            f"The site {site['name']} is discrete and not observed, so it has no gradient. Sum "
            "over its values in the model, as numpyro's Mixture does."
        )
    bend = biject_to(prior.support)
    zero = bend(jnp.zeros(bend.inverse_shape(prior.shape(site["kwargs"]["sample_shape"]))))
    try:
        median = init_to_median(site, num_samples=101)
    except NotImplementedError:
        return zero
    loss = jnp.mean(prior.log_prob(median) - prior.log_prob(zero))
    return jnp.where(loss < 10, zero, median)
