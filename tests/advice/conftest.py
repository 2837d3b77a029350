import warnings
from dataclasses import replace

import pytest

import herring_jax as hj
from herring_jax.inference.check import Check


@pytest.fixture(scope="session")
def short_chains():
    """A real posterior of SOG, too short to pass its checks."""
    with warnings.catch_warnings(action="ignore", category=hj.ConvergenceWarning):
        return hj.sample(hj.load("bc1991", stocks=["SOG"]), "nasm-3", seed=3, chains=2, draws=50)


@pytest.fixture(scope="session")
def posterior(short_chains):
    """The same draws, marked as having passed."""
    passed = tuple(
        replace(each, checks=(Check("chains", "pass", "Set by a test."),)) for each in short_chains
    )
    return replace(short_chains, assessments=passed)


@pytest.fixture(scope="session")
def saved(posterior, tmp_path_factory):
    return posterior.save(tmp_path_factory.mktemp("posterior"))
