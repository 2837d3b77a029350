"""Risk tables and reference points, from a posterior in memory and on disk."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import herring_jax as hj
from herring_jax.advice.fishery import Fishery
from herring_jax.advice.levels import Level, upper_reference
from herring_jax.advice.risk import Futures
from herring_jax.model.problem import describe

CHANCES = ["p_below_cutoff", "p_below_limit", "p_decline", "p_over_harvest_rate", "p_shortfall"]


def test_the_default_table_starts_at_zero_and_uses_the_cutoff_of_the_advice(posterior):
    table = posterior.risk()
    assert list(table.columns[:4]) == ["stock", "model", "catch_t", "p_below_cutoff"]
    assert table["catch_t"].iloc[0] == 0
    assert table["catch_t"].is_unique
    assert table["harvest_rate"].max() > 0.3
    assert (table["cutoff_t"] == posterior.advice()["cutoff_t"].iloc[0]).all()
    assert (table["year"] == 1992).all()
    assert table["converged"].all()


def test_risk_never_falls_as_catch_rises(posterior):
    catches_t = np.sort(np.append(np.linspace(0, 200_000, 15), [30_000, 30_001, 30_002]))
    table = posterior.risk(catches_t, years=3)
    for _, rows in table.groupby("year"):
        assert (rows[CHANCES].diff().iloc[1:] >= 0).all().all()
        assert rows["p_below_cutoff"].iloc[-1] > rows["p_below_cutoff"].iloc[0] + 0.5


def test_a_row_does_not_depend_on_the_other_catches_or_on_the_horizon(posterior):
    alone = posterior.risk(20_000).drop(columns="plan")
    among = posterior.risk([0, 20_000], years=4).query("catch_t > 0 and year == 1992")
    assert_frame_equal(alone, among.drop(columns="plan").reset_index(drop=True))
    assert not alone.equals(replace(posterior, seed=4).risk(20_000).drop(columns="plan"))


def test_next_years_biomass_agrees_with_a_plain_calculation_from_the_draws(posterior):
    assessment = posterior.get()
    task, points = posterior._points(assessment)
    random, runs_t = np.random.default_rng(0), []
    weight_t = assessment.stock.weight_g[-5:].mean(axis=0) / 1e6
    for x in points:
        found = {
            k: np.asarray(v)[..., :41] for k, v in describe(task.problem, x)["details"].items()
        }
        numbers, m = found["numbers"], found["mortality_at_age"][0]
        left = numbers[:, -1] * np.exp(-m[-1])
        left *= 1 - found["fishing"][:, -1] @ found["selectivity"][..., -1]
        ahead = np.array([numbers[0].mean(), *left[:-2], left[-2:].sum()])
        future_m = m[-5:].mean() * random.lognormal(-0.045, 0.3, 400)
        runs_t.append(ahead * weight_t @ [0.03, 0.94, *[1] * 7] * np.exp(-future_m))
    low_t = float(np.quantile(runs_t, 0.2))
    row = posterior.with_advice(cutoff_t=low_t).risk(0).iloc[0]
    assert row["spawning_biomass_t"] == pytest.approx(np.median(runs_t), rel=0.02)
    assert row["p_below_cutoff"] == pytest.approx(0.2, abs=0.025)


def test_catches_of_five_zero_and_five_kilotonnes_define_every_output(posterior):
    table = posterior.risk([[5000, 0, 5000], 0])
    assert table["catch_t"].tolist() == [5000, 0, 5000, 0, 0, 0]
    assert table["plan"].tolist() == [1, 1, 1, 2, 2, 2]
    assert np.isfinite(table.select_dtypes("number")).all().all()
    assert table["harvest_rate"][1] == 0
    assert table["spawning_biomass_t"][1] < table["spawning_biomass_t"][4]


def test_ten_times_the_biomass_is_certain_harm_with_a_shortfall_and_no_draw_dropped(posterior):
    run_t = posterior.advice()["model_forecast_t"].iloc[0]
    table = posterior.risk(10 * run_t, years=2)
    assert (table[CHANCES] == 1).all().all()
    assert (table["shortfall_t"] > 8 * run_t).all()
    left_t = Futures(posterior, posterior.get(), 2).under([10 * run_t] * 2)["spawning_biomass_t"]
    assert left_t.shape == (2, 4000)
    assert (left_t > 0).all()


def test_thresholds_in_tonnes_in_shares_and_in_years(posterior):
    cutoff_t = posterior.advice()["cutoff_t"].iloc[0]
    row = posterior.risk(50_000, thresholds=[cutoff_t, "0.3 SB0", "1991-1991"]).iloc[0]
    assert 0 < row["p_below_cutoff"] == row[f"p_below_{cutoff_t:.10g}_t"] < 1
    assert row["p_below_0.3_sb0"] == row["p_below_limit"]
    assert row["p_below_1991_1991"] == row["p_decline"]


@pytest.mark.parametrize("years", [1, 3])
def test_the_largest_catch_is_the_last_tonne_within_the_risk(posterior, years):
    catch_t = posterior.largest_catch(0.2, years=years)["catch_t"].item()
    table = posterior.risk([catch_t, catch_t + 1], years=years)
    at, over = table.groupby("plan")["p_below_cutoff"].max()
    assert at <= 0.2 < over


def test_a_risk_that_no_fishing_exceeds_is_not_attainable(posterior):
    row = posterior.largest_catch(0.1, threshold="2 SB0").iloc[0]
    assert (row["catch_t"], row["attainable"]) == (0, False)
    assert row["p_below"] > 0.9


def test_reference_points_agree_with_the_fit_and_name_their_years(posterior):
    points = posterior.reference_points().set_index("quantity")
    sb0_t = posterior.summary["unfished_biomass_t"].item()
    names = ["sb0_t", "limit_t", "quarter_sb0_t", "upper_reference_t"]
    assert_allclose(points["estimate"][names], sb0_t * np.array([1, 0.3, 0.25, 0.6]))
    steady = points.drop("simulated_sb0_t")
    assert (steady[["weight_years", "mortality_years"]] == "1951-1991").all().all()
    assert points["weight_years"]["simulated_sb0_t"] == "1987-1991"
    assert "msy_t" not in points.index

    later = posterior.reference_points(years=(1987, 1991), upper="1980-1985").set_index("quantity")
    assert (later[["weight_years", "mortality_years"]] == "1987-1991").all().all()
    assert later["estimate"]["sb0_t"] != pytest.approx(sb0_t, rel=0.01)
    mean_t = posterior.biomass.query("1980 <= year <= 1985")["spawning_biomass_t"].mean()
    assert later["estimate"]["upper_reference_t"] == pytest.approx(mean_t, rel=0.03)


def test_reference_points_do_not_move_with_a_longer_forecast_or_other_recent_years(posterior):
    assessment = posterior.get()
    model = assessment.model.replace({"forecast.recent_years": 1}, name="nasm-3")
    other = replace(posterior, assessments=(replace(assessment, model=model),))
    short, long = Futures(posterior, assessment, 1), Futures(other, other.get(), 30)
    assert_allclose(short.unfished_t, long.unfished_t)
    steady = "not quantity.str.startswith('simulated')"
    assert_frame_equal(*(each.reference_points().query(steady) for each in (posterior, other)))
    assert other.risk(0)["spawning_biomass_t"][0] != posterior.risk(0)["spawning_biomass_t"][0]


def test_a_failed_posterior_warns_and_is_marked(short_chains):
    for method in (short_chains.risk, short_chains.largest_catch, short_chains.reference_points):
        with pytest.warns(hj.ConvergenceWarning, match="SOG nasm-3"):
            table = method()
        assert not table["converged"].any()
        assert table["warning"].str.contains("NOT CONVERGED").all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"catch_t": [-1]}, "zero or more"),
        ({"catch_t": [float("nan")]}, "zero or more"),
        ({"catch_t": "5000"}, "Give tonnes"),
        ({"catch_t": []}, "empty"),
        ({"catch_t": {"HG": [0]}}, "not in this run"),
        ({"catch_t": [[100, 200], [100, 200, 300]]}, "one for each year"),
        ({"taken_t": -1}, "zero or more"),
        ({"taken_t": {"trawl": 500}}, "Its fleets are winter, seine, gillnet"),
        ({"shares": {"seine": 0.5}}, "add up to 0.5"),
        ({"shares": 0.5}, "for each fleet"),
        ({"years": 0}, "whole number"),
        ({"years": 1.5}, "whole number"),
        ({"thresholds": 0.3}, 'write "0.3 SB0"'),
        ({"thresholds": "plenty"}, "Give tonnes"),
        ({"thresholds": "1990-1999"}, "within the data"),
    ],
)
def test_bad_arguments_are_refused(posterior, arguments, message):
    with pytest.raises(hj.InputError, match=message):
        posterior.risk(**arguments)


def test_levels_read_as_written():
    written = ["21200", "0.3sb0", "SB0", "limit", "1.5 cutoff", "0.8x1988-2007", "1990 – 1999"]
    assert [str(Level.read(text, "It")) for text in written] == [
        "21200 t",
        "0.3 SB0",
        "1 SB0",
        "0.3 SB0",
        "1.5 cutoff",
        "0.8 × 1988-2007",
        "1990-1999",
    ]
    stocks = hj.load("bc1991", stocks=["HG", "CC"])
    assert {s.name: str(upper_reference(s)) for s in stocks} == {
        "HG": "0.75 × 1975-1985",
        "CC": "0.6 SB0",
    }


def test_the_command_needs_no_sampling_and_leaves_the_run_alone(
    herring, posterior, saved, monkeypatch
):
    monkeypatch.setattr("herring_jax.api.sample.run_chains", None)
    before = {path: path.read_bytes() for path in saved.iterdir()}
    done = herring("risk", saved, "--catch", 0, 5000, "--catch", 40000, "--out", "new")
    assert done.status == 0, done.err
    assert "40,000" in done.out
    numbers = ["catch_t", *CHANCES, "spawning_biomass_t"]
    assert_allclose(pd.read_csv("new/risk.csv")[numbers], posterior.risk([0, 5000, 40000])[numbers])
    assert_allclose(pd.read_csv(saved / "risk.csv")[numbers], posterior.risk()[numbers])

    refused = herring("risk", saved, "--out", saved)
    assert (refused.status, "holds a run" in refused.err) == (2, True)
    assert {path: path.read_bytes() for path in saved.iterdir()} == before


def test_the_commands_options(herring, saved, tmp_path):
    options = ["--cutoff", 70000, "--threshold", "0.5SB0", "--max-risk", 0.5, "--below", "limit"]
    done = herring("risk", "--catch", "5000/0/5000", 0, saved, *options, "--stock", "sog")
    assert done.status == 0, done.err
    (folder,) = (tmp_path / "runs").iterdir()
    table, largest = (pd.read_csv(folder / name) for name in ("risk.csv", "largest_catch.csv"))
    assert table["catch_t"].tolist() == [5000, 0, 5000, 0, 0, 0]
    assert (table["cutoff_t"] == 70000).all()
    assert "p_below_0.5_sb0" in table
    assert largest[["threshold", "years", "max_risk"]].values.tolist() == [["0.3 SB0", 3, 0.5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--catch", "5,000"], "without commas"),
        (["--catch", 0, -5], "zero or more"),
        (["--taken", "1,500"], "without commas"),
        (["--stock", "HG"], "Choose from SOG"),
        (["--max-risk", 5], "0.05 for 5%"),
    ],
)
def test_the_command_refuses_bad_input(herring, saved, tmp_path, options, message):
    done = herring("risk", saved, *options)
    assert (done.status, message in done.err) == (2, True), done.err
    assert not (tmp_path / "runs").exists()


def test_the_command_refuses_mere_tables_and_marks_a_failed_posterior(herring, short_chains):
    short_chains.save("short")
    done = herring("risk", "short", "--catch", 0, "--out", "tables")
    assert (done.status, "NOT CONVERGED" in done.err, "(!)" in done.out) == (3, True, True)
    done = herring("risk", "tables")
    assert (done.status, "herring sample" in done.err) == (2, True)


def test_a_catch_already_taken_counts_in_the_first_year_only(posterior):
    outcomes = [*CHANCES, "spawning_biomass_t", "harvest_rate"]
    later = posterior.risk(6000, years=2, taken_t=4000)
    assert_allclose(later[outcomes], posterior.risk([[10_000, 6000]])[outcomes])
    assert later[["catch_t", "taken_t"]].values.tolist() == [[6000, 4000], [6000, 0]]
    whole, rest = (posterior.largest_catch(0.25, taken_t=t)["catch_t"][0] for t in (0, 4000))
    assert rest == pytest.approx(whole - 4000, abs=1)


def test_fleets_take_the_shares_and_the_catch_that_they_are_given(posterior):
    def spawners_t(*catch_t, **fishery):
        return posterior.risk(*catch_t, **fishery)["spawning_biomass_t"][0]

    split = spawners_t(8000, shares={"SOG": {"seine": 0.75, "Gillnet": 0.25}})
    assert split == pytest.approx(spawners_t(0, taken_t={"seine": 6000, "gillnet": 2000}))
    assert split == pytest.approx(spawners_t(6000, shares={"seine": 1}, taken_t={"gillnet": 2000}))

    # The fleets take fish of other ages and weights, so a tonne of each costs other spawners.
    def by_path_t(shares):
        futures = Futures(posterior, posterior.get(), 1, Fishery.read(posterior, None, shares))
        return futures.under([8000.0])["spawning_biomass_t"][0]

    least, most = np.sort([by_path_t({fleet: 1}) for fleet in ("seine", "gillnet")], axis=0)
    mixed = by_path_t({"seine": 0.75, "gillnet": 0.25})
    assert np.mean((least < mixed) & (mixed < most)) > 0.99


@pytest.fixture(scope="module")
def fit():
    return hj.fit(hj.load("bc1991", stocks=["SOG"]), "nasm-3")


def test_a_fits_draws_have_its_standard_errors(fit):
    task, points = fit._points(fit.get())
    estimates = fit.get().estimates.sel(parameter="natural_mortality")
    at = task.problem.parameters.slot("natural_mortality").offset
    assert points[:, at].std() == pytest.approx(estimates["parameter_working_se"].item(), rel=0.05)
    status = fit.reference_points().set_index("quantity").loc["spawning_biomass_t"]
    last = fit.biomass.iloc[-1]
    assert status["estimate"] == pytest.approx(last["spawning_biomass_t"], rel=0.06)
    width = np.log(last["upper_t"] / last["lower_t"])
    assert np.log(status["upper"] / status["lower"]) == pytest.approx(width, rel=0.1)


def test_a_fits_risk_is_labelled_and_near_the_posteriors(herring, fit, posterior):
    table, sampled = fit.risk([0, 15_000]), posterior.risk([0, 15_000])
    assert (table["basis"][0], sampled["basis"][0]) == ("normal approximation", "posterior")
    assert_allclose(table["spawning_biomass_t"], sampled["spawning_biomass_t"], rtol=0.15)

    fit.save("fit")
    fishery = ["--taken", "SOG=winter:500", "--shares", "seine:0.5,gillnet:0.5"]
    done = herring("risk", "fit", "--catch", 9000, *fishery, "--out", "risk")
    assert (done.status, "normal approximation" in done.out) == (0, True), done.err
    same = fit.risk(9000, taken_t={"winter": 500}, shares={"seine": 0.5, "gillnet": 0.5})
    assert_allclose(pd.read_csv("risk/risk.csv")["lower_t"], same["lower_t"], rtol=1e-4)
