"""A slip of units, a repeated option or an ordinary file never moves the advice in silence."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import herring_jax as hj
from herring_jax import units
from herring_jax.advice.levels import Level
from herring_jax.cli.main import app
from herring_jax.cli.options import by_stock
from herring_jax.cli.risk_command import _by_fleet
from herring_jax.data.export import export
from herring_jax.files.folder import default_folder, publish, scratch_in
from herring_jax.files.table import read_table
from herring_jax.model.library import named_models
from herring_jax.simulation.scenario import NAMED_SCENARIOS, load_scenario

METHODS = {"recruits": hj.surveys.recruit_forecast, "spawn-index": hj.surveys.spawn_index}


def said(function, *arguments, **options):
    """The refusal, or all the warnings about the input."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            function(*arguments, **options)
        except hj.InputError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught if each.category is hj.DataWarning)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sog")
    export(hj.load(stocks="SOG"), folder)
    return {
        name: pd.read_csv(folder / f"{name}.csv") for name in ("catch", "ages", "spawn", "weights")
    }


@pytest.fixture(scope="module")
def run():
    return hj.open_run(Path(__file__).parents[1] / "results/stored/format-1-fit")


@pytest.mark.parametrize(
    "name", [n for n, each in vars(units).items() if hasattr(each, "read") and n.isupper()]
)
@pytest.mark.parametrize(
    "given", [None, "3", True, np.nan, np.inf, -np.inf, [1], 10**400], ids=lambda v: str(v)[:8]
)
def test_what_is_no_number_is_refused_by_name(name, given):
    assert said(getattr(units, name).read, given, "It").startswith("It is ")


OPTIONS = {
    "cutoff": (lambda run, v: run.with_advice(cutoff_t=v), 21_200, [21.2, 21.2e6]),
    "rate": (lambda run, v: run.with_advice(harvest_rate=v), 0.2, [20, 0.002]),
    "level": (
        lambda _, v: Level.read(v, "It"),
        "0.6 SB0",
        ["60 SB0", "80x1988-2007", 21.2, "1990"],
    ),
    "tonnes": (lambda _, v: Level.read(v, "It"), "1990 t", ["0.3", "21.2 t"]),
    "minor": (lambda _, v: hj.surveys.minor_stock_harvest(harvest_rate=v), 0.1, [10]),
    "eggs": (
        lambda _, v: hj.surveys.spawn_index(hj.surveys.example("spawn-index"), eggs_per_gram=v),
        100,
        [1e8, 0.1],
    ),
    "scenario": (
        lambda _, v: load_scenario({"name": "x", "natural_mortality": {"mean": v}}),
        0.45,
        [45],
    ),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_in_another_unit_is_named(run, name):
    use, right, slips = OPTIONS[name]
    usual = said(use, run, right)
    assert all(said(use, run, slip) not in (usual, "") for slip in slips)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("parameters.index_sd.value", 30.0),
        ("parameters.catch_sd.value", 10.0),
        ("parameters.recruitment_sd.value", 80.0),
        ("parameters.natural_mortality.prior.median", 45.0),
        ("parameters.natural_mortality.prior.sd", 40.0),
        ("parameters.q.prior.median", 70.0),
        ("parameters.mean_recruitment.value", 500.0),
        ("surveys.dive.sd", 30.0),
        ("surveys.dive.q", 100.0),
        ("ages.sample_size_factor", 50.0),
    ],
)
def test_a_model_in_another_unit_is_named(key, value):
    words = said(lambda: hj.load_model(hj.load_model("easm-2").replace({key: value})))
    assert ".".join(key.split(".")[:2]) in words


def test_what_is_built_in_has_no_slips():
    assert not any(said(hj.load_model, name) for name in named_models())
    assert not any(said(load_scenario, name) for name in NAMED_SCENARIOS)
    for method, function in METHODS.items():
        assert "seldom" not in said(function, hj.surveys.example(method))


@pytest.mark.parametrize("method", METHODS)
def test_any_measured_column_of_a_survey_in_another_unit_is_named(method):
    example, tried = hj.surveys.example(method), 0
    for name, table in example.items():
        for column in set(table.dropna(axis=1, how="all")) & set(units.SURVEY_COLUMNS):
            factor = 1e-6 if column.endswith("_n") else 1e4
            slipped = example | {name: table.assign(**{column: table[column] * factor})}
            assert column in said(METHODS[method], slipped)
            tried += 1
    assert tried >= 3


@pytest.mark.parametrize("times", [1, 2, 4])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize("name", ["catch", "spawn", "weights"])
def test_a_slip_made_several_times_is_still_a_slip(tables, name, factor, times):
    table = tables[name].copy()
    if name == "weights":
        table = pd.concat(
            [table.assign(year=year) for year in range(1951, 1992)], ignore_index=True
        )
    columns = [c for c in table if c.startswith(("catch_", "index_t", "age_")) and table[c].any()]
    rows = table[(table[columns] > 0).any(axis=1) & (table.get("fleet", "winter") != "seine")]
    rows = rows[rows["fleet"] == "gillnet"] if name == "catch" else rows
    table = table.astype(dict.fromkeys(columns, float))
    assert not said(hj.load, tables | {name: table})
    table.loc[rows.index[-times:], columns] *= factor
    assert said(hj.load, tables | {name: table})


