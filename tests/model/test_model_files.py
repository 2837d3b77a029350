"""Model files: what is accepted, and how the rest is refused."""

import numpy as np
import pytest

import herring_jax as hj
from herring_jax.model.layout import element_names
from herring_jax.model.library import load_models, named_models
from herring_jax.model.problem import Problem

SOG = hj.load("bc1991")["SOG"]
M = "parameters.natural_mortality"


@pytest.mark.parametrize("name", named_models())
def test_a_printed_model_is_the_named_one_and_survives_json(herring, tmp_path, name):
    (tmp_path / f"{name}.toml").write_text(herring("models", name).out, encoding="utf-16")
    model = hj.load_model(tmp_path / f"{name}.toml")
    assert model.to_dict() == hj.load_model(name).to_dict()
    assert hj.Model.from_dict(model.to_dict()).to_dict() == model.to_dict()
    assert name in herring("models").out


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ages.likelyhood": "dirichlet"}, ["ages.likelyhood", "Did you mean likelihood"]),
        ({"colour": 1}, ["colour is not a known key"]),
        ({"fleets.seine.selektivity": "flat"}, ["fleets.seine.selektivity", "mean selectivity"]),
        ({f"{M}.prior.sigma": 1}, [f"{M}.prior.sigma", "not a known key"]),
        ({"parameters.mortality": {"value": 1}}, ["parameters.mortality is not a parameter"]),
        ({"ages.likelihood": "poisson"}, ["ages.likelihood = 'poisson'", "multinomial"]),
        ({"ages.likelihood": {"seine": "dirichlet"}}, ["ages.likelihood", "winter"]),
        ({"ages.sample_size_cap": -3}, ["ages.sample_size_cap = -3", "greater than 0"]),
        ({f"{M}.value": -0.1}, [f"{M}.value = -0.1", "above 0"]),
        ({f"{M}.value": float("nan")}, [f"{M}.value", "finite"]),
        ({f"{M}.value": "0.4"}, [f"{M}.value", "number"]),
        ({f"{M}.value": 5.0}, [f"{M}.value = 5", "outside bounds"]),
        ({f"{M}.value": 5.0, f"{M}.fixed": True}, [f"{M}.value = 5", "outside bounds"]),
        ({f"{M}.bounds": [1.0, 0.1]}, [f"{M}.bounds", "lower bound"]),
        ({f"{M}.prior.sd": 0}, [f"{M}.prior.sd", "greater than 0"]),
        ({f"{M}.prior.distribution": "normal"}, [f"{M}.prior", "takes mean and sd"]),
        ({f"{M}.prior": None}, [f"{M}.prior is missing"]),
        ({"parameters.q.fixed": ["diver"]}, ["parameters.q.fixed", "Did you mean dive"]),
        ({"parameters.q.value": {"dive": 1}}, ["parameters.q.value", "surface"]),
        ({"parameters.q": None}, ["parameters.q is missing"]),
        ({"fleets.gillnet.selectivity": "domed"}, ["parameters.selectivity_dome_age is missing"]),
        ({"fleets.winter.mortality_share": 0.5}, ["mortality_share", "sum to 1"]),
        ({"population.maturity": {"2": 1.5}}, ["population.maturity.2 = 1.5"]),
        ({"population.maturity": {"2": 0.0}, "family": None}, ["family is missing"]),
        ({"index.error_by_year": {"sixties": 2}}, ["index.error_by_year", "sixties"]),
        ({"catch.exact": True}, ["catch.exact is for nasm only"]),
        ({"format": 2}, ["format = 2", "Upgrade"]),
    ],
)
def test_a_fault_is_refused_by_name(changes, words):
    with pytest.raises(hj.InputError) as refusal:
        hj.load_model("easm-2").replace(changes)
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_bad_files_end_with_status_2_and_name_the_file(herring, tmp_path):
    (tmp_path / "broken.toml").write_text('family = "easm"\nfleets = [')
    (tmp_path / "typo.toml").write_text(herring("models", "nasm-3").out.replace("by_age", "byage"))
    for name, words in [
        ("broken.toml", "broken.toml is not valid TOML"),
        ("typo.toml", "typo.toml:\n  mortality.byage is not a known key"),
        ("nasm3", "Did you mean nasm-3"),
    ]:
        outcome = herring("assess", "--model", name)
        assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_two_different_models_may_not_share_a_name():
    assert len(load_models(["easm-2", "EASM-2"])) == 1
    with pytest.raises(hj.InputError, match="both called easm-2"):
        load_models(["easm-2", hj.load_model("easm-2").replace({f"{M}.value": 0.3})])


def test_elements_are_set_and_fixed_by_label():
    model = hj.load_model("nasm-3").replace(
        {
            "parameters.selectivity_a50.fixed": ["gillnet"],
            "parameters.yearly_mortality": {"value": {"1951-1953": 0.2}, "fixed": ["1951-1953"]},
        }
    )
    parameters = Problem.build(SOG, model).parameters
    names = np.array(element_names(parameters, SOG, model))
    held = dict(
        zip(names[~parameters.is_free], parameters.initial[~parameters.is_free], strict=True)
    )
    assert held["selectivity_a50[gillnet]"] == 5.0
    assert held["yearly_mortality[1953]"] == pytest.approx(np.log(0.2))
    assert not {"selectivity_a50[seine]", "yearly_mortality[1954]"} & set(held)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"forecast.recruit_age": 12}, "forecast.recruit_age = 12 does not suit SOG"),
        ({"fleets.seine": None, "fleets.winter.mortality_share": 0.975}, "fleet 'seine'"),
        ({"mortality.by_age": True, "parameters.mortality_by_age.value": {"2": 1.5}}, "age 3"),
    ],
)
def test_a_model_that_does_not_suit_the_stock_is_refused_before_compiling(changes, words):
    with pytest.raises(hj.InputError, match=words):
        hj.fit(SOG, hj.load_model("easm-2").replace(changes))
