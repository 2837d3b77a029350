"""Forecasts and the advice table, against arithmetic on the fitted numbers at age."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import herring_jax as hj
from herring_jax.data.thirds import weights_of_thirds
from tests import reference

SOG = hj.load("bc1991")["SOG"]


def thirds(series):
    return np.sort(np.repeat(series, 3)).reshape(3, -1).mean(axis=1)


@given(st.lists(st.floats(1, 1e9), min_size=3, max_size=12))
def test_means_of_thirds_for_any_length(series):
    padded, years = np.pad(series, (0, 12 - len(series))), np.arange(12) < len(series)
    np.testing.assert_allclose(weights_of_thirds(padded, years) @ padded, thirds(series), rtol=1e-6)


@pytest.mark.parametrize("name", ["easm-2", "nasm-3"])
def test_forecast_and_default_cutoff(name):
    fit = hj.fit(replace(SOG, cutoff_t=None), name)
    found = fit.get().estimates
    numbers, mortality = found["numbers"].values, found["natural_mortality"].values
    fished = (found["fishing"] * found["selectivity"]).sum("fleet").isel(year=-1).values
    available, m = found["availability"].values, mortality[-5:].mean()
    if name == "easm-2":
        survival = np.exp(-m) * (1 - available[:, -1] + available[:, -1] * np.exp(-fished))
        spawning = available.mean(axis=1) * (SOG.ages > 2)
        in_run = spawning * np.exp(-0.95 * m)
    else:
        survival = np.exp(-mortality[-1]) * (1 - fished)
        spawning = np.array([0.03, 0.94] + [1] * 7)
        in_run = spawning * np.exp(-m)
    survivors = numbers[:, -1] * survival
    ahead = np.append(numbers[0].mean(), survivors[:-1])
    ahead[-1] += survivors[-1]
    tonnes = in_run * SOG.weight_g[-5:].mean(axis=0) / 1e6
    own = ahead @ tonnes

    advice = fit.advice()
    np.testing.assert_allclose(advice.forecast_t, own + (thirds(numbers[1]) - ahead[1]) * tonnes[1])
    np.testing.assert_allclose(advice.model_forecast_t, own)
    unfished = reference.equilibrium(numbers[0].mean(), [mortality.mean()] * 9)
    unfished_t = unfished * np.exp(-mortality.mean()) * spawning @ SOG.weight_g.mean(axis=0) / 1e6
    np.testing.assert_allclose(advice.cutoff_t, unfished_t / 4)
    assert set(advice.cutoff_source) == {"a quarter of unfished biomass"}
    assert list(advice.year) == [1992] * 3


def test_rate_cutoff_and_category_can_be_set():
    fit = hj.fit(SOG, "easm-2")
    usual = fit.advice()
    assert list(usual.selected) == [False, True, False] and set(usual.cutoff_t) == {21200}
    np.testing.assert_allclose(fit.advice(harvest_rate=0.1).harvest_t, 0.1 * usual.forecast_t)

    high = fit.advice(cutoff_t={"Strait of Georgia": usual.forecast_t[2] - 100})
    np.testing.assert_allclose(high.harvest_t, [0, 0, 100])
    assert list(high.selected) == [True, False, False] and "rule 1" in high.reason[0]
    assert list(fit.advice(recruitment="good").selected) == [False, False, True]
    for bad in (
        {"harvest_rate": 20},
        {"cutoff_t": -1},
        {"cutoff_t": {"HG": 1}},
        {"recruitment": "ok"},
    ):
        with pytest.raises(hj.InputError):
            fit.advice(**bad)
