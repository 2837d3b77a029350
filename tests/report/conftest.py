import pytest

import herring_jax as hj


@pytest.fixture(scope="session")
def fit():
    return hj.fit(hj.load("bc1991", stocks=["HG", "SOG"]))
