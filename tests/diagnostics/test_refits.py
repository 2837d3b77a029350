from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import herring_jax as hj
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.diagnostics import hindcast, profiles, refits, resampling, retrospective
from herring_jax.diagnostics.refits import Refit
from herring_jax.execution import compiler
from tests.helpers import edited

M = "parameters.natural_mortality"


def check(diagnosis, name):
    return diagnosis.checklist.set_index("check").loc[name]


@pytest.fixture(scope="module")
def fit(sog):
    return hj.fit(sog, "easm-2")


@pytest.fixture(scope="module")
def peeled(sog, only):
    return only(sog, peels=4, hindcasts=3)


def test_peel_zero_is_the_fit(peeled, fit):
    zero = peeled.retrospective.query("peel == 0")
    np.testing.assert_array_equal(zero.spawning_biomass_t, fit.biomass.spawning_biomass_t)
    assert list(peeled.retrospective.groupby("peel").year.max()) == [1991, 1990, 1989, 1988, 1987]


def test_a_peel_is_the_assessment_of_that_year(peeled):
    # A second, longer stock keeps the padded length, and so the compilation.
    then = [hj.load("bc1991", stocks="SOG", last_year=1989)[0], hj.load("bc1991")["CC"]]
    expected = hj.fit(then, "easm-2").biomass.query("stock == 'SOG'").spawning_biomass_t
    np.testing.assert_allclose(peeled.retrospective.query("peel == 2").spawning_biomass_t, expected)


def test_later_data_change_neither_a_peel_nor_a_hindcast(peeled, sog, only):
    late = sog.years > 1988
    corrupted = edited(
        sog,
        index_t=(late, 900.0),
        age_proportions=(late, sog.age_proportions[late][..., ::-1]),
        catch_t=(sog.years > 1989, 2 * sog.catch_t[-2:]),
        weight_g=(sog.years > 1989, 1.5 * sog.weight_g[-2:]),
    )
    after = only(corrupted, peels=4, hindcasts=3)
    pd.testing.assert_frame_equal(*(d.retrospective.query("peel >= 3") for d in (after, peeled)))
    predicted = [d.hindcast.set_index("year").predicted for d in (after, peeled)]
    np.testing.assert_array_equal(*(each[1989] for each in predicted))
    assert not np.allclose(*(each[1990] for each in predicted))


def test_a_peel_without_the_dive_survey_fits_and_says_what_q_rests_on(peeled):
    by_peel = peeled.retrospective.groupby("peel").first()
    assert by_peel.converged.all()
    assert list(by_peel.note.str.contains("fixed q")) == [False] * 4 + [True]
    assert "Peels 4: No survey with a fixed q" in check(peeled, "retrospective").message


def test_peels_ten_percent_high_in_their_last_year_give_a_rho_of_a_tenth():
    rows = pd.DataFrame(
        {"peel": peel, "year": year, "converged": peel != 3}
        | dict.fromkeys(retrospective.QUANTITIES, year * (factor if year == 20 - peel else 1))
        for peel, factor in enumerate([1, 1.1, 1.1, 50, 1.1])
        for year in range(1, 21 - peel)
    )
    found = retrospective.mohns_rho(rows)
    np.testing.assert_allclose(found.rho, 0.1)
    assert set(found.peels) == {4} and set(found.failed) == {1}


def test_refits_that_cannot_be_made_are_kept_and_counted(sog, only, tmp_path):
    late_ages = edited(sog, age_proportions=(sog.years < 1990, np.nan))
    late_ages = edited(late_ages, number_aged=(sog.years < 1990, np.nan))
    found = only(late_ages, peels=3, hindcasts=2)
    lost = found.retrospective.query("~converged")
    assert list(lost.peel) == [2, 3] and lost.note.str.contains("no age sample").all()
    assert "2 of 3 peels failed" in check(found, "retrospective").message
    assert "1 of 2 hindcasts failed" in check(found, "hindcast").message
    assert found._overview().failed_refits.item() == 3
    found.save(tmp_path)
    assert "Some refits failed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert list(hj.open_run(tmp_path).mohns_rho.failed) == [2, 2, 2]


def test_mase_compares_log_errors_with_those_of_the_last_observation(peeled, sog):
    index = peeled.hindcast.query("series == 'index'")
    np.testing.assert_allclose(index.observed, sog.index_t[-3:])
    np.testing.assert_allclose(index.naive, sog.index_t[-4:-1])
    halfway = index.assign(predicted=np.sqrt(index.observed * index.naive))
    assert hindcast.skill(halfway).mase.item() == pytest.approx(0.5)


