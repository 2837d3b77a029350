"""Several fits of one stock: joined in one run, and compared as several."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.api.compare import compare


@pytest.fixture(scope="module")
def base(fit):
    return hj.Fit((fit.get("SOG", "easm-2"),))


@pytest.fixture(scope="module")
def other(fit):
    """HG's data and estimates under SOG's name, with a model of the same name that differs."""
    each = fit.get("HG", "easm-2")
    stock = replace(each.stock, name="SOG", source="revised.xlsx")
    model = each.model.replace({"forecast.recent_years": 3}, name="easm-2")
    model = model.model_copy(update={"name": "easm-2"})
    return hj.Fit((replace(each, stock=stock, model=model),))


def test_fits_of_one_stock_to_two_data_sets_each_keep_their_own(base, other, tmp_path):
    reopened = hj.open_run(hj.Fit((*base, *other)).save(tmp_path))
    names = ["easm-2 (bc1991)", "easm-2 (revised.xlsx)"]
    assert list(pd.read_csv(tmp_path / "fits.csv").model) == names
    for name, (before,) in zip(names, (base, other), strict=True):
        after = reopened.get("SOG", name)
        assert after.stock.to_dict() == before.stock.to_dict()
        assert after.model.forecast == before.model.forecast
    assert len(hj.plots.index_fit(reopened).axes) == 4


def test_models_of_one_name_that_differ_by_stock_each_keep_their_own(fit, other, tmp_path):
    varied = replace(fit.get("HG", "easm-2"), model=other.get().model)
    reopened = hj.open_run(hj.Fit((fit.get("SOG", "easm-2"), varied)).save(tmp_path))
    years = [reopened.get(stock, "easm-2").model.forecast.recent_years for stock in ("SOG", "HG")]
    assert years == [5, 3]
    numbers = pd.read_csv(tmp_path / "numbers.csv").set_index(["stock", "year", "age"]).numbers
    assert numbers["HG", 1970, 4] == pytest.approx(varied.estimates.numbers.sel(year=1970, age=4))
    assert len(numbers) == 2 * 41 * 9


def test_each_run_is_compared_with_its_own_estimates_and_options(base, other):
    runs = {"base": base, "cautious": base.with_advice(harvest_rate=0.1), "revised": other}
    comparison = compare(runs)
    table = comparison.table.set_index("run")
    (panel,) = comparison.plot().axes
    for (name, run), drawn in zip(runs.items(), panel.lines, strict=True):
        assert table.harvest_t[name] == run.advice().query("selected").harvest_t.item()
        assert table.spawning_biomass_t[name] == run.biomass.spawning_biomass_t.iloc[-1]
        assert drawn.get_label() == name
        np.testing.assert_allclose(1000 * drawn.get_ydata(), run.biomass.spawning_biomass_t)
    page = comparison._html()
    assert "harvest rate: 0.1, not 0.2" in page and "forecast.recent_years: 3, not 5" in page
    assert "other values in the spawn index, the catch" in page
    with pytest.raises(hj.InputError, match="differ in their cutoffs or other options"):
        hj.plots.biomass(comparison)


def test_the_command_tells_folders_of_one_name_apart(herring, base, other, tmp_path):
    folders = [run.save(tmp_path / name / "run") for name, run in (("a", base), ("b", other))]
    assert herring("report", *folders, "--out", "out", "--figures", "none").status == 0
    assert list(pd.read_csv("out/comparison.csv").run) == ["a/run", "b/run"]
    assert "Runs: a/run, b/run" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
