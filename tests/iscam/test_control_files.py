"""Control files: what is read, what is refused, and whose setting wins."""

import numpy as np
import pytest

import herring_jax as hj
from herring_jax.assessment.fit_tasks import plan
from herring_jax.assessment.solve import Task
from herring_jax.model.spec import Model
from tests.iscam.places import MEAN_WEIGHT, ages, control, leading, q_prior, selectivity

ISCAM = hj.load_model("iscam")


def said(task):
    return " ".join(
        each.message for each in task.problem.family.program.checks(task.model, task.stock)
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({ages(2, 2): 2}, r"likelihood of age series 2 is 2 \(multinomial\)"),
        ({ages(5, 1): 3}, "age variance of age series 1 is estimated"),
        ({selectivity(1, 3): 7}, r"gear 3 is 7 \(a function of weight\)"),
        ({selectivity(6, 2): -1}, "gear 2 mirrors the selectivity of gear 1"),
        ({selectivity(10, 1): 2}, "time blocks of gear 1 is 2"),
        ({q_prior(1, 1): 2}, "survey 1 is a random walk"),
        ({MEAN_WEIGHT: 1}, "fitting mean weights"),
        ({control(2): 2}, "Ricker"),
        ({control(5): 1}, "unfished start"),
        ({control(6): 1.2}, "power on fecundity"),
        ({control(14): 3}, "control 14"),
        ({leading(1, 0): 1.5}, "steepness starts at 1.5, outside its bounds"),
        ({control(20): None}, "cut short before the end mark"),
        ({ages(8, 3): None}, "expected -12345"),
        ({control(4): "much"}, "much"),
    ],
)
def test_an_option_that_is_not_supported_is_refused_by_name(edited_run, changes, words):
    stock = edited_run(changes)
    with pytest.raises(hj.InputError, match=rf"HerringHG2020\.ctl.*{words}"):
        Task.build(stock, ISCAM)
    Task.build(stock, hj.load_model("nasm-3"))


def test_the_files_complete_the_model_and_it_survives_saving(edited_run):
    stock = edited_run({control(10): -1, control(4): 0.1, leading(1, 3): -1}, {1: 2.5, 5: 2011})
    task = Task.build(stock, ISCAM)
    model = task.model
    assert (model.name, model.mortality.by_year) == ("iscam", "constant")
    assert model.parameters["steepness"].fixed and model.parameters["catch_sd"].value == 0.1
    assert (model.iscam.catches_t, model.forecast.recent_years) == ((2500.0,), 10)
    assert {o.key: o.file for o in model.origins}["iscam.catches_t"] == "HerringHG2020.pfc"
    assert "mortality.by_year" in said(task)
    again = Task.build(stock, Model.from_dict(model.to_dict()))
    assert again.model.to_dict() == model.to_dict()


def test_a_setting_of_the_users_wins_and_is_named(edited_run):
    stock = edited_run({control(11): 0.2, control(12): 8})
    changes = {"parameters.mortality_sd.value": 0.05, "parameters.steepness.value": 0.6}
    (task,) = plan([stock], [ISCAM.replace(changes | {"parameters.steepness.fixed": True})])
    found = task.model.parameters
    assert (found["mortality_sd"].value, found["steepness"].value) == (0.05, 0.6)
    assert task.model.iscam.mortality_nodes == 8
    assert "parameters.mortality_sd.value" in said(task).partition("replace the files'")[2]
    # Even the named model's own value wins, once the files have been read.
    later = Task.build(stock, task.model.replace({"iscam.mortality_nodes": 12}))
    assert later.model.iscam.mortality_nodes == 12


def test_a_completed_model_takes_the_files_of_the_next_stock(edited_run):
    first = Task.build(edited_run({control(12): 8}), ISCAM).model
    assert Task.build(edited_run({control(12): 6}), first).model.iscam.mortality_nodes == 6
    plain = Task.build(hj.load("bc1991")["SOG"], first).model
    assert (plain.iscam.mortality_nodes, plain.origins) == (12, None)


def test_missing_files_are_named_and_the_model_file_stands_for_them(edited_run):
    bare = Task.build(edited_run(None, None), ISCAM)
    assert "No .ctl or .pfc file" in said(bare)
    ours, theirs = bare.problem.parameters, Task.build(edited_run(), ISCAM).problem.parameters
    np.testing.assert_array_equal(ours.is_free, theirs.is_free)
    np.testing.assert_allclose(ours.prior_a, theirs.prior_a, rtol=1e-4)
    np.testing.assert_allclose(ours.prior_b, theirs.prior_b, rtol=1e-4)


def test_a_peel_has_its_own_recent_years_and_spline(edited_run):
    stock = edited_run()
    whole = Task.build(stock, ISCAM)
    peel = Task.build(stock.between(last_year=1992), whole.model, 70).problem
    observed = peel.observed
    own = observed.own
    assert list(1951 + np.flatnonzero(observed.is_recent)) == list(range(1988, 1993))
    assert not own.has_zero_catch.any() and whole.problem.observed.own.has_zero_catch.sum() == 1
    assert own.mortality_steps[:42].any(axis=0).all() and own.has_step.sum() == 40
    assert peel.structure == whole.problem.structure


def test_the_options_of_iscam_are_refused_elsewhere():
    with pytest.raises(hj.InputError, match="for iscam only"):
        hj.load_model("nasm-3").replace({"mortality.by_year": "spline"})
    with pytest.raises(hj.InputError, match=r"catch\.exact is for nasm"):
        ISCAM.replace({"catch.exact": True})
