import pytest

import herring_jax as hj

NOTHING = {"peels": 0, "hindcasts": 0, "jitters": 0, "bootstraps": 0, "self_tests": 0}


@pytest.fixture(scope="session")
def sog():
    return hj.load("bc1991")["SOG"]


@pytest.fixture(scope="session")
def only():
    """`diagnose` with no part but those given."""

    def run(stocks, model="easm-2", **parts):
        return hj.diagnose(stocks, model, **NOTHING | {"profiles": ()} | parts)

    return run
