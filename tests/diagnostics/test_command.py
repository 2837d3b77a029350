import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.cli.diagnose_command import parse_profiles
from tests.helpers import CONFOUNDED

ONE = ("diagnose", "--stock", "SOG", "--model", "easm-2", "--out", "out")


def test_a_diagnosis_is_written_and_reopens_with_the_same_tables(herring, tmp_path):
    sizes = "--peels 2 --hindcasts 2 --jitters 2 --bootstraps 2 --self-tests 2 --profile q=1,1.5"
    outcome = herring(*ONE, *sizes.split(), "--cutoff", "9000", "--seed", "4")
    assert outcome.status == 0 and "mohns_rho" in outcome.out
    peels = pd.read_csv("out/retrospective.csv")
    assert list(peels.columns[:5]) == ["stock", "model", "peel", "year", "spawning_biomass_t"]
    assert set(peels.peel) == {0, 1, 2}

    reopened = hj.open_run("out")
    assert isinstance(reopened, hj.Diagnosis) and set(reopened.advice().cutoff_t) == {9000}
    reopened.save("again")
    tables = list((tmp_path / "out").glob("*.csv"))
    assert len(tables) == 27
    for path in [*tables, tmp_path / "out" / "report.html"]:
        assert path.read_bytes() == (tmp_path / "again" / path.name).read_bytes(), path.name
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for title in ("Residuals", "Retrospective", "Hindcast", "Jitter", "Bootstrap", "Self-test"):
        assert f">{title}</h2>" in page


def test_only_runs_its_parts_and_those_with_a_count(herring):
    assert herring(*ONE, "--only", "residuals", "--jitters", "1").status == 0
    assert set(hj.open_run("out")._refits) == {"jitters", "jitter_parameters"}


def test_an_unconverged_fit_ends_with_status_3_and_is_not_resampled(herring, tmp_path):
    (tmp_path / "loose.toml").write_text(CONFOUNDED)
    sizes = "--peels 1 --hindcasts 1 --jitters 1 --stock SOG --model loose.toml --out out"
    outcome = herring("diagnose", *sizes.split())
    assert outcome.status == 3 and "were not run" in outcome.err
    assert pd.read_csv("out/mohns_rho.csv").rho.isna().all()
    assert not (tmp_path / "out" / "bootstrap.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--profile natural_mortalty", "Did you mean natural_mortality?"),
        ("--profile recruits", "such as recruits[1991]"),
        ("--profile recruits[1995]", "There is no recruits[1995]"),
        ("--profile natural_mortality=0.5,9", "between 0.02 and 3"),
        ("--profile current_biomass=-5:10", "between 0 and inf"),
        ("--profile q=high", "not numbers"),
        ("--profile q=nan", "finite"),
        ("--jitter-sd 0", "above 0"),
        ("--jitters 99999999", "from 0 to 10,000"),
        ("--peels -1", "--peels"),
        ("--only all", "retrospective"),
    ],
)
def test_bad_options_are_refused_before_any_fit(herring, tmp_path, arguments, message):
    outcome = herring(*ONE, *arguments.split())
    assert outcome.status == 2 and message in outcome.err
    assert "fitting" not in outcome.err and not list(tmp_path.iterdir())


def test_profile_values_are_a_list_or_a_range():
    found = parse_profiles(["q[dive] = 0.5, 2", "natural_mortality=0.1:0.9", "steepness"])
    assert found == {
        "q[dive]": [0.5, 2.0],
        "natural_mortality": [n / 10 for n in range(1, 10)],
        "steepness": None,
    }
    assert parse_profiles(["none"]) == {}


def test_peels_stop_where_five_years_are_left(sog, only):
    short, long = sog.between(first_year=1985), hj.load("bc1991")["CC"]
    with pytest.warns(hj.DataWarning, match="SOG has 7 years"):
        found = only([short, long], peels=3)
    assert found.retrospective.groupby("stock").peel.max().to_dict() == {"CC": 3, "SOG": 2}