def test_each_jitter_keeps_its_parameters_and_status(sog, only, fit, monkeypatch):
    starts, solve = [], refits.solve_from
    monkeypatch.setattr(refits, "solve_from", lambda p, x, s: starts.append(x) or solve(p, x, s))
    found = only(sog, jitters=5, jitter_sd=0.3)
    spread = np.std(starts, axis=0, ddof=1)
    assert np.sqrt(np.mean(spread[spread > 0] ** 2)) == pytest.approx(0.3, rel=0.1)
    assert list(found.jitters.outcome) == ["same"] * 6
    expected = fit.parameters.query("free").set_index("parameter").estimate
    for _, own in found.jitter_parameters.groupby("jitter"):
        pd.testing.assert_series_equal(own.set_index("parameter").estimate, expected, atol=1e-3)


def test_a_better_optimum_is_reported_and_fails_the_fit(sog, only, monkeypatch):
    def stopping_short(tasks, seed):
        optimum = solve_task(tasks[0])
        x = np.array(optimum.x)
        x[tasks[0].problem.parameters.slot("natural_mortality").span] += 0.05
        return [optimum._replace(x=x)]

    monkeypatch.setattr("herring_jax.api.diagnose.solve_all", stopping_short)
    with pytest.warns(hj.ConvergenceWarning):
        found = only(sog, jitters=2)
    assert found.jitter_summary.better.item() == 2
    assert check(found, "jitter").status == "fail"
    with pytest.warns(hj.ConvergenceWarning):
        assert found.advice().warning.str.contains("NOT CONVERGED").all()


def test_a_profile_point_is_the_fit_with_that_value_fixed(sog, only, fit):
    found = only(sog, profiles={"natural_mortality": [0.5]})
    change = found.profiles.query("~is_fit").set_index("source").change
    model = hj.load_model("easm-2").replace({f"{M}.value": 0.5, f"{M}.fixed": True})
    fixed, free = (f.objective.set_index("term").value for f in (hj.fit(sog, model), fit))
    prior = -stats.norm.logpdf(np.log(0.5), np.log(0.45), 0.5)
    assert change["total"] == pytest.approx(fixed.sum() + prior - free.sum(), abs=1e-4)
    assert change.drop("total").sum() == pytest.approx(change["total"])
    for data in ("ages", "index", "catch"):
        assert change.filter(like=data).sum() == pytest.approx(fixed[data] - free[data], abs=1e-3)


def test_profile_intervals_are_near_those_of_the_delta_method(sog, only, fit):
    found = only(sog, profiles=["q", "Q[dive]"]).profile_intervals.set_index("quantity")
    expected = fit.parameters.set_index("parameter").loc["q[surface]", ["lower", "upper"]]
    assert list(found.loc["q[surface]", ["lower", "upper"]]) == pytest.approx(list(expected), 0.03)
    assert np.isnan(found.lower["q[dive]"]) and found.points["q[dive]"] == 8


@pytest.mark.slow
def test_biomass_profiles_reach_their_values_and_have_the_curvature_of_the_fit(sog, only, fit):
    estimates = fit.get().estimates.isel(year=-1).sel(recruitment="model")
    names = {"current_biomass": "spawning_biomass_t", "forecast_biomass": "forecast_t"}
    values = {
        name: float(estimates[key]) * np.exp(float(estimates[f"{key}_log_se"]) * np.r_[-0.2, 0.2])
        for name, key in names.items()
    }
    totals = only(sog, profiles=values).profiles.query("source == 'total' and ~is_fit")
    for name, points in totals.groupby("quantity"):
        assert points.converged.all()
        np.testing.assert_allclose(points.value, values[name], rtol=1e-3)
        np.testing.assert_allclose(points.value, points[f"{name}_t"])
        assert points.change.mean() == pytest.approx(0.2**2 / 2, rel=0.03)


@pytest.mark.slow
def test_the_profile_of_a_process_sd_is_least_at_its_laplace_estimate(sog, only):
    model = hj.load_model("easm-2").replace({"parameters.recruitment_sd.fixed": False})
    found = only(sog, model, profiles="recruitment_sd", jitters=1)
    own = found.profile_intervals.iloc[0]
    expected = found.parameters.set_index("parameter").loc["recruitment_sd"]
    assert own.best == pytest.approx(expected.estimate)
    assert [own.lower, own.upper] == pytest.approx([expected.lower, expected.upper], rel=0.03)
    assert found.jitter_summary.same.item() == 1


