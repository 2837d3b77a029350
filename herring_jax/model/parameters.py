"""All of a model's parameters as one flat vector of coordinates.

Every element has a place whether it is free, fixed or unused (such as the fishing rate of a year
with no catch), so freeing a parameter or changing a prior's numbers needs no new compilation.
"""

from dataclasses import dataclass, field
from math import prod
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.execution.compiler import once
from herring_jax.inference import scales
from herring_jax.inference.scales import POSITIVE, Range
from herring_jax.model import priors

Values = dict[str, Array]
"""Parameter values by name, each in its own shape and units."""


@dataclass(frozen=True)
class Kind:
    """A parameter's definition. It is estimated on the working scale that its range implies:
    as it is, as a log, or as a logit."""

    range: Range
    dims: tuple[str, ...] = ()
    process: bool = False
    """Its density is a term of the model, such as `recruitment`, and it takes no prior."""
    spread: bool = False
    """It sets the spread of an error rather than an expected value."""
    automatic: bool = False
    """It may be left without a value, and then starts from the data."""
    marginal: bool = False
    """By default it is estimated with the other parameters integrated out."""
    is_level: bool = False
    """Though it may be negative it is no deviation: held with no value, it keeps its start."""
    spans_bounds: bool = False
    """Its range is its bounds, and its prior is a density of the value itself."""
    may_be_flat: bool = False
    """It can be sampled with no prior, as long as it has bounds."""
    is_profiled: bool = False
    """Where it is computed from the others, it takes the value that fits best."""
    role: str = ""
    """That of the component which declares it, or of the process which gives its density."""
    members: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The labels along its fleet, survey or effect axis."""
    default: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    """Its table, for a model file that has none."""


@dataclass(frozen=True)
class Slot:
    """Where one named parameter lies in the vector."""

    name: str
    shape: tuple[int, ...]
    offset: int
    prior: str
    kind: Kind

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + prod(self.shape))

    @property
    def range(self) -> Range:
        return self.kind.range

    @property
    def is_yearly(self) -> bool:
        return "year" in self.kind.dims


class Parameters(eqx.Module):
    slots: tuple[Slot, ...] = eqx.field(static=True)
    is_free: Bool[Array, " parameter"]
    is_marginal: Bool[Array, " parameter"]
    """If free, it is estimated with the other parameters integrated out."""
    initial: Float[Array, " parameter"]
    """Working values: the start of a free element, and the value of any other."""
    lower: Float[Array, " bounded"]
    """Bounds on the working scale, for the leading elements. The rest skip the clip."""
    upper: Float[Array, " bounded"]
    prior_a: Float[Array, " parameter"]
    prior_b: Float[Array, " parameter"]
    prior_constant: Float[Array, " parameter"]
    computed: dict[str, Bool[Array, "..."]] = eqx.field(default_factory=dict)
    """By parameter, the elements that the family works out from the others."""
    may_be_unidentified: Bool[Array, " parameter"] | None = None
    """The free elements that are known to have huge errors, and to do no harm by it."""

    def slot(self, name: str) -> Slot:
        return {slot.name: slot for slot in self.slots}[name]

    def bounds(self) -> np.ndarray:
        """The lower and the upper bound of every element, on the working scale."""
        ends = np.full((2, len(self.initial)), [[-scales.NO_BOUND], [scales.NO_BOUND]])
        ends[:, : len(self.lower)] = self.lower, self.upper
        return ends

    def natural(self, working: np.ndarray) -> np.ndarray:
        """Values from working values, along the last axis and outside compiled code."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [scales.to_natural(working[..., s.span], s.range) for s in self.slots]
        return np.concatenate(parts, axis=-1)

    def working(self, x: Float[Array, " parameter"]) -> Float[Array, " parameter"]:
        """Working values at coordinates `x`."""
        bounded, rest = jnp.split(x, [len(self.lower)])
        clipped, _ = scales.soft_clip(once(bounded), self.lower, self.upper)
        return jnp.where(self.is_free, jnp.concatenate([once(clipped), rest]), self.initial)

    def coordinates(self, working: np.ndarray | Array) -> np.ndarray:
        """The inverse of `working`, outside compiled code. Elements that are not free get zero."""
        x, head = np.array(working), (..., slice(len(self.lower)))
        x[head] = scales.unclip(x[head], np.asarray(self.lower), np.asarray(self.upper))
        return np.where(self.is_free, x, 0.0)

    def values(self, working: Float[Array, " parameter"]) -> Values:
        # One exp and one split for the whole vector compile to far fewer kernels than slices do.
        sizes = [prod(slot.shape) for slot in self.slots]
        is_log = np.repeat([slot.range == POSITIVE for slot in self.slots], sizes)
        parts = jax.lax.split(jnp.where(is_log, jnp.exp(working * is_log), working), sizes)
        return {
            slot.name: (
                part if slot.range == POSITIVE else scales.to_natural(part, slot.range)
            ).reshape(slot.shape)
            for slot, part in zip(self.slots, parts, strict=True)
        }

    def log_prior(self, working: Float[Array, " parameter"]) -> Float[Array, " parameter"]:
        """Each free element's log prior density."""
        a, b = self.prior_a, self.prior_b
        density = priors.log_density(priors.WORKING_NORMAL, working, a, b, (0.0, 0.0))
        for slot in self._other_priors():
            at = slot.span
            own = priors.log_density(slot.prior, working[at], a[at], b[at], slot.range)
            density = density.at[at].set(own)
        return jnp.where(self.is_free, density + self.prior_constant, 0.0)

    def log_clip_slope(self, x: Float[Array, " parameter"]) -> Float[Array, ""]:
        """The log Jacobian of the clip: zero well inside the bounds, and a wall at each."""
        bounded = len(self.lower)
        _, slope = scales.soft_clip(once(x[:bounded]), self.lower, self.upper)
        return jnp.where(self.is_free[:bounded], slope, 0.0).sum()

    def log_prior_jacobian(self, working: Float[Array, " parameter"]) -> Float[Array, ""]:
        """The log Jacobian of the priors that are not stated on the working scale."""
        total = jnp.zeros(())
        for slot in self._other_priors():
            own = priors.log_jacobian(slot.prior, working[slot.span], slot.range)
            total += jnp.where(self.is_free[slot.span], own, 0.0).sum()
        return total

    def _other_priors(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.prior != priors.WORKING_NORMAL]
