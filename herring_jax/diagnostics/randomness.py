"""Random numbers that do not depend on which other stocks, models or parts are in a run."""

import zlib

import numpy as np

from herring_jax.assessment.record import Assessment


def random_for(
    assessment: Assessment, seed: int, part: str, number: int = 0
) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(f"{assessment.label} {part}".encode()), number])
