"""Named surveys, biology from tables and effects, against a plain loop with known values."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.advice.projection import conditions_of
from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.solve import Task
from tests import everything, reference
from tests.helpers import build, shaken, values_at

SOG = hj.load("bc1991")["SOG"]
PWS_MODEL = "experiments/pws.toml"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "everything.toml"
    path.write_text(everything.MODEL)
    tables, truth = everything.simulate()
    return hj.load(tables)[0], hj.load_model(path), truth


@pytest.fixture(scope="module")
def fitted(case):
    return hj.fit(*case[:2])


def test_every_option_recovers_its_true_value(case, fitted):
    assert fitted.converged
    found = fitted.parameters.set_index("parameter")
    for name, value in everything.TRUTH.items():
        assert found.estimate[name] == pytest.approx(value, rel=0.01), name
    warmth = found.loc["effect[warmth]"]
    assert abs(warmth.estimate - everything.WARMTH_EFFECT) < 3 * warmth.se < 0.1
    assert "settings" not in set(fitted.checklist.check)


def test_the_model_follows_the_plain_loop_through_every_observation(case, fitted):
    estimates = fitted.get().estimates
    for name, values in case[2].items():
        # The first samples pool ages 6 and older, so nothing tells those cohorts apart.
        years = slice(2 if name == "numbers" else 0, None)
        found = estimates[name].transpose("year", ...)[years]
        assert_allclose(found, values[years], rtol=3e-3, err_msg=name)
    for name, axis in {"survey": "survey", "catch": "fleet", "ages": "fleet"}.items():
        seen = estimates[f"{name}_observed"]
        assert seen.notnull().any([dim for dim in seen.dims if dim != axis]).sum() >= 2
        predicted = estimates[f"{name}_predicted"].where(seen.notnull())
        assert_allclose(predicted, seen, rtol=3e-3, atol=1e-4 * (name == "ages"), err_msg=name)
    assert_allclose(estimates["surveyed_spawners_t"], case[2]["spawning_biomass_t"], rtol=3e-3)
    assert estimates["sample_size"].isel(year=0).to_series().dropna().to_dict() == {
        "seine": 2e6,
        "trawl": 1e6,
        "spawners": 1e6,
    }
    assert_allclose(estimates["survey_error_sd"].sel(survey="sonar"), 0.003)


def test_the_forecast_keeps_open_blocks_and_takes_recent_or_known_covariates(case):
    stock, model, _ = case
    problem = Task.build(stock, model).problem
    warmth, disease = stock.covariates["warmth"], stock.covariates["disease"]
    assert_allclose(
        problem.observed.effect_sizes_ahead[:, 0], [warmth[-2], disease[-5:].mean(), 1, 0, 0]
    )

    x = shaken(problem)
    v = values_at(problem, x)
    ahead = jax.jit(lambda x: conditions_of(problem, problem.population(x)).in_year(0))(x)
    expected = np.full(7, v["natural_mortality"])
    expected[-1] *= v["plus_group_mortality"]
    expected[3:] *= np.exp(v["effect"][1])
    expected[1:3] += v["added_mortality"][0] * disease[-5:].mean()
    assert_allclose(ahead.mortality_at_age.at(ahead.mortality)[:, 0], expected)


def test_the_checklist_says_what_missing_covariates_do(fitted):
    (line,) = fitted.checklist.query("check == 'covariates'").message
    assert "disease has no covariate, and so no effect, in 1981–1984" in line


def test_such_a_run_is_saved_and_reopened_whole(fitted, tmp_path):
    again = hj.open_run(fitted.save(tmp_path))
    assert again.get().estimates.equals(fitted.get().estimates)
    assert again.get().stock.to_dict() == fitted.get().stock.to_dict()
    assert again.get().model.to_dict() == fitted.get().model.to_dict()


def test_mortality_by_age_and_year_follows_the_plain_loop():
    model = hj.load_model("nasm-1").replace({"mortality.by_age_and_year": True})
    problem = build(SOG, model)
    x = shaken(problem)
    found = jax.jit(lambda x: problem.population(x).spawning_biomass_t)(x)[:41]
    assert_allclose(found, reference.reconstruct(SOG, model, values_at(problem, x))["sb"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"surveys.milt": None}, ["survey 'milt'", "[surveys.milt]", 'q = "free"', "leave_out"]),
        ({"surveys.milt.q": None}, ["parameters.q.value has nothing for milt"]),
        ({"surveys.trawl.timing": None}, ["surveys.trawl", "add its timing"]),
        ({"surveys.trawl.ages": [1, 1]}, ["surveys.trawl.ages[0] = 1 does not suit All"]),
        ({"surveys.milt.sd": 0.0}, ["surveys.milt.sd is 0", "no cv for it in 1981"]),
        ({"surveys.dive": None}, ["part_of = 'spawn' has no other part"]),
        ({"effects.warmth.covariate": "warmht"}, ["'warmht'", "Did you mean warmth"]),
        ({"effects.disease.covariate": "warmth"}, ["adds to M", "negative"]),
        ({"effects.new_boat.survey": "sonr"}, ["Did you mean sonar"]),
        ({"ages.likelihood": "lognormal"}, ["their own plus group"]),
    ],
)
def test_a_description_that_cannot_hold_is_refused_with_its_remedy(case, changes, words):
    with pytest.raises(hj.InputError) as refusal:
        hj.fit(case[0], case[1].replace(changes))
    assert all(word in str(refusal.value) for word in words), refusal.value


def eggs_only():
    """SOG, with its spawn index as eggs and its seine samples as the spawners'."""
    years, ages = SOG.years, [f"age_{age}" for age in SOG.ages]
    samples = pd.DataFrame(SOG.age_proportions[:, 1], columns=ages).assign(year=years).dropna()
    weights = pd.DataFrame(SOG.weight_g, columns=ages)
    catch = pd.DataFrame(SOG.catch_n, years, SOG.fleets).rename_axis("year").reset_index()
    tables = {
        "catch": catch.melt("year", var_name="fleet", value_name="catch_n").dropna(),
        "ages": samples.assign(fleet="spawners", sample_size=100),
        "surveys": pd.DataFrame({"year": years, "survey": "eggs", "value": SOG.index_t / 1e4}),
        "weights": weights.assign(year=years),
        "fecundity": (200 * weights).assign(year=years),
        "female_share": pd.DataFrame({"female_share": [0.5]}),
    }
    return hj.load({name: table.assign(stock="Eggs") for name, table in tables.items()})[0]


