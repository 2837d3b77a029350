"""Weighted models as one thing, and reference points from long simulations."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.advice import paths
from herring_jax.advice.equilibrium import maximum_yield
from herring_jax.advice.long_simulation import largest_yield, simulator
from herring_jax.api.selection import narrowed
from herring_jax.assessment.ensembles import ensembles_of
from herring_jax.execution.compiler import compiled
from herring_jax.model.library import load_models
from herring_jax.model.settings_tables import Membership
from herring_jax.report.advice_sections import decision_tables, risk_sections

WEIGHTS = {"nasm-ddm": 0.75, "steep": 0.25}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ensemble")
    steep = 'extends = "nasm-ddm"\nparameters.steepness = { value = 0.95, fixed = true }\n'
    (folder / "steep.toml").write_text(steep)
    (folder / "pair.toml").write_text('[members]\nnasm-ddm = 3\n"steep.toml" = 1\n')
    return folder / "pair.toml"


@pytest.fixture(scope="module")
def fit(file):
    return hj.fit(hj.load("bc1991", stocks="SOG"), file)


def test_dfos_ensemble_has_its_five_weights():
    models = load_models(["siscah-om1", "siscah-ensemble", "siscah"])
    weights = [each.ensemble and each.ensemble.weight for each in models]
    assert weights[:5] == pytest.approx([0.34, 0.165, 0.165, 0.165, 0.165])
    assert weights[5:] == [None]
    with pytest.raises(hj.InputError, match=r"is an ensemble.*siscah-om1"):
        hj.load_model("siscah-ensemble")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[members]\nnasm-3 = 1", "two or more"),
        ("[members]\nnasm-3 = 1\nnasm-4 = 0", "above zero"),
        ("[members]\nnasm-3 = 1\nnasm-4 = nan", "above zero"),
        ("[members]\nnasm-3 = 1\nmine.toml = 1", "in quotes"),
        ("[members]\nnasm-3 = 1\nnasm-9 = 1", "neither a named model"),
        ('[members]\nnasm-3 = 1\n"bad.toml" = 1', "neither a named model"),
        ("[members]\nnasm-3 = 1\nNASM-3 = 1", "two members are called"),
        ('family = "nasm"\n[members]\nnasm-3 = 1\nnasm-4 = 1', "Move family"),
    ],
)
def test_a_bad_ensemble_is_refused(tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(hj.InputError, match=words):
        load_models(tmp_path / "bad.toml")


@pytest.mark.slow
def test_a_saved_run_keeps_the_weights_and_needs_every_member(fit, tmp_path):
    again = hj.open_run(fit.save(tmp_path / "run"))
    assert [each.by_model for each in ensembles_of(again)] == [WEIGHTS]
    assert len(narrowed(again, None, ["weighted"])) == len(narrowed(again, None, ["pair"])) == 2
    assert ensembles_of(narrowed(again, None, ["steep"])) == []


def test_a_report_shows_an_ensemble_in_place_of_its_members(posterior):
    one = posterior.get()
    members = [
        replace(one, model=one.model.model_copy(update={"name": name, "ensemble": place}))
        for name, weight in {"first": 0.75, "second": 0.25}.items()
        for place in [Membership(name="pair", weight=weight)]
    ]
    pair = replace(posterior, assessments=tuple(members), trees=posterior.trees * 2)
    record = pair._record(
        {"risk.csv": pair.risk(0), "reference_points.csv": pair._reference_points}
    )
    assert [table.name for table in decision_tables(record, "SOG")] == ["risk weighted"]
    points, weights = next(risk_sections(record)).tables
    assert "the weighted ensemble" in points.caption
    assert weights.frame[["model", "Weight"]].values.tolist() == [["first", 0.75], ["second", 0.25]]


@pytest.mark.slow
def test_weighted_rows_are_the_weighted_means_of_the_members(fit):
    def assert_weighted(table, index, column):
        wide = table.pivot_table(column, index, "model")
        assert_allclose(wide["weighted"], wide[list(WEIGHTS)] @ pd.Series(WEIGHTS), rtol=1e-10)

    assert_weighted(fit.risk([0, 20_000], years=2), ["plan", "year"], "p_below_limit")
    points = fit.reference_points()
    assert_weighted(points, "quantity", "estimate")
    assert {"umsy", "simulated_umsy", "simulated_sb0_t"} <= set(points["quantity"])
    largest_t = fit.largest_catch(0.25).set_index("model")["catch_t"]["weighted"]
    chances = fit.risk([largest_t, largest_t + 50]).query("model == 'weighted'")["p_below_cutoff"]
    assert chances.iloc[0] <= 0.25 + 1e-9 < chances.iloc[1]


@pytest.mark.slow
def test_long_simulations_without_noise_reach_the_equilibrium(fit):
    task, points = fit._points(fit.get(model="nasm-ddm"))
    (block,) = paths.in_blocks(task.problem, points[:1])
    calm = replace(block, reference=jax.vmap(lambda each: each.without_noise())(block.reference))
    best = jax.device_get(
        compiled(maximum_yield)(jax.tree.map(lambda each: each[0], block.reference))
    )
    at_rate = simulator(calm, np.random.default_rng(0), recent_weights=False)
    assert_allclose(at_rate(0.0).spawning_biomass_t, block.unfished_t[0], rtol=1e-5)
    found = largest_yield(at_rate)
    assert found.harvest_rate == pytest.approx(best.harvest_rate, abs=0.01)
    assert_allclose(found.catch_t, best.catch_t, rtol=2e-3)
    noisy = largest_yield(simulator(block, np.random.default_rng(0), recent_weights=False))
    assert np.median(noisy.catch_t) < 0.95 * best.catch_t
