"""SISCAH's likelihoods on their own, against matrices and loops."""

import jax
import numpy as np
import pytest

from herring_jax.components import BinnedLogisticNormal, BlendedIndex, ExpectedAges, LognormalErrors
from herring_jax.model.components.base import Own
from tests.siscah.reference import sample_misfit


def parameters(*correlations):
    column = np.reshape(correlations, (-1, 1, 1))
    return Own(sd=np.full_like(column, 0.4), correlation=column, minimum=np.full_like(column, 0.02))


def test_binned_ages_equal_the_multivariate_normal_of_their_log_ratios():
    random, correlations = np.random.default_rng(1), (0.0, 0.8, -0.5)
    observed = random.dirichlet(np.full(9, 0.4), (3, 40)).swapaxes(1, 2)
    observed[0, :, 0] = np.array([0, 4, 0, 190, 3, 0, 3, 0, 0]) / 200  # Exactly 2% is common.
    observed[0, :, 1] = np.eye(9)[4]  # One bin says nothing.
    predicted = random.dirichlet(np.ones(9), (3, 40)).swapaxes(1, 2)
    expected = ExpectedAges(predicted, random.uniform(100, 900, (3, 1, 40)), 0.0, 300.0)
    found = jax.jit(
        lambda: BinnedLogisticNormal().log_density(parameters(*correlations), observed, expected)
    )()
    assert found[0, 1] == pytest.approx(0, abs=1e-12)
    for fleet, year in np.ndindex(3, 40):
        at = (fleet, slice(None), year)
        squares, freedom, log = sample_misfit(observed[at], predicted[at], correlations[fleet])
        variance = 0.4**2 * 300 / expected.size[fleet, 0, year]
        wanted = -0.5 * (squares / variance + freedom * np.log(variance) + log)
        assert found[fleet, year] == pytest.approx(wanted, abs=1e-9)


def test_drawn_ages_have_the_misfit_that_the_density_expects():
    part, p = BinnedLogisticNormal(), parameters(0.7)
    predicted = np.tile(np.array([0.0, 0.2, 0.3, 0.3, 0.2])[None, :, None], 4000)
    expected = ExpectedAges(predicted, np.full((1, 1, 4000), 600.0), 0.0, 300.0)

    @jax.jit
    def drawn_and_misfit():
        drawn = part.draw(p, jax.random.key(0), expected)
        return drawn, part.misfit(p, drawn, expected)

    drawn, misfit = jax.device_get(drawn_and_misfit())
    assert not drawn[0, 0].any()
    assert misfit.squares.sum() / misfit.freedom.sum() == pytest.approx(0.4**2, rel=0.04)


def test_a_blend_averages_q_and_the_variance_and_a_plain_total_adds_up_fish():
    parts = np.array([[0.25], [0.75]]), np.log([[0.5], [1.0]]), np.array([[0.4], [0.2]])
    np.testing.assert_allclose(BlendedIndex().blend(*parts), [[np.log(0.875)], [0.07**0.5]])
    np.testing.assert_allclose(LognormalErrors().blend(*parts), [[np.log(0.8)], [0.25]])
