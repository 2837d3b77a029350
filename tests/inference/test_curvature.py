"""Matrices that use the structure over years, against dense ones by automatic derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from herring_jax.inference.optimum.colouring import Colouring
from herring_jax.inference.optimum.joint_mode import minimise
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Target
from herring_jax.inference.whiteners import whitened_lengths, whitener_of

YEARS = 90


class Chain(Target):
    """Two yearly series that meet a year apart, between two shared coordinates."""

    data: np.ndarray
    pull_on_mean: np.ndarray

    is_free = np.arange(2 * YEARS + 2) % 17 != 5
    years = np.r_[-1, np.arange(YEARS), np.arange(YEARS), -1]
    reach = 1

    def level(self, x):
        x = x * self.is_free
        first, second = x[1:-1].reshape(2, YEARS)
        return jnp.exp(x[0] + first[1:]) + jnp.exp(x[-1] + second[:-1]) + jnp.exp(first[:-1])

    def objective(self, x):
        misfit = jnp.log(self.level(x)) - self.data
        mean = (x * self.is_free)[1:-1].mean()
        return 10 * misfit @ misfit + x @ x / 2 + self.pull_on_mean * mean**2

    def reported(self, near):
        return lambda x: {"level": jnp.log(self.level(x)), "sum": jnp.log(self.level(x).sum())}


def banded(random, years, reach):
    near = (abs(years[:, None] - years) <= reach) | (years < 0) | (years < 0)[:, None]
    matrix = random.standard_normal(near.shape) * near
    return matrix + matrix.T + np.diag(2.0 * abs(matrix).sum(axis=0) + 2 * abs(matrix).sum(axis=1))


@pytest.mark.parametrize("seed", range(6))
def test_colours_give_back_a_banded_matrix_in_any_order(seed):
    random, reach = np.random.default_rng(seed), 1 + seed
    places = random.choice(len(Chain.years), 170, replace=False)
    places = places[np.argsort(Chain.years[places])] if seed % 2 else places
    matrix = banded(random, Chain.years[places], reach)
    colouring = Colouring(Chain.years, places, 2 * reach + 1)
    assert colouring.count <= 2 * (2 * reach + 1) + 2
    np.testing.assert_allclose(colouring.matrix(colouring.steps() @ matrix), matrix, atol=1e-12)


@pytest.mark.parametrize("reach", [0, 3, 40, 200])
def test_a_whitener_by_blocks_is_the_inverse_of_the_whole_factor(reach):
    random = np.random.default_rng(reach)
    matrix = banded(random, np.r_[np.arange(300) // 2, -1, -1], reach)
    expected = np.linalg.inv(np.linalg.cholesky(matrix + 0.5 * np.eye(302)))
    np.testing.assert_allclose(whitener_of(matrix, 0.5), expected, atol=1e-12)
    columns = np.c_[matrix[:, :150], np.zeros((302, 130))]
    np.testing.assert_allclose(
        whitened_lengths(expected, columns), np.linalg.norm(expected @ columns, axis=0)
    )
    for fault in (1e4, np.nan):
        matrix[250, 20] = matrix[20, 250] = fault
        assert whitener_of(matrix) is None


@pytest.mark.parametrize("pull_on_mean", [0.0, 1e3], ids=["banded", "a mean over all years"])
def test_a_long_series_has_the_automatic_hessian_and_errors(pull_on_mean):
    target = Chain(np.random.default_rng(0).normal(1.1, 0.2, YEARS - 1), np.array(pull_on_mean))
    optimum = minimise(target, minimise(target, np.zeros(len(target.is_free))).x)
    assert optimum.converged
    assert (Subspace(target, target.is_free)._banded(optimum.x) is None) == bool(pull_on_mean)
    hessian = jax.jit(jax.hessian(target.objective))(optimum.x)
    np.testing.assert_allclose(optimum.hessian, hessian, rtol=1e-6, atol=1e-5)
    for name, slopes in jax.jit(jax.jacfwd(target.reported(optimum.x)))(optimum.x).items():
        variance = (slopes @ np.linalg.inv(hessian) * slopes).sum(axis=-1)
        np.testing.assert_allclose(optimum.log_se[name], np.sqrt(variance), rtol=1e-6)
