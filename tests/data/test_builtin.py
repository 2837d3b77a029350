import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from experiments import make_builtin_data
from herring_jax.data.sources import BUILT_IN_FOLDER
from herring_jax.data.stocks import landed_t

pytestmark = pytest.mark.filterwarnings("error::herring_jax.errors.DataWarning")


def test_the_script_reproduces_the_shipped_files(shared, tmp_path):
    make_builtin_data.main(shared / "published", tmp_path)
    made, shipped = (
        {path.relative_to(folder): path.read_text() for path in folder.glob("*/*.csv")}
        for folder in (tmp_path, BUILT_IN_FOLDER)
    )
    assert len(made) == 10 and made == shipped


def test_the_default_set():
    cutoffs = {stock.name: stock.cutoff_t for stock in hj.load()}
    assert cutoffs == {"HG": 10_700, "PRD": 12_100, "CC": 17_600, "SOG": 21_200, "WCVI": 18_800}


@pytest.mark.parametrize("name", ["SOG", "WCVI"])
def test_catches_at_age_of_the_parts_add_up(name):
    def at_age(stock):
        return np.nan_to_num(stock.catch_n[..., None] * stock.age_proportions)

    regions = hj.load("bc1991-regions")
    parts = at_age(regions[f"{name}_N"]) + at_age(regions[f"{name}_S"])
    assert (abs(at_age(hj.load()[name]) - parts) <= 2e-6 * parts.sum(axis=2, keepdims=True)).all()


@pytest.mark.parametrize(
    ("catches", "age_2", "size"), [((3, 1), 75, 173), ((0, 1), 0, 400), ((0, 0), 20, 500)]
)
def test_how_two_samples_are_combined(catches, age_2, size):
    parts = pd.DataFrame(100 * np.eye(2, 9), columns=make_builtin_data.AGES)
    parts = parts.assign(catch_n=catches, number_aged=1000, sample_size=[100, 400])
    both = make_builtin_data.add_parts(parts)
    assert both["age_2"] == age_2
    # With weights 3/4 and 1/4: 1 / (9/1600 + 1/6400) = 172.97.
    assert both["sample_size"] == size


def test_regions_match_the_reports_tokens_and_tonnage(shared):
    regions = hj.load("bc1991-regions")
    assert sum(((s.sample_size > 0) & np.isnan(s.catch_n)).sum() for s in regions) == 22
    assert sum((s.number_aged == 0).sum() for s in regions) == 26
    assert not any(stock.is_dive.any() for stock in regions)
    printed = pd.read_csv(shared / "published" / "haist1992_escapement_biomass.csv")
    for stock in regions:
        tonnes = printed.catch_t[printed.stock == stock.name].sum()
        assert landed_t(stock).sum() == pytest.approx(tonnes, rel=0.1)
