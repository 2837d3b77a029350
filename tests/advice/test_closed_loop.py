"""The closed loop on SOG. Up to eight years of it fit in the padding of the real data."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import herring_jax as hj
from herring_jax.advice import estimator
from herring_jax.advice.monitoring import Seen, with_data
from herring_jax.advice.operating import Truth, with_future_covariates
from herring_jax.advice.projection import Noise, sample_year, step
from herring_jax.advice.replicates import monitoring_of
from herring_jax.assessment.solve import Task
from herring_jax.dynamics.season import Season
from herring_jax.model.age_structured import _with_rest_from_spawners

STICK = {"stick": {"kind": "hockey-stick", "rate": 0.2}}
TINY = {"replicates": 1, "years": 4}
CONTRACT = ["stock", "model", "rule", "p_above_limit", "p_above_upper", "aav", "mean_catch_t"]


def quick(posterior, rules=None, **options):
    return hj.mse(posterior, rules, **({"replicates": 6, "years": 5, "quick": True} | options))


def rows_of(result, rule):
    return result.paths.query("rule == @rule").drop(columns="rule").reset_index(drop=True)


@pytest.fixture(scope="module")
def refitted(posterior):
    return hj.mse(posterior, STICK, replicates=2, years=4)


def test_every_year_is_a_real_fit_to_the_data_so_far(refitted):
    paths, stock = rows_of(refitted, "stick"), refitted.simulated("stick", 2)
    assert refitted.table[["refits", "failed_refits"]].values.tolist() == [[0, 0], [8, 0]]
    assert_allclose(np.nansum(stock.catch_t[-4:], axis=1), paths["catch_t"][4:])
    assert_allclose(stock.index_t[-4:], paths["index"][4:])
    for row in (4, 7):
        cold = hj.fit([stock.between(last_year=paths["year"][row] - 1)], "nasm-3")
        forecast_t = cold.advice()["model_forecast_t"][0]
        assert paths["forecast_t"][row] == pytest.approx(forecast_t, rel=1e-4)
        ramp = np.clip((forecast_t / cold.summary["unfished_biomass_t"][0] - 0.3) / 0.3, 0, 1)
        assert paths["quota_t"][row] == pytest.approx(0.2 * ramp * forecast_t, rel=1e-3)


@pytest.mark.parametrize("by", ["nasm-3", pytest.param("combined", marks=pytest.mark.slow)])
def test_a_replicates_quota_is_that_of_assess_on_its_data(posterior, by):
    mine = hj.Procedure(by, STICK["stick"] | {"upper": "1.5 SB0", "last_weight": 0.3}, name="mine")
    result = hj.mse(posterior, procedures=mine, replicates=1, years=3)
    last = rows_of(result, "mine").iloc[-1]
    data = result.simulated("mine", 1).between(last_year=last["year"] - 1)
    options = {"backtest": 0} if mine.is_one_model else {}
    decision = hj.assess(data, procedure=mine, seed=posterior.seed, **options).decision.iloc[0]
    assert last["quota_t"] == pytest.approx(decision["harvest_t"], rel=1e-3)
    assert last["quota_t"] > 0
    assert result.procedures["mine"].test_on("SOG", 1991)["replicates"] == 1


def test_effects_have_the_same_sizes_in_the_true_stock_and_in_its_refits(posterior):
    real, years = posterior.get().stock, 6
    seals = {"seals": np.linspace(-1, 1, len(real.years)), "heat": np.cos(real.years)}
    stock = replace(real, covariates=seals, covariates_ahead={"seals": np.array([2, np.nan, 3])})
    courses = {
        "block": {"years": "1986-1993"},
        "given": {"covariate": "seals"},
        "lagged": {"covariate": "heat", "lag": 2},
    }
    rates = {"mortality": {}, "recruitment": {}, "selectivity": {"fleet": "seine"}}
    effects = {
        f"effects.{on}-{name}": {"on": on} | whose | course
        for on, whose in (rates | {"q": {"survey": "dive"}}).items()
        for name, course in courses.items()
    }
    task = Task.build(stock, hj.load_model("nasm-3").replace(effects))
    truth = Truth(task, task.problem.start()[None], np.arange(1), years, 0, 1, True)
    true_sizes, monitoring = truth.start.conditions.effect_sizes[0], monitoring_of(truth)
    assert true_sizes[:2, :years].tolist() == [[1, 1, 0, 0, 0, 0], [2, 2, 3, 3, 3, 3]]
    for count in range(1, years):
        shapes = (count, 3), (count, 3, len(stock.ages)), (count, 1)
        longer = with_data(monitoring.planned, len(stock.years), Seen(*map(np.ones, shapes)))
        observed = Task.build(longer, task.model).problem.observed
        simulated = observed.effect_sizes[:, len(stock.years) :][:, :count]
        assert_allclose(simulated, true_sizes[:, :count])
        assert_allclose(observed.effect_sizes_ahead[:, 0], true_sizes[:, count])


def test_a_covariates_future_is_read_for_its_own_stock_and_years(posterior):
    real = posterior.get().stock
    stock = replace(real, covariates={"seals": np.ones(len(real.years))})
    rows = {"stock": ["SOG", "SOG", "HG"], "year": [1991, 1993, 1992], "value": [7, 2, 9]}
    table = pd.DataFrame(rows | {"name": "Seals"})
    (found,) = with_future_covariates([stock], table)
    assert found.future_covariate("seals", 3, 5).tolist() == [1, 2, 2]
    with pytest.raises(hj.InputError, match="no covariate 'seal'"):
        with_future_covariates([stock], table.assign(name="seal"))
    with pytest.raises(hj.InputError, match="no row for SOG after 1991"):
        with_future_covariates([stock], table[:1])


def test_each_stress_does_what_it_says(posterior):
    result = quick(posterior, {"cutoff": {}}, stress="all", years=7, forecast_sd=0)
    paths = dict(list(rows_of(result, "cutoff").set_index(["replicate", "year"]).groupby("stress")))
    plain, over = paths["none"], paths["over-quota=0.2"]
    assert_allclose(over["catch_t"], 1.2 * over["quota_t"], rtol=1e-6)
    drift = paths["q-drift=0.03"]["forecast_t"] / plain["forecast_t"]
    assert_allclose(drift.xs(1993, level="year"), 1.03)
    missed = paths["missed-survey=0.33"]["forecast_t"].unstack()
    assert (missed.diff(axis=1) == 0).all().tolist() == [0, 1, 0, 0, 1, 0, 0]
    unfished = rows_of(result, "no-fishing").pivot(index=["replicate", "year"], columns="stress")
    spawners_t = unfished["spawning_biomass_t"]
    for name in ("higher-m=0.2", "poor-recruitment=0.5"):
        assert (spawners_t[name] < spawners_t["none"]).all()
    assert spawners_t["q-drift=0.03"].equals(spawners_t["none"])


def test_a_stress_on_the_survey_reaches_the_simulated_data(posterior):
    stress = "q-drift=0.1+missed-survey=0.5"
    result = hj.mse(posterior, {"watch": {"kind": "cutoff", "rate": 0}}, stress=stress, **TINY)
    plain, stressed = (result.simulated("watch", 1, stress=each) for each in ("none", stress))
    assert_allclose(stressed.index_t[-4:] / plain.index_t[-4:], [np.nan, 1.1**2, np.nan, 1.1**4])


def test_a_failed_refit_is_counted_and_last_years_quota_stands(posterior, monkeypatch):
    refits = estimator._refits

    def failing(tasks, lasts, seed):
        if tasks[0].stock.years[-1] != 1993:
            return refits(tasks, lasts, seed)
        failed = replace(lasts[0].last_converged, converged=False)
        return [estimator._after_search(tasks[0], failed, lasts[0])]

    monkeypatch.setattr(estimator, "_refits", failing)
    with pytest.warns(hj.ConvergenceWarning, match="1 of 4 refits failed"):
        result = hj.mse(posterior, {"cutoff": {}}, replicates=1, years=4)
    paths = rows_of(result, "cutoff")
    assert paths["failed"].tolist() == [False, False, True, False]
    assert paths["quota_t"][1] == paths["quota_t"][2] != paths["quota_t"][3]
    assert result.table["converged"].tolist() == [True, False]


def test_a_full_fit_takes_over_when_the_short_one_fails(posterior, refitted, monkeypatch):
    monkeypatch.setattr(estimator, "_DESCENTS", 0)
    paths = rows_of(hj.mse(posterior, STICK, replicates=1, years=4), "stick")
    assert not paths["failed"].any()
    assert_allclose(paths["forecast_t"], rows_of(refitted, "stick")["forecast_t"][:4], rtol=1e-4)


def test_simulated_data_scatter_about_the_truth_as_the_model_assumes(posterior):
    stock, alike = posterior.get().stock, {"replicates": 400, "years": 1}
    result = hj.mse(posterior, {"fished": {"kind": "cutoff"}}, **alike)
    paths = rows_of(result, "fished")
    errors = np.log(paths["index"] / paths["spawning_biomass_t"])
    assert abs(errors.mean()) < 0.05
    assert errors.std() == pytest.approx(0.3 / stock.index_weight[-1], rel=0.12)
    assert np.isfinite(result.simulated("fished", 1).age_proportions[-1, :, 0]).sum() == 3
    closed = hj.mse(posterior, {"cutoff": {"rate": 0}}, replicates=1, years=1)
    assert np.isfinite(closed.simulated("cutoff", 1).age_proportions[-1, :, 0]).sum() == 1


def test_simulated_ages_are_a_sample_of_the_fish_that_a_fleet_selects(posterior):
    task, points = posterior._points(posterior.get())
    truth = Truth(task, points[:1], np.arange(1), 1, 0, 1, True)
    (block,) = truth.blocks(1)
    now, state = jax.tree.map(
        lambda leaf: jnp.asarray(leaf[0]), (block.replicates.conditions, block.state)
    )
    design = jax.tree.map(lambda leaf: leaf[0], monitoring_of(truth).designs())

    @jax.jit
    def drawn(keys):
        year = step(now, state, Noise(*np.zeros(3)), np.array(9000.0))[1]
        return year.numbers, jax.vmap(lambda key: sample_year(now, year, design, key))(keys)["ages"]

    numbers, ages = drawn(jax.random.split(jax.random.key(0), 400))
    selected, ages = numbers * now.selectivity[1], np.asarray(ages[:, 1])
    assert_allclose(ages.mean(axis=0), selected / selected.sum(), atol=0.006)
    assert ages[:, 1].var() == pytest.approx(ages[:, 1].mean() * (1 - ages[:, 1].mean()) / 200, 0.3)


def test_a_rule_that_never_fishes_defines_every_objective(posterior):
    never = {"never": {"kind": "minimum-escapement", "rate": 0.2, "escapement": "900000 t"}}
    result = quick(posterior, never)
    table = result.table.set_index("rule")
    assert table.loc["never", ["aav", "aav_se", "mean_catch_t", "next_catch_t"]].tolist() == [0] * 4
    assert table.loc["never", CONTRACT[3:]].equals(table.loc["no-fishing", CONTRACT[3:]])


def test_rules_share_their_random_numbers_and_a_function_equals_its_table(posterior):
    def mine(status):
        return max(0, min(0.2 * status.forecast_t, status.forecast_t - status.cutoff_t))

    result = quick(posterior, {"cutoff": {}, "mine": mine})
    assert_frame_equal(rows_of(result, "mine"), rows_of(result, "cutoff"))
    fished, unfished = rows_of(result, "cutoff"), rows_of(result, "no-fishing")
    first = fished["year"] == 1992
    assert_allclose(fished["prefishery_biomass_t"][first], unfished["prefishery_biomass_t"][first])
    has_fished = fished.groupby("replicate")["catch_t"].cumsum() > 0
    assert has_fished.mean() > 0.8
    assert (fished["spawning_biomass_t"] < unfished["spawning_biomass_t"]).equals(has_fished)
    fewer = quick(posterior, {"cutoff": {}}, replicates=2)
    assert_frame_equal(rows_of(fewer, "cutoff"), fished.query("replicate <= 2"))


def test_quick_mode_has_the_error_that_was_asked_for_and_says_what_it_is(posterior):
    watch, size = {"watch": {"kind": "cutoff", "rate": 0}}, {"replicates": 40, "years": 10}
    exact = quick(posterior, watch, forecast_sd=0, **size)
    result = quick(posterior, watch, forecast_sd=0.2, forecast_correlation=0.6, **size)
    ratio = rows_of(result, "watch")["forecast_t"] / rows_of(exact, "watch")["forecast_t"]
    errors = np.log(ratio).to_numpy().reshape(40, 10)
    assert errors.std() == pytest.approx(0.2, rel=0.15)
    lagged = np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1]
    assert lagged == pytest.approx(0.6, abs=0.12)
    # Even an exact assessment cannot foresee the year's M.
    assert exact.table["forecast_sd"].iloc[-1] > 0.05
    row = result.table.iloc[-1]
    assert row["refits"] == 0
    assert row["assessment"].startswith("quick")
    assert "quick" in repr(result)


def test_a_huge_constant_catch_is_reported_as_a_shortfall(posterior):
    row = quick(posterior, {"all": {"kind": "constant-catch", "catch_t": 9e5}}).table.iloc[-1]
    assert (row["p_shortfall"], row["p_above_limit"], row["replicates"]) == (1, 0, 6)
    assert 0 < row["mean_catch_t"] < 2e5


def test_weights_share_out_the_replicates(posterior):
    assessment = posterior.get()
    model = assessment.model.replace({"parameters.recruitment_sd.value": 0.2}, name="calm")
    other = replace(posterior, assessments=(replace(assessment, model=model),))
    both = quick([posterior, other], STICK, replicates=8, weights={"nasm-3": 3, "calm": 1})
    assert both.table["model"].unique().tolist() == ["weighted"]
    counts = both.paths.groupby("draw_from")["replicate"].nunique().to_dict()
    assert counts == {"nasm-3": 6, "calm": 2}
    assert quick([posterior, other], STICK).table["model"].unique().tolist() == ["nasm-3", "calm"]
    with pytest.raises(hj.InputError, match="weight for each model"):
        quick([posterior, other], weights={"calm": 1})
    with pytest.raises(hj.InputError, match="would get none"):
        quick([posterior, other], weights={"calm": 1, "nasm-3": 99})
    with pytest.raises(hj.InputError, match="Two of the posteriors"):
        quick([posterior, posterior])


def test_the_command_writes_the_table_resumes_and_reopens(herring, saved, tmp_path):
    command = ("mse", saved, "--replicates", 1, "--years", 2, "--out", "loop")
    done = herring(*command)
    assert done.status == 0, done.err
    assert "6 of 6 refits converged" in done.out
    table = pd.read_csv("loop/mse.csv")
    assert list(table.columns[:7]) == CONTRACT
    assert table["rule"][0] == "no-fishing"
    assert table[CONTRACT].notna().all().all()

    min((tmp_path / "loop" / "jobs").iterdir()).unlink()
    assert "2 of 3 already done" in herring(*command).err
    assert_frame_equal(pd.read_csv("loop/mse.csv"), table)
    assert_allclose(hj.open_run("loop").table[CONTRACT[3:]], table[CONTRACT[3:]])
    assert (tmp_path / "loop" / "report.html").read_text(encoding="utf-8").count("<img") == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rules", "absent.toml"], "cannot be read"),
        (["--weight", "nasm-3"], "no number"),
        (["--forecast-sd", 0.2], "--quick only"),
        (["--quick", "--estimation-model", "easm-2"], "refits no"),
        (["--future", "bright"], "recent or average"),
        (["--upper", "1988-2007"], "within the data"),
        (["--model", "easm-2"], "Choose from nasm-3"),
    ],
)
def test_the_command_refuses_bad_input(herring, saved, tmp_path, options, message):
    done = herring("mse", saved, *options)
    assert (done.status, message in done.err) == (2, True), done.err
    assert not (tmp_path / "runs").exists()


def test_it_will_not_write_over_the_posterior(herring, saved):
    done = herring("mse", saved, "--quick", "--out", saved)
    assert (done.status, "holds a run" in done.err) == (2, True)


def test_a_failed_posterior_warns_and_is_marked(short_chains):
    with pytest.warns(hj.ConvergenceWarning, match="posterior of SOG nasm-3"):
        result = quick(short_chains, STICK)
    assert not result.table["converged"].any()
    assert "NOT CONVERGED" in result.plot_trade_off().get_suptitle()


@pytest.mark.slow
def test_results_are_the_same_on_processes_and_on_dask(posterior, refitted):
    distributed = pytest.importorskip("distributed")
    on_processes = hj.mse(posterior, STICK, replicates=2, years=4, workers=1)
    assert_frame_equal(on_processes.paths, refitted.paths)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_frame_equal(quick(posterior, scheduler=client).paths, quick(posterior).paths)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"), [("easm-2", {}), ("nasm-3", {"parameters.mortality_sd.fixed": False})]
)
def test_another_estimation_model(posterior, refitted, name, changes):
    model = hj.load_model(name).replace(changes)
    result = hj.mse(posterior, STICK, replicates=2, years=4, estimation_model=model)
    ratio = rows_of(result, "stick")["forecast_t"] / rows_of(refitted, "stick")["forecast_t"]
    assert result.table["failed_refits"].sum() == 0
    assert (ratio != 1).all()
    if changes:  # The loop holds that SD, which a fresh fit would estimate again.
        assert ratio.between(0.4, 2.5).all()
        return
    for row in rows_of(result, "stick").itertuples():
        data = result.simulated("stick", row.replicate).between(last_year=row.year - 1)
        cold = hj.fit([data], model).advice()["model_forecast_t"][0]
        assert row.forecast_t == pytest.approx(cold, rel=1e-4)


def test_a_catch_beyond_the_fleets_reach_leaves_no_fewer_than_no_fish():
    """Fish that spawn before the year's end die on afterwards, as in SISCAH."""
    at_spawning, at_end = np.full((2, 1), 0.6), np.full((2, 1), 0.5)
    season = Season(at_end, at_spawning, at_spawning, at_spawning, at_spawning, at_end[None])
    after, taken_t = _with_rest_from_spawners(season, np.array([50.0, 50.0]), 57.0, 0.0)
    assert taken_t == 57
    assert_allclose(after.spawners, 0.05 * at_spawning)
    assert_allclose(after.survival, 0.05 * at_end)
