"""The harvest rule and the recruitment rules of Schweigert (2004)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from herring_jax.data.thirds import weights_of_thirds

CATEGORIES = ("poor", "average", "good")
HARVEST_RATE = 0.2
CUTOFF_SHARE = 0.25
"""The cutoff as a share of unfished biomass, where none is given."""


def cutoff_harvest(biomass_t: Any, cutoff_t: Any, rate: float = HARVEST_RATE) -> Any:
    """max(0, min(rate × B, B − cutoff)), for numbers or arrays (section 4.3)."""
    return np.maximum(0.0, np.minimum(rate * biomass_t, biomass_t - cutoff_t))


def recruitment_categories(recruits: Sequence[float] | np.ndarray) -> list[str]:
    """Each year's category: the third that holds most of it. Equal years take the lower one."""
    ordered = np.sort(recruits)
    thirds = weights_of_thirds(np.arange(len(ordered), dtype=float)).argmax(axis=0)
    return [CATEGORIES[third] for third in thirds[np.searchsorted(ordered, recruits)]]


def select_recruitment(
    prefishery_biomass_t: float, cutoff_t: float, history: Sequence[str]
) -> tuple[str, str]:
    """The category to assume next year, and the reason (Appendix 3)."""
    if prefishery_biomass_t < cutoff_t:
        return "poor", "rule 1: last pre-fishery biomass was below the cutoff"
    if list(history[-2:]) == ["good", "good"]:
        return "good", "rule 2: above the cutoff, with good recruitment in the last two years"
    return "average", "rule 3: above the cutoff, without two years of good recruitment"
