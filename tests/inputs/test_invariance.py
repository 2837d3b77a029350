"""Two ways to write one model, or data whose change the model undoes, give the same advice."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.advice import long_simulation

pytestmark = pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")

MODELS = [
    "nasm-3",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("easm-2", "iscam", "siscah")),
]
YEARS = np.arange(1977, 1992)
ACTS_ON = {
    "disease": {"on": "mortality", "ages": [2, 10]},
    "predators": {"on": "mortality", "adds": True},
    "ocean": {"on": "recruitment"},
    "mesh": {"on": "selectivity", "fleet": "gillnet"},
    "boats": {"on": "q", "survey": "surface"},
    "divers": {"on": "q", "survey": "dive"},
    "always": {"on": "mortality"},
}
"""Every model here has all of these, so that its ways of being written share compiled code."""


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr(long_simulation, "DRAWS", 4)


def blocks(seed=0):
    """By effect: its first year and its size. Each goes on after the data, but for the surface."""
    random = np.random.default_rng(seed)
    found = {name: (random.integers(1982, 1990), random.uniform(0.15, 0.4)) for name in ACTS_ON}
    return found | {"divers": (1990, 0.5), "predators": (1986, 0.1), "always": (1977, 0.0)}


def as_blocks(stock, sizes, end=""):
    return stock, {name: ({"years": f"{year}-{end}"}, size) for name, (year, size) in sizes.items()}


def as_covariates(stock, sizes):
    """Each in a unit of its own, and a year ahead of its effect, so that forecasts know it."""
    units = dict(zip(sizes, np.random.default_rng(1).uniform(0.2, 5, len(sizes)), strict=True))
    series = {name: units[name] * (year <= YEARS + 1) for name, (year, _) in sizes.items()}
    ahead = {name: values[-1:] for name, values in series.items()}
    effects = {
        name: ({"covariate": name, "lag": 1}, size / units[name])
        for name, (_, size) in sizes.items()
    }
    return replace(stock, covariates=series, covariates_ahead=ahead), effects


def outputs(name, stock, effects, changes=None):
    values = {key: size for key, (_, size) in effects.items()}
    added = values.pop("predators")
    model = hj.load_model(name).replace(
        {f"effects.{key}": ACTS_ON[key] | when for key, (when, _) in effects.items()}
        | {"parameters.effect": {"value": values, "fixed": True}}
        | {"parameters.added_mortality": {"value": added, "fixed": True}}
        | (changes or {}),
        name="mine",
    )
    run = hj.assess(stock, model, backtest=3)
    assert run.converged
    return {
        "biomass": run.biomass,
        "advice": run.advice(),
        "forecast": run.forecast.table,
        "backtest": run.forecast.backtest,
        "skill": run.forecast.skill,
        "decision": run.decision,
        "risk": run.risk([0, 10_000], years=3),
        "reference points": run.reference_points(),
        "recent reference points": run.reference_points(years=(1988, 1991)),
    }


@cache
def sog():
    return hj.load("bc1991", stocks="SOG", first_year=YEARS[0])[0]


@cache
def plain(name):
    return outputs(name, *as_blocks(sog(), blocks()))


def assert_same(found, expected):
    """To 0.5%, since two searches end a little apart; or to one step of a rounded chance."""
    for name in expected:
        one, other = (each[name].select_dtypes("number") for each in (found, expected))
        pd.testing.assert_frame_equal(one, other, rtol=0.005, atol=0.011, obj=name)


@pytest.mark.parametrize("name", MODELS)
def test_a_block_that_outlasts_the_projection_is_one_with_no_end(name):
    assert_same(outputs(name, *as_blocks(sog(), blocks(), end=2500)), plain(name))


@pytest.mark.parametrize("name", MODELS)
def test_a_covariate_that_is_one_in_a_block_is_that_block(name):
    assert_same(outputs(name, *as_covariates(sog(), blocks())), plain(name))


@pytest.mark.parametrize("name", MODELS)
def test_a_block_that_ends_with_the_data_changes_only_the_future(name):
    ended = outputs(name, *as_blocks(sog(), blocks(), end=1991))
    past = ["biomass", "backtest", "recent reference points"]
    assert_same(ended, {table: plain(name)[table] for table in past})
    assert (ended["advice"].forecast_t > 1.02 * plain(name)["advice"].forecast_t).all()


@pytest.mark.parametrize("name", MODELS)
def test_more_recruits_from_a_year_on_are_fewer_before_it(name):
    stock, effects = as_blocks(sog(), blocks())
    year, size = blocks()["ocean"]
    effects["ocean"] = ({"years": f"1900-{year - 1}"}, -size)
    assert_same(outputs(name, stock, effects), plain(name))


@pytest.mark.parametrize("name", MODELS)
def test_surveys_that_read_high_by_what_the_model_knows_change_nothing(name):
    stock, sizes = sog(), blocks()
    for effect, is_own in {"boats": ~stock.is_dive, "divers": stock.is_dive}.items():
        year, size = sizes[effect]
        factor = np.where(is_own & (year <= YEARS), 3.0, 1.0)
        stock = replace(stock, index_t=stock.index_t * factor)
        sizes[effect] = (year, size + np.log(3))
    assert_same(outputs(name, *as_blocks(stock, sizes)), plain(name))


@pytest.mark.parametrize("name", MODELS)
def test_an_effect_on_m_in_every_year_is_a_higher_m(name):
    log_factor, prior = 0.2, "parameters.natural_mortality.prior.median"
    changes = {prior: 0.45 * np.exp(-log_factor)}
    if name == "iscam":
        changes = {"parameters.log_M.prior.mean": -0.7985 - log_factor}
    sizes = blocks() | {"always": (1977, log_factor)}
    assert_same(outputs(name, *as_blocks(sog(), sizes), changes), plain(name))
