"""The likelihoods against SciPy's distributions."""

import jax
import numpy as np
import pytest
from scipy import stats

import herring_jax as hj
from herring_jax.components import AgeLikelihood, ExpectedAges, LognormalErrors, StudentErrors
from herring_jax.execution.compiler import compiled
from herring_jax.model.components.references import built_in
from herring_jax.model.distributions import FleetAges, LogSeries
from tests.helpers import build, shaken, values_at

AGE_LIKELIHOODS = built_in(AgeLikelihood)
PREDICTED = np.array([0.05, 0.4, 0.3, 0.2, 0.05])
COUNTS = np.array([0, 45, 25, 22, 8])
OBSERVED = COUNTS / 100
LIFTED_O, LIFTED_P = (OBSERVED + 0.01) / 1.05, (PREDICTED + 0.01) / 1.05


def likelihood(name, years=1):
    values = {"age_sd": [0.3], "age_correlation": [0.6], "age_precision": [0.5]}
    predicted = np.tile(PREDICTED[None, :, None], years)
    expected = ExpectedAges(predicted, np.full((1, 1, years), 100.0), 0.01, 100.0)
    return FleetAges(
        (AGE_LIKELIHOODS[name](),), {k: np.array(v) for k, v in values.items()}, expected
    )


@compiled
def draw(distribution):
    return distribution.sample(jax.random.key(0))


def logistic_normal(correlation):
    """Log ratios to the last age are multivariate normal."""
    covariance = 0.3**2 * correlation ** np.abs(np.subtract.outer(range(5), range(5)))
    ratio = np.hstack([np.eye(4), -np.ones((4, 1))])
    normal = stats.multivariate_normal(ratio @ np.log(LIFTED_P), ratio @ covariance @ ratio.T)
    return normal.logpdf(ratio @ np.log(LIFTED_O)) - np.log(LIFTED_O).sum()


def robust_normal():
    sd = np.sqrt((OBSERVED * (1 - OBSERVED) + 0.1 / 5) / 100)
    floor = 0.01 * stats.norm.pdf(0, 0, sd)
    return np.log(stats.norm.pdf(OBSERVED, PREDICTED, sd) + floor).sum()


EXPECTED = {
    "multinomial": stats.multinomial.logpmf(COUNTS, 100, PREDICTED),
    "lognormal": stats.lognorm.logpdf(LIFTED_O, 0.3, scale=LIFTED_P).sum(),
    "robust-normal": robust_normal(),
    "dirichlet": stats.dirichlet.logpdf(LIFTED_O, 50 * LIFTED_P),
    "dirichlet-multinomial": stats.dirichlet_multinomial.logpmf(COUNTS, 50 * PREDICTED, 100),
    "logistic-normal": logistic_normal(0.0),
    "logistic-normal-ar1": logistic_normal(0.6),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_age_density_with_a_zero_proportion(name):
    density = compiled(lambda each, seen: each.kernel(seen) + each.constant(seen))
    found = density(likelihood(name), OBSERVED[None, :, None])
    assert found.item() == pytest.approx(EXPECTED[name], rel=1e-10)


@pytest.mark.parametrize(
    ("name", "size"),
    [("multinomial", 100), ("dirichlet", 51), ("dirichlet-multinomial", 51 / 1.5)],
)
def test_simulated_ages_have_the_stated_mean_and_effective_size(name, size):
    draws = np.asarray(draw(likelihood(name, 4000)))[0]
    np.testing.assert_allclose(draws.sum(axis=0), 1)
    np.testing.assert_allclose(draws.mean(axis=1), PREDICTED, atol=0.005)
    assert 0.4 * 0.6 / draws[1].var() == pytest.approx(size, rel=0.15)


def test_simulated_logistic_normal_errors_are_correlated_over_age():
    draws = draw(likelihood("logistic-normal-ar1", 4000))[0]
    logs = np.log(np.asarray(draws) + 0.01)
    for gap in (1, 2):
        assert (logs[1] - logs[1 + gap]).var() == pytest.approx(0.18 * (1 - 0.6**gap), rel=0.1)


def test_normal_and_student_errors_on_the_log_scale():
    errors = LogSeries(
        (LognormalErrors(), StudentErrors()), "", {}, 5.0, np.ones(2), np.full(2, 0.3)
    )
    seen = np.array([1.7, 1.7])
    expected = [stats.norm.logpdf(1.7, 1, 0.3), stats.t.logpdf(1.7, 5, 1, 0.3)]
    np.testing.assert_allclose(errors.kernel(seen) + errors.constant(seen), expected)


def test_each_source_takes_its_own_likelihood_pooling_and_yearly_errors():
    stock = hj.load("bc1991")["PRD"]
    changes = {
        "ages.likelihood": {"winter": "dirichlet", "seine": "lognormal", "gillnet": "dirichlet"},
        "ages.pool_from_age": 7,
        "ages.error_by_year": {"1980-1991": 2.0},
        "index.likelihood": {"surface": "student-t", "dive": "lognormal"},
        "index.error_by_year": {"1960": 3.0},
        "catch.likelihood": {"winter": "student-t", "seine": "lognormal", "gillnet": "lognormal"},
        "parameters.age_precision.value": {"winter": 0.3, "gillnet": 0.9},
    }
    problem = build(stock, "easm-2", changes)
    x = shaken(problem)
    values = values_at(problem, x)

    @compiled
    def evaluate(x):
        population = problem.population(x)
        terms = problem.terms(population)
        by_term = {n: (t.log_density(), t.distribution.predicted) for n, t in terms.items()}
        return by_term, population.season.vulnerable * population.numbers

    terms, vulnerable = jax.device_get(evaluate(x))
    year = 1984 - 1951

    def lifted(at_age):
        return (np.append(at_age[:5], at_age[5:].sum()) / at_age.sum() + 0.005) / 1.03

    seen = [lifted(stock.age_proportions[year, fleet]) for fleet in range(3)]
    fitted = [lifted(vulnerable[fleet, :, year]) for fleet in range(3)]
    size = np.minimum(stock.sample_size[year], 50) / 4
    sd = values["age_sd"][0] * np.sqrt(200 / size[1])
    expected = [
        stats.dirichlet.logpdf(seen[0], values["age_precision"][0] * size[0] * fitted[0]),
        stats.lognorm.logpdf(seen[1], sd, scale=fitted[1]).sum(),
        stats.dirichlet.logpdf(seen[2], values["age_precision"][1] * size[2] * fitted[2]),
    ]
    np.testing.assert_allclose(terms["ages"][0][:, year], expected)

    density, predicted = (np.choose(np.pad(stock.is_dive, (0, 7)), each) for each in terms["index"])
    index = np.log(stock.index_t)
    assert density[9] == pytest.approx(stats.t.logpdf(index[9], 4, predicted[9], 0.9))
    assert density[39] == pytest.approx(stats.norm.logpdf(index[39], predicted[39], 0.3))
    density, predicted = (part[:, year] for part in terms["catch"])
    catch = np.log(stock.catch_n[year])
    assert density[0] == pytest.approx(stats.t.logpdf(catch[0], 4, predicted[0], 0.07))
    assert density[1] == pytest.approx(stats.norm.logpdf(catch[1], predicted[1], 0.07))
