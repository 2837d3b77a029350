"""The coordinates in which NUTS runs, chosen to make the posterior nearly a unit normal.

Three things are done, and none changes the posterior:

- Whiten by the Hessian at the mode.
- Unbend yearly M. Cohorts inform sums of M over years, which are straight ridges in M but curved
  ones in log M. So the sampler's coordinate is M itself, turning into its log only near zero.
- Stretch the few directions in which draws turn out much wider than the Hessian implies.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Float32

from herring_jax.inference.target import Coordinates, Target

_KNEE = 0.3
"""Below this share of the typical M, its coordinate is logarithmic."""
_LEAST_CURVATURE = 0.04
"""Keeps the frame finite when the mode was not found cleanly."""
_NOISE_MARGIN = 2.0
"""Draws are correlated, so their variances are noisier than independent ones."""


class Frame(eqx.Module):
    """y = centre + spread z. Then x = y, or where bent, x = log_knee + log(softplus(y))."""

    centre: Float[Array, " parameter"]
    spread: Float32[Array, "parameter parameter"]
    """Single precision halves the sampler's main cost. Any fixed matrix gives a valid sampler."""
    is_bent: Bool[Array, " parameter"]
    log_knee: Float[Array, " parameter"]

    def place(self, z: Float[Array, " parameter"]) -> tuple[Coordinates, Float[Array, ""]]:
        """The model's coordinates, and the log Jacobian up to a constant."""
        y = self.centre + jnp.dot(self.spread, z.astype(jnp.float32), precision="highest")
        bent = jnp.where(self.is_bent, y, 0.0)
        level = jax.nn.softplus(bent)
        x = jnp.where(self.is_bent, self.log_knee + jnp.log(level), y)
        return x, jnp.where(self.is_bent, bent - level - jnp.log(level), 0.0).sum()


def whiten(problem: Target, mode: np.ndarray, hessian: np.ndarray) -> Frame:
    """The frame in which the normal approximation at the mode is a unit normal."""
    curvature, directions = np.linalg.eigh(hessian)
    scale = np.maximum(np.abs(curvature), _LEAST_CURVATURE) ** -0.5
    spread = (directions * scale) @ directions.T

    centre, is_bent, log_knee = np.array(mode), problem.is_bent, np.zeros(len(mode))
    if is_bent.any():
        log_knee[is_bent] = np.log(_KNEE) + mode[is_bent].mean()
    level = np.exp(mode[is_bent] - log_knee[is_bent])
    centre[is_bent] = level + np.log(-np.expm1(-level))
    spread[is_bent] *= (level / -np.expm1(-level))[:, None]
    return Frame(centre, spread.astype(np.float32), is_bent, log_knee)  # type: ignore[arg-type]


def stretch(frame: Frame, z: np.ndarray) -> tuple[Frame, np.ndarray] | None:
    """A frame widened where the draws `z` (draw, parameter) are wide, and the matrix that takes
    old z to new; or None if no direction stands out from sampling noise."""
    variance, directions = np.linalg.eigh(np.cov(z, rowvar=False))
    # The largest variance that independent unit normals would show (Marchenko & Pastur 1967).
    noise = (1 + np.sqrt(z.shape[1] / len(z))) ** 2
    wide = variance > _NOISE_MARGIN * noise
    if not wide.any():
        return None
    directions, factor = directions[:, wide], np.sqrt(variance[wide])
    identity = np.eye(z.shape[1])
    spread = frame.spread @ (identity + (directions * (factor - 1)) @ directions.T)
    back = identity + (directions * (1 / factor - 1)) @ directions.T
    return replace(frame, spread=spread.astype(np.float32)), back
