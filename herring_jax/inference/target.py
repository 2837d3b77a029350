"""What the engine needs of a model: an objective of one flat vector, and a few hints."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

Coordinates = Any
"""An unbounded vector, in NumPy or JAX."""
Objective = Callable[[Coordinates], Float[Array, ""]]
Reported = Callable[[Coordinates], dict[str, Array]]

CENTRAL_STEP = 1e-5
LEAST_CURVATURE = 1e-3
"""On a ridge of equal objective, a gradient that passes its test can give a tenth of this."""


class Funnel(NamedTuple):
    """The coordinate at `place` closes in on `apex` in step with exp(coordinate at `log_scale`)."""

    place: Any
    log_scale: Any
    apex: Any


class Target(eqx.Module):
    """A tree of arrays. Targets of one class and shape share compiled code, and can be stacked."""

    @property
    def is_free(self) -> Bool[Array, " parameter"]:
        """A coordinate that is not free rests at zero, under a unit normal in `objective`."""
        raise NotImplementedError

    @property
    def is_outer(self) -> np.ndarray:
        """The free coordinates that are estimated with all the other free ones integrated out.

        If there are none, the estimate is the joint mode.
        """
        raise NotImplementedError

    def objective(self, x: Coordinates) -> Float[Array, ""]:
        """The negative log density, perhaps without its constants."""
        raise NotImplementedError

    def holding(self, held: np.ndarray, x: Coordinates) -> Self:
        """The same target, with the coordinates in the mask `held` fixed where they are in `x`."""
        raise NotImplementedError

    def guide(self, x: Coordinates, exact: Bool[Array, ""]) -> Objective:
        """The objective if `exact`. Else one whose Hessian at `x` is safe far from the optimum."""
        return self.objective

    def guide_ridge(self) -> np.ndarray | float:
        """The curvature that such a guide lacks, by coordinate."""
        return 0.0

    @property
    def years(self) -> np.ndarray:
        """Each coordinate's place in a yearly series, counted from zero; or −1 if it is in none."""
        return np.full(len(self.is_free), -1)

    @property
    def reach(self) -> int:
        """Coordinates that are more years apart than this meet only weakly in the objective."""
        return 0

    def reported(self, near: Coordinates) -> Reported:
        """The quantities that get standard errors, as a function that is smooth around `near`."""
        return lambda x: {}

    @property
    def is_bent(self) -> np.ndarray:
        """The logs whose sums, on the natural scale, are what the data inform."""
        return np.zeros(len(self.is_free), bool)

    @property
    def funnels(self) -> list[Funnel]:
        """Those that a posterior may have, among free coordinates that are not bent."""
        return []

    @property
    def least_curvature(self) -> float:
        """A Hessian with a smaller pivot does not count as positive definite."""
        return LEAST_CURVATURE
