"""A folder of new rows beside older data gives the stock that the whole tables give."""

from dataclasses import replace

import numpy as np
import pytest

import herring_jax as hj
from herring_jax.data.export import to_tables
from herring_jax.data.updates import revisions


def write_rows(folder, stocks, years, kinds=("catch", "ages", "spawn", "weights")):
    folder.mkdir(exist_ok=True)
    for kind, table in to_tables(stocks).items():
        if kind in kinds and "year" in table:
            table[table["year"].isin(years)].to_csv(folder / f"{kind}.csv", index=False)
    return folder


def assert_same_data(one, other):
    assert one.years.tolist() == other.years.tolist()
    assert revisions(one, other).empty
    for name in ("catch_t", "age_proportions", "index_t", "index_weight", "weight_g"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), 1e-12, err_msg=name)


@pytest.mark.parametrize("count", [1, 3])
def test_new_years_complete_every_stock(tmp_path, count):
    whole = hj.load("bc1991")
    rows = write_rows(tmp_path / "new", whole, range(1992 - count, 1992))
    joined = hj.load(hj.load(whole, last_year=1991 - count), rows)
    assert joined.names == whole.names
    for one, other in zip(joined, whole, strict=True):
        assert_same_data(one, other)
        assert one.cutoff_t == other.cutoff_t


@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
def test_a_year_is_added_to_iscam_files(tmp_path, dfo_files):
    whole = hj.load(dfo_files)
    joined = hj.load(hj.load(whole, last_year=2019), write_rows(tmp_path / "new", whole, [2020]))
    for one, other in zip(joined, whole, strict=True):
        assert_same_data(one, other)
        assert one.control["file"] == other.control["file"]


def test_each_revised_value_is_named_and_other_stocks_are_left_alone(tmp_path):
    (tmp_path / "spawn.csv").write_text("stock,year,index_t\nSOG,1990,50000\nSOG,1992,41000\n")
    before = hj.load("bc1991")
    was = f"{before['SOG'].index_t[-2]:,.7g}"
    with pytest.warns(hj.DataWarning, match=f"surveys, 1990, dive: from {was} to 50,000"):
        after = hj.load("bc1991", tmp_path)
    assert after["SOG"].index_t[-3:].tolist() == [50000, before["SOG"].index_t[-1], 41000]
    assert len(revisions(before["SOG"], after["SOG"])) == 1
    assert_same_data(after["HG"], before["HG"])


def test_a_change_to_any_table_is_one_revision():
    stock = hj.load("bc1991")["SOG"]
    aged = int(np.nanargmax(stock.number_aged[-2]))
    places = {
        "catch_n": (-2, int(np.nanargmax(stock.catch_n[-2]))),
        "index_t": -2,
        "index_weight": -2,
    }
    places |= {"fleet_weight_g": (-2, aged, 3), "age_proportions": (-2, aged, 3)}
    for name, at in places.items():
        values = getattr(stock, name).copy()
        values[at] *= 1.1
        (row,) = revisions(stock, replace(stock, **{name: values})).itertuples()
        assert row.year == 1990, name
    (row,) = revisions(stock, replace(stock, cutoff_t=30000.0)).itertuples()
    assert (row.earlier, row.now) == (21200, 30000)


@pytest.mark.parametrize("with_weights", [False, True])
def test_new_rows_with_other_ages_are_refused(tmp_path, with_weights):
    (tmp_path / "ages.csv").write_text(
        "stock,year,fleet,age_2,age_3,age_4\nSOG,1992,seine,5,60,9\n"
    )
    if with_weights:
        (tmp_path / "weights.csv").write_text("stock,year,age_2,age_3,age_4\nSOG,1992,50,80,99\n")
    with pytest.raises(hj.InputError, match="ages of SOG are not those of the older data, 2–10"):
        hj.load("bc1991", tmp_path)
