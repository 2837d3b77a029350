"""Patterns, colours and the sparse factor, against dense algebra; and `hj.densities`."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from herring_jax import InputError
from herring_jax.densities import AR1, GaussianField, RandomWalk, Separable
from herring_jax.inference.effects import sparse_cholesky
from herring_jax.inference.effects.dissection import dissect
from herring_jax.inference.effects.fronts import Layout
from herring_jax.inference.effects.pattern import symmetric_pattern
from herring_jax.inference.effects.sparsity import Plan

RANDOM = np.random.default_rng(0)


def band(size, width=1):
    return sparse.diags_array(
        [1.0] * (2 * width + 1), offsets=range(-width, width + 1), shape=(size, size)
    )


def from_groups(*groups):
    """The pattern of a mixed model, with an effect for each level of each grouping."""
    design = sparse.hstack([sparse.eye_array(each.max() + 1).tocsr()[each] for each in groups])
    return design.T @ design + sparse.eye_array(design.shape[1])


def with_hubs(inner, count):
    edge = np.ones((inner.shape[0], count))
    return sparse.block_array([[inner, edge], [edge.T, np.ones((count, count))]])


SHAPES = {
    "series": (band(1500), 3),
    "blocks": (sparse.block_diag([np.ones((k, k)) for k in RANDOM.integers(1, 12, 150)]), 11),
    "lattice": (sparse.kron(band(30), band(31)), 9),
    "hubs": (with_hubs(band(900, 2), 3), 8),
    "nested": (from_groups(np.arange(1200), np.arange(1200) // 40), 2),
    "crossed": (from_groups(np.arange(2400) // 3, RANDOM.integers(20, size=2400)), 21),
    "scattered": (sparse.random_array((700, 700), density=0.002, rng=RANDOM), 20),
}


def definite(shape):
    matrix = sparse.csr_array(SHAPES[shape][0])
    matrix.data = np.random.default_rng(1).uniform(-1, 1, matrix.nnz)
    matrix = matrix + matrix.T
    return sparse.csr_array(matrix + sparse.diags_array(abs(matrix).sum(axis=1) + 0.1))


@pytest.mark.parametrize("shape", SHAPES)
def test_few_products_give_the_whole_matrix_and_its_factor_stays_sparse(shape):
    matrix, size = definite(shape), SHAPES[shape][0].shape[0]
    pattern = symmetric_pattern(lambda rows: rows @ matrix, np.arange(size), size)
    assert (pattern != (matrix != 0)).nnz == 0
    plan = Plan(np.ones(size, bool), pattern, 1000)
    colour, (row, column) = plan.colouring[0], plan.entries
    assert colour.max() < SHAPES[shape][1]
    products = np.asarray(plan.sparsity.seeds[0]) @ matrix
    assert_allclose(products[colour[column], row], matrix[row, column])
    assert abs((products * plan.sparsity.trial[0]).sum()) < 1e-8
    assert (plan.layout.places(row, column) < plan.layout.size).all()
    assert plan.layout.size < size**2 / 5


@pytest.mark.parametrize(
    "shape",
    [
        each if each == "lattice" else pytest.param(each, marks=pytest.mark.slow)
        for each in ("lattice", "hubs", "blocks")
    ],
)
def test_the_factor_gives_what_dense_algebra_does(shape):
    matrix = definite(shape)
    (row, column), vector = matrix.nonzero(), np.cos(np.arange(matrix.shape[0]))
    layout = Layout.of(dissect(matrix != 0))
    places = layout.places(row, column)

    @jax.jit
    def results(fronts, values):
        factor, log_determinant = sparse_cholesky.factorise(fronts, values)
        inverse = sparse_cholesky.inverse_entries(fronts, factor)[places]
        return log_determinant, sparse_cholesky.solve(fronts, factor, vector), inverse

    fronts, dense = layout.fronts(places, np.arange(len(row)), len(row)), matrix.toarray()
    inverse = np.linalg.inv(dense)
    expected = np.linalg.slogdet(dense)[1], inverse @ vector, inverse[row, column]
    for found, known in zip(results(fronts, dense[row, column]), expected, strict=True):
        assert_allclose(found, known, rtol=1e-9, atol=1e-13)
    assert np.isnan(results(fronts, (dense - 3 * np.eye(len(dense)))[row, column])[0])


def test_a_large_dense_pattern_is_refused_after_few_products():
    size, calls = 200_000, []

    def products(rows):
        calls.append(len(rows))
        return np.broadcast_to(rows.sum(axis=1, keepdims=True), rows.shape)

    with pytest.raises(InputError, match="too many to hold"):
        symmetric_pattern(products, np.arange(size), size)
    assert sum(calls) < 1000


def test_the_densities_and_their_draws_have_the_textbook_covariances():
    years, ring = np.arange(4), 2 * np.eye(5) - np.roll(np.eye(5), 1, 0) - np.roll(np.eye(5), -1, 0)
    matrices = [sparse.eye_array(5), sparse.csr_array(ring)]
    covariances = [
        0.49 * 0.6 ** abs(years[:3, None] - years[:3]),
        4 + 0.09 * np.minimum.outer(years, years),
        np.linalg.inv(0.5 * np.eye(5) + 2 * ring),
    ]
    whole = np.kron(np.kron(*covariances[:2]), covariances[2])

    def joint(weight=2.0):
        return Separable(AR1(0.6, 0.7), RandomWalk(0.3, 2), GaussianField(matrices, [0.5, weight]))

    draws = np.asarray(jax.jit(lambda key: joint().draw(key, (4000, 3, 4, 5)))(jax.random.key(0)))
    whitened = np.linalg.solve(np.linalg.cholesky(whole), draws.reshape(4000, -1).T)
    assert abs(np.cov(whitened) - np.eye(60)).max() < 0.09

    def textbook(weight):
        field = np.linalg.inv(0.5 * np.eye(5) + weight * ring)
        normal = stats.multivariate_normal(cov=np.kron(np.kron(*covariances[:2]), field))
        return normal.logpdf(draws[:2].reshape(2, -1)).sum()

    value, slope = jax.jit(jax.value_and_grad(lambda w: joint(w).log_density(draws[:2])))(2.0)
    assert value == pytest.approx(textbook(2.0), rel=1e-10)
    assert slope == pytest.approx((textbook(2.0001) - textbook(1.9999)) / 2e-4, rel=1e-5)
    with pytest.raises(InputError, match="symmetric"):
        GaussianField(np.triu(ring))
    with pytest.raises(InputError, match="5 nodes"):
        GaussianField(matrices).log_density(np.zeros(4))
