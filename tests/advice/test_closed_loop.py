"""The closed loop on SOG. Up to eight years of it fit in the padding of the real data."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import herring_jax as hj
from herring_jax.advice import closed_loop
from herring_jax.advice import paths as draws
from herring_jax.advice.monitoring import Monitoring
from herring_jax.advice.projection import Noise

STICK = {"stick": {"kind": "hockey-stick", "rate": 0.2}}
CONTRACT = ["stock", "model", "rule", "p_above_limit", "p_above_upper", "aav", "mean_catch_t"]


def quick(posterior, rules=None, **options):
    return hj.mse(posterior, rules, **({"replicates": 6, "years": 5, "quick": True} | options))


def rows_of(result, rule):
    return result.paths.query("rule == @rule").drop(columns="rule").reset_index(drop=True)


@pytest.fixture(scope="module")
def refitted(posterior):
    """A closed loop, and the data and solution of each of its refits."""
    seen, again = [], closed_loop._Refits.again

    def recording(self, stock, last):
        seen.append((stock, again(self, stock, last)))
        return seen[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(closed_loop._Refits, "again", recording)
        return hj.mse(posterior, STICK, replicates=2, years=4), seen


def test_every_year_is_a_real_fit_to_the_data_so_far(refitted, posterior):
    result, seen = refitted
    paths = rows_of(result, "stick")
    assert [stock.years[-1] for stock, _ in seen] == [1992, 1993, 1994] * 2
    assert result.table[["refits", "failed_refits"]].values.tolist() == [[0, 0], [8, 0]]

    stock = seen[-1][0]
    assert_allclose(stock.catch_t[-3:].sum(axis=1), paths["catch_t"][4:7])
    for data, row in ((posterior.get().stock, 0), (stock, 7)):
        cold = hj.fit([data], "nasm-3")
        forecast_t = cold.advice()["model_forecast_t"][0]
        assert paths["forecast_t"][row] == pytest.approx(forecast_t, rel=1e-4)
        ramp = np.clip((forecast_t / cold.summary["unfished_biomass_t"][0] - 0.3) / 0.3, 0, 1)
        assert paths["quota_t"][row] == pytest.approx(0.2 * ramp * forecast_t, rel=1e-3)


def test_all_refits_have_one_shape(refitted):
    shapes = [jax.tree.map(np.shape, fitted.problem) for _, fitted in refitted[1]]
    assert len({str(jax.tree.flatten(each)) for each in shapes}) == 1


def test_a_failed_refit_is_counted_and_last_years_quota_stands(posterior, monkeypatch):
    again = closed_loop._Refits.again

    def failing(self, stock, last):
        fitted = again(self, stock, last)
        return replace(fitted, root=None) if stock.years[-1] == 1993 else fitted

    monkeypatch.setattr(closed_loop._Refits, "again", failing)
    with pytest.warns(hj.ConvergenceWarning, match="1 of 4 refits failed"):
        result = hj.mse(posterior, {"cutoff": {}}, replicates=1, years=4)
    paths = rows_of(result, "cutoff")
    assert paths["failed"].tolist() == [False, False, True, False]
    assert paths["quota_t"][1] == paths["quota_t"][2] != paths["quota_t"][3]
    assert result.table["converged"].tolist() == [True, False]


def test_a_full_fit_takes_over_when_the_short_one_fails(posterior, refitted, monkeypatch):
    monkeypatch.setattr(closed_loop, "refit", lambda problem, x, root: (x, root, False))
    paths = rows_of(hj.mse(posterior, STICK, replicates=1, years=2), "stick")
    assert not paths["failed"].any()
    assert_allclose(paths["forecast_t"], rows_of(refitted[0], "stick")["forecast_t"][:2], rtol=1e-4)


def test_simulated_data_scatter_about_the_truth_as_the_model_assumes(posterior):
    stock, (task, points) = posterior.get().stock, posterior._points(posterior.get())
    block = jax.device_get(draws.in_blocks(task.problem, points)[0])
    start = jax.tree.map(lambda leaf: leaf[0], block)
    now, monitoring = start.conditions, Monitoring(stock, task.model, start.conditions)

    def extended(catch_t, number):
        arguments = (now, start.state, Noise(*np.zeros(3)), np.array(catch_t))
        year = jax.device_get(closed_loop._step(*arguments)[1])
        return year, monitoring.extend(stock, now, year, np.array([7, number], np.uint32))

    year, seine = extended(9000.0, 0)[0], stock.fleets.index("seine")
    longer = [extended(9000.0, number)[1] for number in range(400)]
    errors = np.log([each.index_t[-1] / year.spawning_biomass_t for each in longer])
    assert abs(errors.mean()) < 0.05
    assert errors.std() == pytest.approx(0.3 / stock.index_weight[-1], rel=0.12)
    selected = year.numbers * now.selectivity[1]
    ages = np.array([each.age_proportions[-1, seine] for each in longer])
    assert_allclose(ages.mean(axis=0), selected / selected.sum(), atol=0.006)
    assert ages[:, 1].var() == pytest.approx(ages[:, 1].mean() * (1 - ages[:, 1].mean()) / 200, 0.3)
    closed = extended(0.0, 0)[1]
    assert np.isfinite(closed.age_proportions[-1, :, 0]).sum() == 1


def test_a_rule_that_never_fishes_defines_every_objective(posterior):
    never = {"never": {"kind": "minimum-escapement", "rate": 0.2, "escapement": "99 SB0"}}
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
    row = quick(posterior, {"all": {"kind": "constant-catch", "catch_t": 2e6}}).table.iloc[-1]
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
    assert "3 of 4 already done" in herring(*command).err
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
    assert_frame_equal(on_processes.paths, refitted[0].paths)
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
    ratio = rows_of(result, "stick")["forecast_t"] / rows_of(refitted[0], "stick")["forecast_t"]
    assert result.table["failed_refits"].sum() == 0
    assert ((ratio > 0.4) & (ratio < 2.5) & (ratio != 1)).all()
