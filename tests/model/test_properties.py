"""What must hold in every named model, on seeded changes to real data."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.model.library import named_models
from tests.helpers import edited

STOCKS = hj.load("bc1991")
SOG = STOCKS["SOG"]

pytestmark = pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name == "easm-2" else pytest.mark.slow)
        for name in named_models()
        if not name.startswith("siscah-") or name == "siscah-om1"  # The rest differ in numbers.
    ],
)


def biomass(stocks, model):
    fit = hj.fit(stocks, model)
    assert fit.converged
    return [each.estimates["spawning_biomass_t"].values for each in fit]


def test_a_negligible_catch_changes_nothing(name):
    unfished = np.argwhere(~(SOG.catch_n > 0) & ~(SOG.catch_t > 0))
    places = [(40, 0), *map(tuple, np.random.default_rng(0).permutation(unfished)[:2])]
    plain = edited(SOG, catch_n=((40, 0), np.nan))
    more = [replace(edited(plain, catch_t=(at, 1.0)), name=str(at)) for at in places]
    before, *after = biomass([plain, *more], name)
    assert_allclose(after, [before] * len(after), rtol=5e-3)


def test_data_after_a_cut_change_nothing_before_it(name):
    random, later = np.random.default_rng(1), slice(38, None)
    arrays = ("index_t", "catch_n", "weight_g", "fleet_weight_g", "sample_size")
    values = {key: getattr(SOG, key)[later] for key in arrays}
    other = edited(
        SOG, **{k: (later, v * random.uniform(0.5, 2, v.shape)) for k, v in values.items()}
    )
    first, second = (
        biomass([each.between(last_year=1988), STOCKS["HG"]], name)[0] for each in (SOG, other)
    )
    assert_allclose(first, second, rtol=1e-12)


def test_the_order_of_fleets_and_stocks_changes_nothing(name):
    by_fleet = (
        "catch_t",
        "catch_n",
        "age_proportions",
        "number_aged",
        "sample_size",
        "fleet_weight_g",
    )
    flipped = replace(
        SOG, fleets=SOG.fleets[::-1], **{k: getattr(SOG, k)[:, ::-1] for k in by_fleet}
    )
    first, second = biomass([SOG, STOCKS["CC"]], name), biomass([STOCKS["CC"], flipped], name)
    assert_allclose(first, second[::-1], rtol=1e-9)


def test_scaling_all_tonnages_scales_the_biomass(name):
    scaled = [
        replace(
            SOG, name=f"x{k}", **{n: k * getattr(SOG, n) for n in ("catch_t", "catch_n", "index_t")}
        )
        for k in (1, 0.01, 20)
    ]
    same, small, large = biomass(scaled, name)
    assert_allclose([small / 0.01, large / 20], [same, same], rtol=5e-3)