def test_eggs_without_fecundity_are_refused():
    with pytest.raises(hj.InputError, match="eggs of Eggs needs a fecundity table"):
        hj.fit(replace(eggs_only(), fecundity=None))


@pytest.mark.slow
def test_eggs_and_spawners_need_no_model_file():
    fit = hj.fit(eggs_only())
    assert fit.converged
    for each in fit:
        assert_allclose(each.estimates["surveyed_spawners_t"], SOG.index_t)


@pytest.mark.slow
def test_francis_weights_bring_the_residuals_of_mean_age_to_a_variance_of_one():
    changes = {"ages.reweight": "francis", "ages.sample_size_cap": None}
    found = hj.fit(SOG, hj.load_model("easm-2").replace(changes)).get()
    assert max(found.model.ages.francis_weights.values()) < 0.8
    for samples in age_samples(found.estimates):
        assert samples.mean_age_residual.var(ddof=1) == pytest.approx(1, abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
def test_prince_william_sound_agrees_with_its_authors(shared, request):
    path = request.config.rootpath / PWS_MODEL
    assert len(path.read_text().splitlines()) < 60
    fit = hj.fit(shared / "pws", path)
    both = fit.biomass.merge(pd.read_csv(shared / "pws" / "published.csv"), on="year")
    logs = np.log(both[["prefishery_biomass_t", "refit_biomass_t"]].dropna().to_numpy().T)
    assert fit.converged
    assert np.corrcoef(logs)[0, 1] >= 0.95
    assert np.median(abs(logs[0] - logs[1])) <= 0.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::herring_jax.errors.ConvergenceWarning")
def test_all_of_it_works_in_diagnostics_posteriors_and_the_closed_loop(case, tmp_path):
    stock, model, truth = case
    looser = {"ages.sample_size_cap": 200.0, "parameters.catch_sd.value": 0.05}
    looser |= {"parameters.index_sd.value": 0.2, "surveys.milt.sd": 0.2}
    model = model.replace(looser | {"surveys.sonar.sd": 0.2, "surveys.trawl.sd": 0.2})
    few = dict.fromkeys(("peels", "hindcasts", "jitters", "bootstraps", "self_tests"), 2)
    found = hj.diagnose(stock, model, profiles="natural_mortality", **few)
    assert found.converged and found.hindcast.converged.all() and found.self_test.converged.all()
    assert {"index", "index, milt", "index, trawl"} <= set(found.hindcast.series)
    assert_allclose(found.hindcast.predicted, found.hindcast.observed, rtol=0.2)
    assert {"index, sonar", "ages, spawners"} <= set(found.profiles.source)
    found.save(tmp_path / "diagnosis")

    posterior = hj.sample(stock, model, chains=2, draws=200)
    assert_allclose(posterior.biomass.spawning_biomass_t, truth["spawning_biomass_t"], rtol=0.15)
    assert "milt, 1981" in posterior.draws()["observed_data"]["survey_year"]
    posterior = hj.open_run(posterior.save(tmp_path / "posterior"))
    loop = hj.mse(posterior, {"cutoff": {"rate": 0.2}}, replicates=2, years=3)
    refitted = loop.paths.query("refitted")
    assert len(refitted) == 6 and not refitted.failed.any()
    assert_allclose(refitted.forecast_t, refitted.prefishery_biomass_t, rtol=0.5)
