from dataclasses import replace
from itertools import combinations, groupby
from math import log, sqrt

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import herring_jax as hj
from herring_jax.diagnostics import one_step, residuals

SHARES = np.array([0.1, 0.35, 0.3, 0.15, 0.07, 0.03])


@pytest.fixture(scope="module")
def diagnosis(sog, only):
    return only(sog)


def test_index_and_catch_residuals_add_up_to_their_terms_in_the_objective(diagnosis, sog):
    terms = diagnosis.objective.set_index("term")["value"]
    for data, sd in (("index", 0.3), ("catch", 0.07)):
        rows = diagnosis.residuals.query("data == @data")
        density = stats.norm.logpdf(np.log(rows.observed), np.log(rows.predicted), sd)
        assert -density.sum() == pytest.approx(terms[data])
        np.testing.assert_allclose(rows.standardised, np.log(rows.observed / rows.predicted) / sd)
    assert list(diagnosis.residuals.query("source == 'dive'").year) == list(sog.years[sog.is_dive])


def test_z_and_v_follow_the_1992_equations(diagnosis):
    ages = diagnosis.age_residuals.groupby(["fleet", "year"])
    for sample in diagnosis.sample_residuals.itertuples():
        n, v = sample.sample_size, 0.0
        for row in ages.get_group((sample.fleet, sample.year)).itertuples():
            s, p = n * row.observed, row.predicted
            assert row.pearson == pytest.approx((s - n * p) / sqrt(n * p * (1 - p)))
            if s == 0:
                assert np.isnan(row.z)
            else:
                assert row.z == pytest.approx((s - n * p) / sqrt(s * (1 - s / n)))
                v += s * log(p) - s * log(s / n)
        assert sample.v == pytest.approx(v)


def assert_white(values):
    """Standard normal at each age but the oldest, and uncorrelated between ages."""
    assert np.isnan(values[:, -1]).all()
    for column in values[:, :-1].T:
        assert stats.kstest(column[np.isfinite(column)], "norm").pvalue > 1e-3
    correlations = np.ma.corrcoef(np.ma.masked_invalid(values[:, :-1]).T)
    assert abs(correlations - np.eye(len(correlations))).max() < 0.07


@pytest.mark.parametrize("precision", [None, 0.3])
def test_one_step_residuals_of_counts_are_white(precision):
    random, size = np.random.default_rng(1), np.full(4000, 40.0)
    predicted = np.tile(SHARES, (4000, 1))
    schools = predicted if precision is None else random.dirichlet(precision * 40 * SHARES, 4000)
    observed = random.multinomial(40, schools) / 40
    assert_white(one_step.counted(observed, predicted, size, random, precision))
    wrong = one_step.counted(observed, predicted[:, ::-1], size, random, precision)
    assert wrong[:, 0].mean() > 0.5


def test_one_step_residuals_of_continuous_proportions_are_white():
    random, predicted = np.random.default_rng(2), np.tile(SHARES, (4000, 1))
    assert_white(one_step.dirichlet(random.dirichlet(30 * SHARES, 4000), 30 * predicted))

    errors = random.standard_normal(predicted.shape)
    for age in range(1, 6):
        errors[:, age] = 0.6 * errors[:, age - 1] + 0.8 * errors[:, age]
    observed = predicted * np.exp(0.4 * errors)
    observed /= observed.sum(axis=1, keepdims=True)
    assert_white(one_step.logistic_normal(observed, predicted, np.full(4000, 0.4), 0.6))


def test_binned_residuals_share_out_the_sum_of_squares_of_their_likelihood():
    observed, predicted = np.random.default_rng(0).dirichlet([0.4] * 9, (2, 30))
    one, size = np.ones((1, 1, 1)), np.ones((1, 1, 30))
    p = hj.components.Own(minimum=0.05 * one, correlation=0.4 * one)
    expected = hj.components.ExpectedAges(predicted.T[None], size, 0.0, 1.0)
    misfit = jax.jit(lambda seen: hj.components.BinnedLogisticNormal().misfit(p, seen, expected))
    found = one_step.pooled(observed, predicted, 0.05, 0.5, 0.4)
    squares = misfit(observed.T[None]).squares[0]
    np.testing.assert_allclose(np.nansum(found**2, axis=1), squares / 0.25, atol=1e-9)


def test_one_step_residuals_use_the_fleets_own_likelihood_and_spread(diagnosis):
    fitted = diagnosis.get()
    seine = residuals.age_samples(fitted.estimates)[1]
    spreads = {"age_sd[winter]": 9.0, "age_sd[seine]": 0.4}
    spreads |= {"age_correlation[seine]": 0.3, "age_precision[seine]": 0.7}
    estimates = fitted.estimates.drop_dims("parameter").assign_coords(parameter=list(spreads))
    estimates["parameter_estimate"] = ("parameter", list(spreads.values()))
    constant = fitted.model.ages.add_constant
    o, p = ((each + constant) / (1 + 9 * constant) for each in (seine.observed, seine.predicted))
    sd, counts = 0.4 * np.sqrt(200 / seine.size), (seine.observed, seine.predicted, seine.size)
    expected = {
        "lognormal": np.log(o / p) / sd[:, None],
        "logistic-normal": one_step.logistic_normal(o, p, sd, 0.0),
        "logistic-normal-ar1": one_step.logistic_normal(o, p, sd, 0.3),
        "dirichlet": one_step.dirichlet(o, 0.7 * seine.size[:, None] * p),
        "dirichlet-multinomial": one_step.counted(*counts, np.random.default_rng(0), 0.7),
        "robust-normal": one_step.counted(*counts, np.random.default_rng(0)),
    }
    for likelihood, values in expected.items():
        model = fitted.model.replace({"ages.likelihood": likelihood})
        other = replace(fitted, model=model, estimates=estimates)
        found = residuals.one_step_residuals(other, seine, np.random.default_rng(0))
        np.testing.assert_allclose(found, values, err_msg=likelihood)


@given(st.lists(st.sampled_from([-1.0, 1.0]), min_size=1, max_size=10))
def test_the_runs_test_agrees_with_counting_every_order(signs):
    def runs(sequence):
        return len(list(groupby(sequence)))

    count, p_value = residuals.runs_test(np.array([*signs, np.nan]))
    assert count == runs(signs)
    places = range(len(signs))
    orders = [runs(i in up for i in places) for up in combinations(places, signs.count(1))]
    expected = np.mean(np.array(orders) <= count) if len(orders) > 1 else np.nan
    assert p_value == pytest.approx(expected, nan_ok=True)


def test_francis_weights_recover_a_known_overstatement_of_sample_size(diagnosis):
    fitted, random = diagnosis.get(), np.random.default_rng(3)
    predicted = np.moveaxis(fitted.estimates["ages_predicted"].values, 1, -1)
    variances = []
    for _ in range(100):
        estimates = fitted.estimates.copy()
        drawn = np.moveaxis(random.multinomial(25, predicted) / 25, -1, 1)
        estimates["ages_observed"] = (("fleet", "age_bin", "year"), drawn)
        estimates["sample_size"] = estimates["sample_size"] * 0 + 100
        variances.append(1 / residuals.francis_weights(replace(fitted, estimates=estimates)).weight)
    np.testing.assert_allclose(np.mean(variances, axis=0), 4, rtol=0.1)


def test_a_part_that_was_not_run_says_how_to_run_it(diagnosis):
    with pytest.raises(hj.InputError, match="with peels"):
        _ = diagnosis.mohns_rho
