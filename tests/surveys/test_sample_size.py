import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax import surveys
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
