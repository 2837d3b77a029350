"""`herring assess`, and the run folder."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.assessment.run_folder import write_run
from herring_jax.files import provenance
from tests.helpers import CONFOUNDED

CONTRACT = {
    "fits.csv": "converged objective max_gradient n_parameters natural_mortality q",
    "biomass.csv": "year spawning_biomass_t lower_t upper_t prefishery_biomass_t recruits "
    "natural_mortality",
    "advice.csv": "year recruitment selected forecast_t cutoff_t harvest_t",
}


@pytest.fixture(scope="module")
def fit():
    stocks = hj.load("bc1991")
    odd = replace(stocks["HG"].between(1960), name="=Île <b>$a$/..")
    return hj.fit([stocks["SOG"], odd], ["easm-2", "nasm-3"], seed=5).with_advice(harvest_rate=0.1)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    return fit.save(tmp_path_factory.mktemp("run"))


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "run")


def contents(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if p.is_file() and p.name != ".lock"}


def test_the_default_run(herring, tmp_path):
    outcome = herring("assess")
    assert outcome.status == 0
    (folder,) = (tmp_path / "runs").iterdir()
    for name, columns in CONTRACT.items():
        expected = ["stock", "model", *columns.split()]
        assert list(pd.read_csv(folder / name).columns[: len(expected)]) == expected
    assert (folder / "fits.csv").read_text().count(",true,") == 10
    chosen = pd.read_csv(folder / "advice.csv").query("selected")
    assert list(chosen.stock.unique()) == ["HG", "PRD", "CC", "SOG", "WCVI"] and len(chosen) == 10
    assert all(f"{harvest:,.0f}" in outcome.out for harvest in chosen.harvest_t)
    assert "Compiling and fitting" in outcome.err


def test_options_reach_the_advice_and_are_kept(herring):
    options = "--stock gs --model easm-2 --harvest-rate 0.15 --cutoff SOG=9000 --cutoff 5"
    assert herring("assess", *options.split(), "--recruitment", "good", "--out", "out").status == 0
    chosen = hj.open_run("out").advice().query("selected").iloc[0]
    assert (chosen.stock, chosen.recruitment, chosen.cutoff_t) == ("SOG", "good", 9000)
    assert chosen.harvest_t == pytest.approx(0.15 * chosen.forecast_t)


@pytest.mark.parametrize(
    "arguments",
    [
        "nowhere",
        "--stock XX",
        "--harvest-rate 20",
        "--cutoff lots",
        "--first-year 2050",
        "--seed -1",
        "--out file/run",
    ],
)
def test_bad_usage_ends_with_status_2_and_writes_nothing(herring, tmp_path, arguments):
    (tmp_path / "file").touch()
    outcome = herring("assess", *arguments.split())
    assert outcome.status == 2 and "Traceback" not in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_an_unconverged_fit_is_written_and_ends_with_status_3(herring, tmp_path):
    (tmp_path / "loose.toml").write_text(CONFOUNDED)
    outcome = herring("assess", "--stock", "SOG", "--model", "loose.toml", "--out", "out")
    assert outcome.status == 3
    assert "NOT CONVERGED" in outcome.out and "Not identified: fishing_" in outcome.err
    assert not pd.read_csv("out/fits.csv").converged.any()
    for name in ("advice.csv", "report.html"):
        assert "NOT CONVERGED" in (tmp_path / "out" / name).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_dfo_files_are_assessed_with_a_stated_default_cutoff(herring, dfo_files):
    outcome = herring("assess", *dfo_files)
    assert outcome.status == 0
    assert "forecast for 2021" in outcome.out and "a quarter of unfished biomass" in outcome.out


def test_a_reopened_run_is_the_same(fit, saved):
    reopened = hj.open_run(saved)
    assert reopened.seed == 5
    for ours, theirs in zip(fit, reopened, strict=True):
        assert ours.estimates.identical(theirs.estimates)
        assert ours.stock.to_dict() == theirs.stock.to_dict()
        assert ours.model.to_dict() == theirs.model.to_dict()
    for table in ("summary", "biomass", "parameters", "objective", "checklist"):
        pd.testing.assert_frame_equal(getattr(fit, table), getattr(reopened, table))
    pd.testing.assert_frame_equal(fit.advice(), reopened.advice())
    assert set(reopened.advice().harvest_rate) == {0.1}
    assert "\n'=Île" in (saved / "fits.csv").read_text(encoding="utf-8")


def test_the_recipe_in_the_docs_redoes_a_fit_with_its_advice(fit, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "runs.md").read_text(encoding="utf-8")
    (recipe,) = [
        block for block in re.findall(r"```python(.*?)```", page, re.S) if "again" in block
    ]
    chosen = fit.with_advice(cutoff_t=12_345, recruitment="good")
    write_run(tmp_path / "run", chosen._contents())
    monkeypatch.chdir(tmp_path)
    exec(recipe, names := {"hj": hj})
    before = chosen.advice().query("stock == 'SOG' and model == 'nasm-3'")
    pd.testing.assert_frame_equal(names["again"].advice(), before.reset_index(drop=True))


def test_a_repeated_run_keeps_the_earlier_one_and_the_users_files(fit, folder):
    before = contents(folder)
    (folder / "notes.txt").write_text("mine")
    replace(fit, assessments=fit.assessments[:1]).save(folder)
    assert contents(folder / "earlier" / "1") == before
    assert (len(hj.open_run(folder)), len(hj.open_run(folder / "earlier" / "1"))) == (1, 4)
    assert (folder / "notes.txt").read_text() == "mine"


def test_an_interrupted_run_changes_nothing(fit, folder, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    before = contents(folder)
    monkeypatch.setattr(
        provenance, "describe", interrupt
    )  # The last step before the files move in.
    with pytest.raises(KeyboardInterrupt):
        replace(fit, assessments=fit.assessments[:1]).save(folder)
    assert contents(folder) == before
    assert not [path for path in folder.iterdir() if path.is_dir()]


def test_a_damaged_or_newer_run_is_refused_with_a_remedy(folder):
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "estimates.nc").write_bytes(b"cut short")
    with pytest.raises(hj.InputError, match=r"estimates\.nc is missing or damaged"):
        hj.open_run(folder)
    (folder / "run.json").write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(hj.InputError, match="Upgrade"):
        hj.open_run(folder)
    with pytest.raises(hj.InputError, match="not a run folder"):
        hj.open_run(folder.parent)
