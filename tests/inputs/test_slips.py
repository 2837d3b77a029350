"""A slip of units, a repeated option or an ordinary file never moves the advice in silence."""

import inspect
import re
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import herring_jax as hj
from herring_jax import units
from herring_jax.advice.levels import Level
from herring_jax.assessment.fit_tasks import plan
from herring_jax.cli.main import app
from herring_jax.cli.options import by_stock
from herring_jax.cli.risk_command import _by_fleet
from herring_jax.data.export import export
from herring_jax.files.folder import default_folder, publish, scratch_in
from herring_jax.files.table import read_table
from herring_jax.model.library import named_models
from herring_jax.model.slips import numbers_in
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


PUBLIC = {
    name: each
    for owner in (hj, hj.surveys, hj.Fit)
    for name in dir(owner)
    if name[0] != "_" and inspect.isfunction(each := getattr(owner, name))
}
SLIPS = {
    **dict.fromkeys(("harvest_rate", "max_risk", "aav", "p_above_limit", "p_above_upper"), 20),
    **dict.fromkeys(("constant_survival", "min_proportion", "escapement_weight"), 60),
    **dict.fromkeys(("forecast_sd", "forecast_correlation", "jitter_sd"), 30),
    **dict.fromkeys(("cutoff_t", "catch_t", "threshold", "thresholds", "upper", "taken_t"), 21.2),
    **dict.fromkeys(("first_year", "last_year", "survival_from", "recruits_from"), 87),
    **dict.fromkeys(("first_dive_year", "calibration"), 87),
    **dict.fromkeys(("years", "backtest", "peels", "hindcasts"), 19_900),
    **dict.fromkeys(("seed", "draws", "max_draws", "chains", "replicates", "workers"), -1),
    **dict.fromkeys(("jitters", "bootstraps", "self_tests"), -1),
    "reference_years": (85, 91),
    "eggs_per_gram": 1e8,
    "profiles": {"current_biomass": [20, 40]},
    "stress": "higher-m=20",
    "rules": {"mine": {"kind": "cutoff", "cap_t": 10}},
}
"""By argument, in whichever function it is: a percentage, thousand tonnes, a short year."""


@cache
def first_arguments():
    stored, survey = Path(__file__).parents[1] / "results/stored", hj.surveys.example
    fit, posterior = (hj.open_run(stored / f"format-1-{kind}") for kind in ("fit", "posterior"))
    stocks = hj.load(stocks="SOG")
    at_age = hj.surveys.spawners_at_age(stocks)
    forecast = hj.surveys.escapement_forecast(at_age, draws=10).forecast
    return {
        **dict.fromkeys(("assess", "diagnose", "fit", "forecast", "sample", "load"), (stocks,)),
        **dict.fromkeys(("mse", "tune"), (posterior,)),
        **dict.fromkeys(vars(hj.Fit), (fit,)),
        **dict.fromkeys(("escapement_forecast", "survival_retrospective"), (at_age,)),
        **dict.fromkeys(("recruit_forecast", "trawl_proportions"), (survey("recruits"),)),
        **dict.fromkeys(("minor_stock_harvest", "run_experiment"), ()),
        "run_batch": ({"data": "bc1991"}, "out"),
        "spawn_index": (survey("spawn-index"),),
        "weighted_run": (forecast, fit.advice()),
        **dict.fromkeys(("bootstrap_cutoffs", "forecast_record"), (pd.DataFrame(),)),
        "survival_stepwise": (at_age, pd.DataFrame()),
    }


