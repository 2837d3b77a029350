import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from experiments.make_survey_examples import make
from herring_jax.survey_methods.examples import FOLDER


def save(tables, folder, **dress):
    Path(folder).mkdir()
    for name, table in tables.items():
        table.to_csv(Path(folder, f"{name}.csv"), index=False, **dress)


def test_the_built_in_tables_are_what_the_script_makes(shared, tmp_path):
    make(shared / "published", tmp_path)

    def contents(folder):
        return {path.relative_to(folder): path.read_text() for path in folder.glob("*/*.csv")}

    assert contents(tmp_path) == contents(FOLDER) != {}


def test_the_survey_methods_do_not_import_jax():
    code = (
        "import sys, herring_jax as hj; hj.surveys.spawners_at_age(); print('jax' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_spawn_example_is_labelled_and_its_workbook_is_a_template(herring):
    outcome = herring("spawn-index", "--out", "one")
    assert (outcome.status, outcome.err) == (0, "")
    assert "Made-up" in outcome.out
    assert Path("one/spawn_index.png").read_bytes().startswith(b"\x89PNG")
    assert herring("spawn-index", "one/example-input.xlsx", "--out", "two").status == 0
    one, two = (pd.read_csv(f"{folder}/spawn.csv") for folder in ("one", "two"))
    assert one.pop("note").str.startswith("Made-up").all()
    pd.testing.assert_frame_equal(one, two)


@pytest.fixture
def surveyed(herring):
    """A folder of SOG's tables, whose spawn.csv is from records saved by a French spreadsheet."""
    assert herring("data", "export", "--stock", "SOG", "--out", "data").status == 0
    save(hj.surveys.example("spawn-index"), "records", sep=";", decimal=",", encoding="utf-8-sig")
    assert herring("spawn-index", "records", "--stock", "SOG", "--out", "data").status == 0
    return "data"


@pytest.mark.filterwarnings("error")
def test_survey_records_reach_load_unedited(surveyed):
    stock = hj.load(surveyed, first_year=1980)["SOG"]
    expected = hj.surveys.spawn_index(hj.surveys.example("spawn-index"), stocks=["SOG"]).spawn
    np.testing.assert_allclose(stock.index_t, expected["index_t"])
    assert list(stock.years[stock.is_dive]) == [1988, 1989, 1990, 1991]


def test_the_example_never_replaces_a_users_table(herring):
    Path("data").mkdir()
    Path("data/spawn.csv").write_text("mine")
    outcome = herring("spawn-index", "--stock", "HG", "--out", "data")
    assert outcome.status == 2
    assert "would displace spawn.csv" in outcome.err
    assert Path("data/spawn.csv").read_text() == "mine"


def test_a_run_keeps_its_warnings_and_can_be_redone_from_its_record(herring):
    bed = {"stock": "HG", "year": 1980, "bed": "A", "survey": "surface", "length_m": 900}
    beds = pd.DataFrame([bed | {"width_m": 20, "layers": 2, "Tide": 3}])
    save({"beds": beds, "notes": beds}, "records")
    outcome = herring("spawn-index", "records", "--calibration", 1992, "--out", "out")
    record = hj.open_run("out").record
    page = Path("out/report.html").read_text(encoding="utf-8")
    for warning in ("column Tide is not read", "notes.csv is not read"):
        assert all(warning in text for text in (outcome.err, str(record["warnings"]), page))
    assert "Schweigert (1992)" in page
    assert [Path(source["path"]).name for source in record["sources"]] == ["beds.csv"]
    for path in Path("out").glob("*.csv"):
        assert set(pd.read_csv(path)["index_method"]) <= {"reports-1992"}
    first = Path("out/spawn.csv").read_text()
    assert herring(*record["made_by"]["command"][1:]).status == 0
    assert Path("out/spawn.csv").read_text() == first


def test_a_bad_record_is_named_by_its_line_and_nothing_is_written(herring):
    records = hj.surveys.example("spawn-index")
    records["quadrats"].loc[10, "vegetation"] = "moss"
    records["quadrats"].loc[20, "cover"] = 1.4
    save(records, "records")
    outcome = herring("spawn-index", "records", "--out", "out")
    assert outcome.status == 2
    assert "quadrats.csv, row 12, column vegetation: 'moss' is not known" in outcome.err
    assert "quadrats.csv, row 22, column cover: '1.4' is outside 0–1" in outcome.err
    assert not Path("out").exists()


def test_the_recruits_example(herring):
    outcome = herring("recruits", "--out", "my run")
    assert (outcome.status, outcome.err) == (0, "")
    assert "--recruitment 'my run/recruitment.csv'" in outcome.out
    written = Path("my run/recruitment.csv").read_text()
    assert written == "stock,year,recruitment\nSOG,2005,good\nWCVI,2005,average\n"
    index = pd.read_csv("my run/surveys.csv")
    assert list(index.columns) == ["stock", "year", "survey", "value", "cv"]
    assert index["year"].max() == 2004
    again = ["my run/example-input.xlsx", "--stock", "wcvi", "--last-year", 2004, "--out", "out"]
    assert herring("recruits", *again).status == 0
    assert Path("out/recruitment.csv").read_text().endswith("recruitment\nWCVI,2004,poor\n")


def test_the_escapement_example(herring):
    outcome = herring("escapement", "--out", "out")
    assert (outcome.status, outcome.err) == (0, "")
    run = pd.read_csv("out/weighted_run.csv").query("recruitment == 'average'")
    printed = [18_100, 30_500, 37_650, 48_500, 10_650, 21_100, 8_040]
    np.testing.assert_allclose(run["forecast_t"], printed, rtol=0.04)
    assert list(pd.read_csv("out/minor_harvest.csv")["harvest_t"].round()) == [114, 274]
    assert len(list(Path("out").glob("*.png"))) == 3
    assert run["harvest_t"].sum() == pytest.approx(34_908, rel=0.02)
    totals = pd.read_csv("out/coast_totals.csv").query("recruitment == 'average'")
    assert totals["harvest_t"].iloc[-1] == pytest.approx(run["harvest_t"].sum())
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 6

    outcome = herring("escapement", "--stock", "Area 27", "--out", "out")
    assert list(pd.read_csv("out/minor_harvest.csv")["stock"]) == ["A27"]
    assert "Moved to" in outcome.err
    assert not Path("out/weighted_run.csv").exists()
    assert Path("out/earlier/1/weighted_run.csv").exists()


@pytest.mark.parametrize("converged", [True, False])
def test_a_run_folder_gives_the_weighted_run(herring, converged):
    fit = {"stock": "CC", "model": "easm-2"}
    advice = fit | {"year": 1992, "recruitment": ["poor", "average", "good"]}
    advice |= {"selected": [False, True, False], "forecast_t": [1e4, 2e4, 3e4], "cutoff_t": 17_600}
    save(
        {"advice": pd.DataFrame(advice), "fits": pd.DataFrame([fit | {"converged": converged}])},
        "run",
    )
    options = ["--age-structured", "run", "--weight", "CC=0.25", "--weight", "0.9", "--out", "out"]
    outcome = herring("escapement", "bc1991", "--stock", "CC", *options)
    assert outcome.status == (0 if converged else 3)
    assert ("did not converge" in outcome.err) != converged
    ours = pd.read_csv("out/escapement_forecast.csv")["forecast_t"]
    run = pd.read_csv("out/weighted_run.csv")
    np.testing.assert_allclose(run["forecast_t"], 0.25 * ours + [7_500, 15_000, 22_500])
    assert list(run["selected"]) == [False, True, False]
    assert set(run["converged"]) == {converged}


def test_the_regression_and_minor_stocks_from_files(herring):
    years = np.arange(1980, 1993)
    minor = pd.DataFrame([{"stock": "Bay", "year": 1991, "index_t": 700}])
    save({"sea": pd.DataFrame({"year": years, "temperature_c": 8 + years % 3}), "bay": minor}, "in")
    options = ["--survival", "regression", "--temperature", "in/sea.csv", "--minor", "in/bay.csv"]
    outcome = herring(
        "escapement", "bc1991", "--stock", "WCVI", "--stock", "bay", *options, "--out", "o"
    )
    assert outcome.status == 0
    assert len(pd.read_csv("o/survival_comparison.csv")) == 4
    assert pd.read_csv("o/survival_rates.csv")["method"].item() == "regression from 1980"
    assert pd.read_csv("o/minor_harvest.csv")["harvest_t"].item() == 70


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["spawn-index", "absent"], "Cannot read absent"),
        (["recruits", "."], "has no history table"),
        (["recruits", "--last-year", 1990], "too few years for the regression"),
        (["escapement", "--stock", "CC", "--weight", "half"], "is not a number"),
        (["escapement", "--stock", "CC", "--cutoff", "CC+SOG_N=5"], "no stock 'SOG_N'"),
        (["escapement", "bc1991", "--stock", "CC", "--weight", "0.5"], "--age-structured"),
        (["escapement", "--stock", "CC", "--age-structured", "."], "advice.csv"),
    ],
)
def test_bad_usage(herring, arguments, message):
    outcome = herring(*arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not Path("runs").exists()


@pytest.mark.slow
def test_surveys_feed_an_assessment_and_its_run_feeds_the_weighted_run(herring, surveyed):
    recruits = ["--stock", "SOG", "--last-year", 1992, "--out", "trawl"]
    tables = hj.surveys.example("recruits")
    tables["history"] = tables["history"].fillna({"forecast_adults_n": 4e8})
    save(tables, "survey")
    assert herring("recruits", "survey", *recruits).status == 0
    category = pd.read_csv("trawl/recruitment.csv")["recruitment"].item()

    options = ["--model", "easm-2", "--recruitment", "trawl/recruitment.csv", "--out", "run"]
    assert herring("assess", surveyed, *options).status == 0
    advice = pd.read_csv("run/advice.csv")
    assert advice.query("selected")["recruitment"].item() == category == "good"
    fitted = next(iter(hj.open_run("run"))).stock.index_t
    np.testing.assert_allclose(fitted[-12:], pd.read_csv("data/spawn.csv")["index_t"])

    assert herring("escapement", surveyed, "--age-structured", "run", "--out", "run").status == 0
    run = pd.read_csv("run/weighted_run.csv")
    np.testing.assert_allclose(run["age_structured_t"], advice["forecast_t"])
    assert run["converged"].all()
    assert run.query("selected")["recruitment"].item() == category