def test_the_bootstrap_draws_about_the_observations_with_the_models_errors(sog):
    task = Task.build(sog, hj.load_model("easm-2"))
    fitted, seen = Refit.at(task.problem, solve_task(task)), task.problem.observed
    random = np.random.default_rng(0)
    draws = [resampling.resampled(fitted, random) for _ in range(2000)]
    index, catch, ages = (
        np.array([each[name] for each in draws]) - getattr(seen, name)
        for name in ("log_index", "log_catch", "proportions")
    )
    assert abs(index.mean(axis=0)).max() < 0.03 and abs(ages.mean(axis=0)).max() < 0.05
    assert index[:, seen.has_index].std() == pytest.approx(0.3, rel=0.02)
    assert catch[:, seen.has_catch].std() == pytest.approx(0.07, rel=0.02)
    binomial = seen.proportions * (1 - seen.proportions) / seen.sample_size[:, None]
    ratio = ages.var(axis=0).sum(axis=1) / binomial.sum(axis=1)
    np.testing.assert_allclose(ratio[seen.has_ages], 1, rtol=0.15)


def test_the_self_test_recovers_the_truth_from_precise_data(sog, only, fit):
    precise = replace(sog, sample_size=sog.number_aged * 100)
    changes = {"ages.sample_size_cap": None, "parameters.index_sd.value": 0.01}
    found = only(precise, hj.load_model("easm-2").replace(changes), self_tests=3)
    assert found.self_test.converged.all() and found.self_test.estimate.is_unique
    # No data can tell the newest cohort's size from its availability, and the forecast needs it.
    known = found.self_test.query("quantity != 'forecast_biomass_t'")
    np.testing.assert_allclose(known.estimate, known.fitted, rtol=0.05)


def test_summaries_count_failed_replicates_and_leave_them_out():
    estimates = [90.0, 110.0, 150.0, 1e9]
    rows = pd.DataFrame({"estimate": estimates, "converged": [True, True, True, False]})
    rows = rows.assign(quantity="x", fitted=100.0, log_se=0.1)
    own = resampling.summary(rows, coverage=True).iloc[0]
    assert (own.bias, own.coverage) == pytest.approx((0.1, 2 / 3))
    assert (own.replicates, own.failed) == (4, 1)


def test_refits_share_the_fits_compilation(sog, only, fit, monkeypatch):
    names, program = [], compiler._program
    monkeypatch.setattr(
        compiler, "_program", lambda f, *a: names.append(f.__name__) or program(f, *a)
    )
    parts = dict.fromkeys(("peels", "hindcasts", "jitters", "bootstraps", "self_tests"), 2)
    only(sog, profiles={"q": [1.0]}, **parts)
    assert not {"descent", "gradients", "reports", "describe"} & set(names)


def test_random_numbers_depend_on_the_seed_and_not_on_the_company(sog, only, fit):
    alone = only(sog, bootstraps=2, seed=1).bootstrap.estimate
    both = only([hj.load("bc1991")["CC"], sog], bootstraps=2, jitters=1, seed=1)
    np.testing.assert_array_equal(both.bootstrap.query("stock == 'SOG'").estimate, alone)
    from_fit = only(fit.with_advice(cutoff_t=5), None, bootstraps=2, seed=2)
    assert not np.isclose(from_fit.bootstrap.estimate, alone).any()
    assert set(from_fit.advice().cutoff_t) == {5}


@pytest.mark.slow
def test_jitters_find_no_better_optimum_on_the_dfo_files(dfo_files, only):
    found = only(dfo_files, ["easm-2", "nasm-3"], jitters=20)
    assert found.converged and len(found) == 10
    assert not found.jitter_summary.better.any() and (found.jitter_summary.same >= 10).all()


def test_when_every_refit_fails_each_is_counted_and_the_report_is_written(
    sog, only, monkeypatch, tmp_path
):
    solve = refits.solve_from

    def failing(problem, start, seed):
        return solve(problem, start * np.nan, seed)

    monkeypatch.setattr(refits, "solve_from", failing)
    monkeypatch.setattr(profiles, "solve_from", failing)
    found = only(sog, jitters=2, bootstraps=1, self_tests=1, profiles={"q": [0.8, 1.6]})
    assert found.converged and found._overview().failed_refits.item() == 6
    assert list(found.jitters.outcome) == ["same", "failed", "failed"]
    assert found.bootstrap_summary["median"].isna().all()
    for name in ("jitter", "profiles", "bootstrap", "self-test"):
        assert check(found, name).status == "warn" and "failed" in check(found, name).message
    found.save(tmp_path)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("Some refits failed") == 4
