"""Other stocks and settings than DFO's, against the plain loops of reference.py."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import SurveySeries
from herring_jax.data.stocks import landed_t
from herring_jax.execution.compiler import compiled
from herring_jax.model.completion import completed
from herring_jax.model.families.siscah.table import Quirks
from herring_jax.model.parts import surveys_of
from herring_jax.model.problem import Problem, describe
from herring_jax.model.reconstruction import reconstruct
from tests.helpers import shaken
from tests.siscah import dfo, reference

QUIRKS = [f"siscah.quirks.{name}" for name in Quirks.model_fields]


@pytest.fixture(scope="module")
def stock():
    """Ages from 2, years that fill the padding, and some years with both spawn surveys."""
    found = hj.load("bc1991", last_year=1990)["PRD"]
    rest = np.where(found.is_dive, 0.2 * found.index_t, np.nan)
    return replace(
        found,
        catch_t=landed_t(found),
        number_aged=np.where(found.number_aged == 0, 150.0, found.number_aged),
        catch_n=np.zeros_like(found.catch_n),
        fleet_weight_g=np.repeat(found.weight_g[:, None], 3, axis=1),
        other_surveys={"surface": SurveySeries(rest, rest * np.nan, np.ones_like(rest))},
    )


def with_age_one(stock):
    def padded(values, first):
        return np.concatenate([np.full_like(values[..., :1], first), values], axis=-1)

    return replace(
        stock,
        ages=np.arange(1, 11),
        age_proportions=padded(stock.age_proportions, 0.0),
        weight_g=padded(stock.weight_g, 14.0),
        maturity=np.array([[0, 0.24974, 0.9, *[1] * 7]]),
    )


def dfos_parameters(task, x):
    values = dfo.in_dfos_terms(task, x)

    def of(name):
        return values[values.index.str.split("[").str[0] == name].to_numpy()

    single = {"log_SB0": "log_SB0", "log_Rbar": "log_Rbar", "log_q_surface": "q"}
    return {theirs: of(ours).item() for theirs, ours in single.items()} | {
        "log_m1": of("mortality_density").item(),
        "initial": np.r_[of("initial_younger"), of("initial")],
        "log_a50": of("selectivity_log_a50"),
        "log_index_sd": of("index_sd"),
        "recruit": of("recruit"),
        "mortality": of("yearly_mortality"),
        "logit_correlation": of("age_correlation"),
    }


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.slow
def test_a_stock_with_no_age_one_is_modelled_as_if_it_had(stock, corrected):
    """With so few recruits that the bend holds some catches back."""
    changes = dict.fromkeys(QUIRKS[:4], not corrected) | {"parameters.log_Rbar.value": 6.2}
    task = Task.build(stock, hj.load_model("siscah-om2").replace(changes))
    x = shaken(task.problem, spread=0.05)
    found = describe(task.problem, x)
    terms, spawners_kt, forecast_kt = reference.evaluate(
        with_age_one(stock),
        dfos_parameters(task, x),
        recruitment_sd=0.8,
        steepness=0.65,
        base_m=0.562,
        corrected=corrected,
    )
    assert terms["harvest_penalty"] > 0
    ours = task.problem.family.program.listed_terms(task.model, stock, found)
    assert ours == pytest.approx({k: v for k, v in terms.items() if v}, rel=1e-9, abs=1e-8)
    assert_allclose(found["headline"]["spawning_biomass_t"], 1e3 * spawners_kt, rtol=1e-9)
    assert_allclose(found["headline"]["forecast_t"][-1], 1e3 * forecast_kt, rtol=1e-9)


@pytest.mark.parametrize("quirk", QUIRKS)
def test_each_quirk_has_a_switch_that_the_corrected_model_turns_off(stock, quirk):
    model = hj.load_model("siscah-om2")
    problems = [Problem.build(stock, each) for each in (model, model.replace({quirk: False}))]
    on, off = (describe(each, shaken(each, spread=0.05))["terms"] for each in problems)
    assert abs(sum(on.values()) - sum(off.values())) > 0.01
    assert not hj.load_model("siscah-corrected").to_dict()["siscah"]["quirks"][quirk.split(".")[-1]]


def test_the_fits_shortcut_equals_the_step_that_projections_take(stock):
    problem = Problem.build(stock, hj.load_model("siscah-om2"))

    @compiled
    def both_ways(problem, x):
        quick = problem.population(x)
        pair = quick, reconstruct(problem, quick.values)
        return [(p.numbers, p.fishing, p.total_biomass_t, p.last_state) for p in pair]

    for quick, stepped in zip(*both_ways(problem, shaken(problem, spread=0.05)), strict=True):
        assert_allclose(quick, stepped, rtol=1e-9)


def test_a_fleet_that_fishes_after_spawning_is_named(stock):
    model = completed(hj.load_model("siscah").replace({"siscah.spawning_time": 0.77}), stock)
    (check,) = Problem.build(stock, model).family.program.checks(model, stock)
    assert (check.status, check.message.split()[0]) == ("warn", "gillnet")


def test_fleets_fish_in_the_order_of_their_times_whatever_that_of_the_file(stock):
    model = hj.load_model("siscah").replace({"siscah.fleets.gillnet.time": 0.1})
    assert Problem.build(stock, model).family.order == (2, 0, 1)


@pytest.mark.parametrize(
    ("name", "word", "is_summed"),
    [
        ("siscah", None, True),
        ("siscah", "separate", False),
        ("nasm-3", None, False),
        ("nasm-3", "parts", True),
        ("easm-2", "parts", True),
        ("iscam", "parts", True),
    ],
)
def test_the_data_say_whether_the_spawn_surveys_add_up(stock, name, word, is_summed):
    said = replace(stock, surface_and_dive=word)
    model = completed(hj.load_model(name), said)
    assert (model.name, bool(surveys_of(model)["dive"].part_of)) == (name, is_summed)
    observed, last = Problem.build(said, model).observed, len(stock.years) - 1
    index_t = np.exp(observed.log_index[:, last])[observed.has_index[:, last]]
    assert_allclose(index_t / stock.index_t[last], [1.2] if is_summed else [0.2, 1.0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fleets.kelp": {"selectivity": "flat"}}, "siscah.fleets.kelp is missing"),
        ({"fleets.seine.death_share": 0.5}, "spawn on kelp has not been checked"),
        ({"fleets.seine.selectivity": "domed"}, "domed selectivity has not been checked"),
        ({"fleets.seine.selectivity": "logistic"}, "time-varying"),
        ({"ages.likelihood": "logistic-normal-ar1"}, "other correlation of ages"),
        ({"effects.young": {"on": "mortality", "years": "1980-", "ages": [1, 2]}}, "keeps M0"),
        ({"siscah.areas": 2}, "siscah.areas"),
        ({"siscah.fleets.trawl": {"time": 0.5}}, "'trawl', which is no fleet"),
        ({"siscah.fleets.seine.time": 76.6}, "siscah.fleets.seine.time"),
        ({"siscah.fleets.seine.youngest_age": 10}, "does not suit PRD"),
        ({"siscah.fewest_fish": 1e6}, "Lower siscah.fewest_fish"),
        ({"recruitment.curve": "free"}, "must depend on spawners"),
        ({"recruitment.lag": 2}, "fish recruit at age 1"),
    ],
)
def test_what_siscah_cannot_do_is_refused_by_name(stock, changes, words):
    with pytest.raises(hj.InputError, match=words):
        Problem.build(stock, hj.load_model("siscah").replace(changes))