@pytest.mark.filterwarnings("error::herring_jax.errors.DataWarning")
@pytest.mark.parametrize(
    ("name", "argument"),
    [
        (name, argument)
        for name, function in PUBLIC.items()
        for argument in inspect.signature(function).parameters
        if argument in SLIPS
    ],
)
def test_a_slip_in_any_argument_of_any_function_is_named(name, argument, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore"):
        first = first_arguments()[name]
    slip = (85, 91) if (name, argument) == ("reference_points", "years") else SLIPS[argument]
    with pytest.raises((hj.InputError, hj.DataWarning), match=re.search(r"\d+", str(slip))[0][:2]):
        PUBLIC[name](*first, **{argument: slip})


FULL = {
    "effects.boat": {"on": "q", "survey": "dive", "years": "1990-"},
    "parameters.effect": {"value": 0.3},
    "ages.error_by_year": {"1951-1971": 2.0},
    "fleets.seine.sample_size_factor": 0.5,
    "surveys.dive": {"measures": "spawning-biomass", "q": 0.9, "sd": {"median": 0.3, "sd": 0.5}},
}
"""Keys that no named model has."""
ANY_SIZE = r".*\.bounds\.|.*_recruitment\.|.*\.prior\.sd$|.*\.q\.sd$|.*precision\.prior"
"""Bounds and priors may be as wide as one likes, and a year class has no usual size."""


def test_any_number_of_any_model_is_named_if_it_is_a_hundred_times_too_large():
    models = [*map(hj.load_model, named_models()), hj.load_model("nasm-3").replace(FULL)]
    places = {key: (model, value) for model in models for key, value in numbers_in(model.to_dict())}
    missed = []
    for key, (model, value) in places.items():
        if re.match(ANY_SIZE, key) or abs(value) < 0.06 or key.rpartition(".")[2] in "01":
            continue
        changes = {key: 100 * value}
        if ".prior." in key:  # That of a parameter which is held is never read.
            changes[f"{key.partition('.prior.')[0]}.fixed"] = False
        if not said(lambda: hj.load_model(model.replace(changes))):  # noqa: B023
            missed.append(key)
    assert len(places) > 150 and not missed, " ".join(missed)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("easm-2", "parameters.catch_sd.value", 7.0),
        ("easm-2", "parameters.natural_mortality.prior.sd", 40.0),
        ("easm-2", "parameters.mean_recruitment.value", 500.0),
        ("easm-2", "forecast.recent_years", 1987),
        ("easm-2", "index.error_by_year", {"51-71": 2.0}),
        ("easm-2", "effects.cold", {"on": "mortality", "years": "87-"}),
        ("iscam", "parameters.log_M.prior.mean", 0.45),
        ("iscam", "iscam.catches_t", [0.0, 12.5]),
        ("siscah", "parameters.log_SB0.value", 11.4),
        ("siscah", "parameters.selectivity_log_a50.value", 3.0),
        ("siscah", "parameters.age_minimum.value", 2.0),
    ],
)
def test_a_model_in_another_unit_is_named(name, key, value):
    words = said(lambda: hj.load_model(hj.load_model(name).replace({key: value})))
    assert ".".join(key.split(".")[:2]) in words


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_covariate_in_another_unit_than_its_future_or_its_coefficient_is_named(tables, factor):
    seals = pd.DataFrame({"year": range(1951, 1996), "name": "seals", "value": np.arange(20, 65)})
    assert not said(hj.load, tables, covariates=seals)
    slipped = seals.assign(value=seals.value * np.where(seals.year > 1991, factor, 1))
    assert "seals" in said(hj.load, tables, covariates=slipped)
    effect = {"effects.seals": {"on": "mortality", "covariate": "seals"}}
    for value in (0.01, 10.0):
        model = hj.load_model("nasm-3").replace(effect | {"parameters.effect.value": value})
        words = said(plan, hj.load(tables, covariates=seals), [model])
        assert ("effects.seals" in words) == (value > 1)


@pytest.mark.parametrize("factor", [1, 1e-3, 1e3])
@pytest.mark.parametrize("name", ["catch", "spawn", "weights"])
def test_a_new_year_in_another_unit_is_named(tables, name, factor, tmp_path):
    for kind, table in tables.items():
        new = table.assign(year=1992) if kind == "weights" else table[table.year == 1991]
        new = new.assign(year=1992)
        for column in new.filter(regex="catch_|index_t|^age_") if kind == name else ():
            new[column] *= factor
        new.to_csv(tmp_path / f"{kind}.csv", index=False)
    assert bool(said(hj.load, hj.load(tables), tmp_path)) == (factor != 1)


@pytest.mark.parametrize(
    ("blamed", "changes", "survey"),
    [
        ("population.maturity", {"population.maturity": dict.fromkeys(range(2, 11), 0.0)}, {}),
        ("surveys.dive.ages", {"population.maturity": {2: 0.0}}, {"ages": [2, 2]}),
        ("female_share", {}, {"sex": "male"}),
    ],
)
def test_a_model_that_makes_a_survey_impossible_is_refused(tables, blamed, changes, survey):
    stocks = hj.load(tables, female_share=pd.DataFrame({"female_share": [1.0]}))
    dive = {"surveys.dive": {"measures": "spawning-biomass", **survey}}
    with pytest.raises(hj.InputError, match=blamed):
        plan(stocks, [hj.load_model("nasm-3").replace(changes | dive)])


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
            if option.opts[0] == "--out":  # The last is used, with a warning: see test_records.py.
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


@pytest.mark.parametrize("true", ["1.0", "1", "TRUE", "T", "yes"])
def test_a_flag_is_read_however_it_is_written(tables, true):
    spawn = tables["spawn"].assign(weight=2.0, weight_is_relative=true)
    assert (hj.load(tables | {"spawn": spawn})[0].index_weight == 1).all()


@pytest.mark.parametrize("name", ["catch", "ages", "spawn", "weights"])
def test_any_table_is_read_with_decimal_marks_and_a_row_of_units_is_named(tables, name, tmp_path):
    table, path = tables[name], tmp_path / f"{name}.csv"
    table.astype(dict.fromkeys(table.select_dtypes("number"), float)).to_csv(path)
    found, expected = (hj.load(each)[0].to_dict() for each in (tables | {name: path}, tables))
    assert found | {"source": ""} == expected | {"source": ""}
    pd.concat([pd.DataFrame({table.columns[-1]: ["(kg)"]}), table])[table.columns].to_csv(
        path, index=False
    )
    assert "row of units" in said(hj.load, tables | {name: path})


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
        ("# years, ages, fleets, surveys\n40 8 2 3\n", ""),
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