@pytest.mark.parametrize("name", ["ageing_error", "maturity"])
def test_a_table_that_makes_the_data_impossible_is_refused_by_name(tables, name):
    ages = [f"age_{age}" for age in range(2, 11)]
    never_ten = pd.DataFrame(np.eye(9)[[*range(8), 7]], columns=ages).assign(true_age=range(2, 11))
    table = never_ten if name == "ageing_error" else pd.DataFrame([[0.0] * 9], columns=ages)
    with pytest.raises(hj.InputError, match=name):
        hj.load(tables | {name: table})


def commands(group, words=()):
    for name, command in group.commands.items():
        inner = hasattr(command, "commands")
        yield from commands(command, (*words, name)) if inner else [((*words, name), command)]


def test_no_command_drops_a_repeated_option(herring):
    tried = 0
    for words, command in commands(typer.main.get_command(app)):
        for option in (each for each in command.params if each.opts[0].startswith("--")):
            if option.multiple or (option.is_flag and not option.secondary_opts):
                continue
            twice = [option.opts[0], "1", f"{option.opts[-1]}=2"]
            outcome = herring(
                *words, *([option.opts[0], *option.secondary_opts] if option.is_flag else twice)
            )
            assert outcome.status == 2 and "is given twice" in outcome.err, (words, option.name)
            tried += 1
    assert tried > 60


def test_repeats_for_a_stock_add_up_or_are_refused():
    def taken(*texts):
        return by_stock("--taken", texts, ["SOG", "CC"], _by_fleet, adds_up=True)["SOG"]

    assert taken("winter:6000", "seine:2000") == {"winter": 6000, "seine": 2000}
    assert taken("SOG=winter:6000", "seine:2000") == {"winter": 6000, "seine": 2000}
    assert taken("SOG=6000", "sog=2000", "500") == 8000
    assert "one way" in said(taken, "6000", "seine:2000")
    for texts in (["1", "2"], ["SOG=1", "sog=2"]):
        assert "twice" in said(by_stock, "--cutoff", texts, ["SOG", "CC"])
    assert "not used" in said(by_stock, "--cutoff", ["1", "SOG=2"], ["SOG"])


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("method", METHODS)
def test_whole_numbers_with_a_decimal_mark_are_read_in_every_survey_table(
    tmp_path, method, decimal
):
    example = hj.surveys.example(method)
    for name, table in example.items():
        floats = table.astype(dict.fromkeys(table.select_dtypes(["number", "bool"]), float))
        floats.to_csv(tmp_path / f"{name}.csv", index=False, sep=";", decimal=decimal)
    found, expected = (vars(METHODS[method](source)) for source in (tmp_path, example))
    for name in (name for name in expected if isinstance(expected[name], pd.DataFrame)):
        pd.testing.assert_frame_equal(found[name], expected[name])


@pytest.mark.parametrize("heading", ["...1", "X1", "X", "V1", "Unnamed: 0", "", "X.1", "rowname"])
@pytest.mark.parametrize("is_first", [True, False])
def test_row_numbers_are_passed_over_in_every_table(tables, heading, is_first):
    numbered = {name: table.copy() for name, table in tables.items()}
    for table in numbered.values():
        table.insert(0 if is_first else table.shape[1], heading, np.arange(len(table)) + 1.0)
    assert not said(hj.load, numbered)
    assert hj.load(numbered)[0].to_dict() == hj.load(tables)[0].to_dict()


def test_rs_heading_for_age_one_is_an_age():
    table = read_table(pd.DataFrame({"X1": [3, 5, 9], "X2": [1, 2, 3], "year": [1990, 1991, 1992]}))
    assert table.age_columns().ages.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "guess"),
    [
        ("North Sea herring: catch numbers\n1 2\n1963 2019\n0 8\n1\n", "Lowestoft"),
        ("# ASAP VERSION 3.0\n# Number of Years\n40\n# First Year\n1980\n8\n", "ASAP"),
        ("#C Stock Synthesis\n1971\n2001\n1\n12\n", ""),
    ],
)
def test_another_programs_file_is_not_taken_for_iscams(tmp_path, text, guess):
    (tmp_path / "stock.dat").write_text(text)
    words = said(hj.load, tmp_path / "stock.dat")
    assert "no iSCAM" in words and "CSV" in words and guess in words


@pytest.mark.parametrize("next_run", ["same folder", "default folder"])
def test_what_a_killed_run_left_is_cleared_and_a_living_runs_is_not(
    tmp_path, monkeypatch, next_run
):
    monkeypatch.chdir(tmp_path)
    code = """
import os
from herring_jax.files.folder import publish
with publish("runs/a") as staging:
    (staging / "half.csv").write_text("1")
    os._exit(9)
"""
    folder = Path("runs/a")
    with scratch_in(folder) as living:
        (living / "half.csv").write_text("1")
        assert subprocess.run([sys.executable, "-c", code]).returncode == 9
        assert len(list(folder.glob(".writing-*"))) == 2
        with publish(folder if next_run == "same folder" else default_folder("assess")):
            pass
        assert [each.name for each in folder.glob(".writing-*")] == [living.name]
