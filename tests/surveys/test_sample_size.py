from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax import surveys
from herring_jax.data.loads import Loads, read_loads
from herring_jax.errors import DataWarning, InputError
from herring_jax.survey_methods.examples import escapement_example_data


def loads(counts, year=1990):
    columns = [f"age_{age}" for age in range(3, 3 + len(counts[0]))]
    return pd.DataFrame(counts, columns=columns).assign(stock="HG", year=year, fleet="seine")


def test_from_the_equations():
    row = surveys.effective_sample_size(loads([[70, 20, 10], [30, 20, 0], [10, 30, 10]])).iloc[0]
    variance = ((0.2 - 0.35) ** 2 + (0.4 - 0.35) ** 2 + (0.6 - 0.35) ** 2) / 2
    assert row["sample_size"] == pytest.approx(0.35 * 0.65 / (variance / 3))
    assert list(row[["age_3", "age_4", "age_5", "number_aged", "loads"]]) == [110, 70, 20, 200, 3]


@pytest.mark.parametrize("concentration", [1e9, 20])
def test_it_is_the_size_of_a_random_sample_with_the_same_variance(concentration):
    random = np.random.default_rng(3)
    shares = random.dirichlet(concentration * np.array([0.5, 0.3, 0.2]), 3000)
    size = surveys.effective_sample_size(loads(random.multinomial(100, shares)))["sample_size"]
    dirichlet_multinomial = 3000 * 100 * (1 + concentration) / (100 + concentration)
    assert size.item() == pytest.approx(dirichlet_multinomial, rel=0.08)


def test_with_no_variance_it_is_the_number_aged():
    table = pd.concat([loads([[25, 15]]), loads([[9, 0], [8, 0]], 1991)])
    with pytest.warns(DataWarning, match="HG 1991 seine do not differ at age 4"):
        assert list(surveys.effective_sample_size(table)["sample_size"]) == [40, 17]


def test_the_result_is_an_ages_table():
    counts = np.random.default_rng(0).integers(1, 30, (40, 9))
    table = pd.DataFrame(counts, columns=[f"age_{age}" for age in range(2, 11)])
    ages = surveys.effective_sample_size(
        table.assign(stock="HG", year=np.repeat(range(1982, 1992), 4), fleet="seine")
    )
    data = {name: rows.query("stock == 'HG'") for name, rows in escapement_example_data().items()}
    stock = hj.load(data | {"ages": ages})[0]
    seine = stock.fleets.index("seine")
    np.testing.assert_allclose(stock.sample_size[-10:, seine], ages["sample_size"])


@pytest.mark.parametrize(
    ("counts", "age", "message"),
    [
        ([[5, 5], [0.4, 0.6]], 4, "row 1: give whole numbers"),
        ([[5, 5], [0, 0]], 4, "row 1: no fish were aged"),
        ([[5, 5]], 7, "no age 7"),
    ],
)
def test_faults(counts, age, message):
    with pytest.raises(InputError, match=message):
        surveys.effective_sample_size(loads(counts), age=age)


def loads_behind(stock, counts):
    """The stock with these loads as its last seine sample, and their table."""
    place = (len(stock.years) - 1, stock.fleets.index("seine"))
    proportions = stock.age_proportions.copy()
    proportions[place] = counts.sum(axis=0) / counts.sum()
    table = pd.DataFrame(counts, columns=[f"age_{age}" for age in stock.ages])
    table = table.assign(stock=stock.name, year=stock.years[-1], fleet="seine")
    return replace(stock, age_proportions=proportions), table, place


def test_the_two_stage_bootstrap_has_the_variance_of_both_stages():
    counts = np.zeros((4, 9), int)
    counts[:, 1], counts[:, 2] = [10, 20, 25, 45], [40, 30, 25, 5]
    stock, table, place = loads_behind(hj.load("bc1991")["SOG"], counts)
    loads, random = Loads.of(stock, read_loads(table)), np.random.default_rng(0)
    drawn = np.array([loads.resampled(random).age_proportions for _ in range(1500)])
    shares = counts[:, 1] / 50
    variance = (shares.var() + (shares * (1 - shares)).mean() / 50) / 4
    assert drawn[:, *place, 1].mean() == pytest.approx(0.5, abs=0.01)
    assert drawn[:, *place, 1].var() == pytest.approx(variance, rel=0.1)
    assert np.isfinite(drawn[0]).all(axis=-1).sum() == 1


def test_loads_that_are_not_behind_the_data_are_named():
    stock = hj.load("bc1991")["SOG"]
    _, table, _ = loads_behind(stock, np.ones((2, 9), int))
    with pytest.warns(DataWarning, match="seine 1991 are not used, as they differ"):
        assert not Loads.of(stock, read_loads(table)).counts
