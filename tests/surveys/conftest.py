import pandas as pd
import pytest

from herring_jax import surveys


@pytest.fixture(scope="session")
def published(shared):
    return lambda name: pd.read_csv(shared / "published" / f"{name}.csv")


@pytest.fixture(scope="session")
def at_age():
    """The seven regions of the 1992 report."""
    return surveys.spawners_at_age()
