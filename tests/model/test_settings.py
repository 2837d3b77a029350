"""A setting changes the objective or is reported; and model files that extend others."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest

import herring_jax as hj
from herring_jax.assessment.fit_tasks import plan
from herring_jax.model.library import named_models
from herring_jax.model.problem import Problem
from herring_jax.model.unused import _leaves, setting_findings
from tests.release.test_release import MODELS as RELEASED

SOG = hj.load("bc1991")["SOG"]


def findings(model, changes=None, stock=SOG):
    model = hj.load_model(model).replace(changes or {})
    with warnings.catch_warnings(action="ignore", category=hj.DataWarning):
        (task,) = plan([stock], [model])
    return " ".join(setting_findings(task.stock, task.model, task.problem))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"parameters.steepness.value": 0.3, "parameters.steepness.fixed": True},
            "steepness has no",
        ),
        ({"parameters.index_sd.prior.sd": 0.1}, "parameters.index_sd.prior.sd has no effect"),
        ({"index.degrees_of_freedom": 9}, "index.degrees_of_freedom has no effect"),
        ({"catch.barrier_onset": 0.5}, "catch.barrier_onset has no effect"),
        ({"ages.add_constant": 0.01}, "ages.add_constant has no effect"),
        ({"ages.pool_from_age": 12}, "ages.pool_from_age has no effect"),
        ({"recruitment.lag": 3}, "recruitment.lag has no effect"),
        ({"index.error_by_year": {"1851-1860": 2.0}}, "error_by_year.1851-1860 has no effect"),
        ({"fleets.sein": {"selectivity": "flat"}}, "fleets.sein"),
        ({"surveys.sonar": {"measures": "eggs", "q": 1.0}}, "surveys.sonar has no effect"),
        ({"index.leave_out": ["sonar"]}, "index.leave_out has no effect"),
        ({"effects.late": {"on": "mortality", "years": "2001-2005"}}, "effects.late"),
        ({"parameters.yearly_mortality": {"value": 0.3, "fixed": ["1891"]}}, "names 1891"),
        (
            {"parameters.yearly_mortality": {"value": {"1960": 0.2}, "fixed": ["1960-1961"]}},
            "fixed for 1961 with no value",
        ),
        (
            {"parameters.selectivity_deviations.prior.mean": {"1951-1967": 0.0, "1968-1971": 1.0}},
            "prior.mean has nothing for 1972–1991",
        ),
    ],
)
def test_a_setting_that_does_nothing_or_more_than_it_says_is_named(changes, words):
    assert words in findings("nasm-3", changes)


def test_the_warning_comes_before_the_fit():
    model = hj.load_model("nasm-3").replace({"parameters.steepness.value": 0.3})
    with pytest.warns(hj.DataWarning, match="steepness has no effect on SOG"):
        plan([SOG], [model])


@pytest.mark.parametrize(
    "changes",
    [
        {"recruitment.curve": "beverton-holt", "parameters.steepness.value": 0.3},
        {"index.likelihood": "student-t", "index.degrees_of_freedom": 9},
        {"catch.exact": True, "catch.barrier_onset": 0.5},
        {"parameters.natural_mortality.fixed": True},
        {"mortality.by_year": "ar1", "mortality.plus_group": True},
        {"effects.late": {"on": "mortality", "years": "1980-"}},
    ],
)
def test_a_setting_that_acts_raises_no_alarm(changes):
    assert findings("nasm-3", changes) == ""


def test_named_and_released_model_files_raise_no_alarm(tmp_path, herring):
    for name in named_models():
        (tmp_path / "copy.toml").write_text(herring("models", name).out, encoding="utf-8")
        assert findings(tmp_path / "copy.toml") == "", name
    assert [findings(path) for path in RELEASED] == [""] * len(RELEASED)


def leaves_of(problem):
    return jax.tree.leaves(problem), problem.structure


@pytest.mark.parametrize("name", named_models())
def test_any_changed_number_reaches_the_packed_problem_or_is_reported(name):
    model = hj.load_model(name)
    before, structure = leaves_of(Problem.build(SOG, model))
    numbers = [(k, v) for k, v in _leaves(model.to_dict()).items() if isinstance(v, float)]
    tried = 0
    for place in np.random.default_rng(0).permutation(len(numbers))[:10]:
        key, value = numbers[place]
        changes = {".".join(key): 0.93 * value + 0.001}
        try:
            after, other = leaves_of(Problem.build(SOG, model.replace(changes)))
        except hj.InputError:
            continue
        tried += 1
        is_same = other == structure and all(map(np.array_equal, before, after))
        assert not is_same or key[1] in findings(model, changes), key
    assert tried >= 5


def test_maturity_that_the_model_passes_over_is_given_beside_its_own():
    stock = replace(SOG, maturity=np.tile([0.25, 0.9, *[1.0] * 7], (41, 1)))
    assert findings("nasm-3", stock=stock) == ""
    assert Problem.build(stock, hj.load_model("nasm-3")).observed.maturity[0, 0] == 0.25
    said = findings("nasm-3", {"population.use_data_maturity": False}, stock)
    assert "0.25, 0.9" in said and "0.03, 0.94" in said


def test_years_are_refused_as_the_ages_of_maturity():
    with pytest.raises(hj.InputError, match=r"population\.maturity.*1991 is no age"):
        hj.load_model("nasm-3").replace({"population.maturity": {1990: 0.5, 1991: 0.6}})


def test_a_variant_shows_in_its_name_that_it_is_one():
    model, change = hj.load_model("nasm-3"), {"mortality.by_age": True}
    assert model.replace(change).replace({"ages.sample_size_cap": 9.0}).name == "nasm-3*"
    assert (model.replace(change, name="by-age").name, model.replace().name) == ("by-age", "nasm-3")


def test_a_file_extends_another_and_prints_whole(tmp_path, herring):
    (tmp_path / "base.toml").write_text('extends = "nasm-3"\nremove = ["ages.sample_size_cap"]')
    (tmp_path / "low.toml").write_text(
        'extends = "base.toml"\n[parameters.natural_mortality]\nvalue = 0.3\n'
        'prior = { distribution = "uniform" }\n[surveys.sonar]\nmeasures = "eggs"\nq = 1.0\n'
    )
    changes = {"ages.sample_size_cap": None, "parameters.natural_mortality.value": 0.3}
    changes |= {"parameters.natural_mortality.prior": {"distribution": "uniform"}}
    changes |= {"surveys.sonar": {"measures": "eggs", "q": 1.0}, "description": ""}
    expected = hj.load_model("nasm-3").replace(changes, name="low").to_dict()
    assert hj.load_model(tmp_path / "low.toml").to_dict() == expected
    (tmp_path / "low.toml").write_text(whole := herring("models", "low.toml").out)
    assert "\nextends" not in whole and hj.load_model(tmp_path / "low.toml").to_dict() == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('extends = "mine.toml"', "leads back to it"),
        ('extends = "nasm3"', "Did you mean nasm-3"),
        ('extends = "nasm-3"\nremove = ["ages.cap"]', "remove names ages.cap"),
        ('extends = "nasm-3"\nremove = 3', "remove"),
        ("extends = 3", "extends = 3 is refused"),
    ],
)
def test_a_faulty_extends_is_refused(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(hj.InputError, match=words):
        hj.load_model(tmp_path / "mine.toml")
