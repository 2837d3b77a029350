from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.cbook import boxplot_stats

import herring_jax as hj
from herring_jax.simulation import estimation, ranking

# To 1998 the years pad to the same length as bc1991's, so these tests compile no new model.
SMALL = {"scenarios": 3, "models": ["easm-1", "easm-2"], "last_year": 1998, "workers": 0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("experiment")


@pytest.fixture(scope="module")
def experiment(folder):
    return hj.run_experiment(replicates=11, out=folder, **SMALL)


def test_bias_ratios_are_those_of_a_direct_fit(experiment):
    stock, truth = experiment.simulated(3, 11)
    found = hj.fit(stock, "easm-2").get().estimates
    ratios = {
        "spawning_biomass": found["spawning_biomass_t"] / truth["spawning_biomass_t"],
        "recruits": found["recruits"] / truth["numbers"].sel(age=2),
        "age_3": (found["numbers"] / truth["numbers"]).sel(age=3),
        "natural_mortality": found["natural_mortality"] / truth["natural_mortality"],
        "q": found["q"] / truth["q"].sel(year=slice(None, 1987)).mean(),
    }
    rows = experiment.deviations.query("model == 'easm-2' and replicate == 11").set_index(
        "quantity"
    )
    for name, ratio in ratios.items():
        assert rows.loc[name, "md"] == pytest.approx(np.log2(ratio.values).mean())
        assert rows.loc[name, "mad"] == pytest.approx(np.abs(np.log2(ratio.values)).mean())


def test_a_model_that_takes_half_the_spawn_for_all_of_it_ranks_last(experiment):
    best, worst = experiment.ranking.itertuples()
    assert (best.model, best.significant, best.n_converged) == ("easm-2", True, 11)
    assert worst.md < -0.4 and abs(best.md) < 0.2


def test_years_after_the_data_repeat_earlier_fishing(experiment):
    stock, _ = experiment.simulated(3, 1)
    fished = stock.catch_t > 0
    np.testing.assert_array_equal(fished[:41], hj.load()["HG"].catch_n > 0)
    np.testing.assert_array_equal(fished[41:], fished[29:36])
    np.testing.assert_array_equal(stock.is_dive, stock.years >= 1988)


def test_a_saved_experiment_reopens(experiment, folder):
    reopened = hj.open_run(folder)
    xr.testing.assert_equal(reopened.bias, experiment.bias)
    assert repr(reopened) == repr(experiment)
    assert reopened.simulated(3, 2)[0].to_dict() == experiment.simulated(3, 2)[0].to_dict()
    columns = pd.read_csv(folder / "ranking.csv").columns
    assert list(columns[:5]) == ["scenario", "model", "mad", "significant", "n_converged"]


def test_more_replicates_keep_the_finished_blocks(experiment, folder, tmp_path, monkeypatch):
    fitted, solve = [], estimation.solve_task
    monkeypatch.setattr(estimation, "solve_task", lambda *a: fitted.append(1) or solve(*a))
    (tmp_path / "jobs").symlink_to(folder / "jobs")
    longer = hj.run_experiment(replicates=12, out=tmp_path, **SMALL)
    assert len(fitted) == 2 * 2
    xr.testing.assert_equal(longer.bias.sel(replicate=slice(1, 11)), experiment.bias)


def test_failed_fits_and_jobs_are_counted_and_shown(herring, tmp_path, monkeypatch):
    solve = estimation.solve_task

    def unreliable(task, seed):
        if task.model.name == "easm-1":
            raise MemoryError("none left")
        return solve(task, seed)._replace(positive_definite=np.array(next(definite)))

    definite = iter([True, False])
    monkeypatch.setattr(estimation, "solve_task", unreliable)
    (tmp_path / "mine.toml").write_text('description = "<b>$low$ q"\n[q]\nmean = 0.8')
    options = "--scenario mine.toml --replicates 2 --model easm-1 --model easm-2 --last-year 1998"
    ended = herring("experiment", *options.split(), "--workers", 0)
    assert ended.status == 3
    assert "3 of 4 fits FAILED" in ended.out
    assert "easm-1, replicate 2: MemoryError: none left" in ended.err
    assert "easm-2, replicate 2: The Hessian is not positive definite" in ended.err

    result = hj.open_run("runs/experiment")
    assert result.ranking["n_converged"].tolist() == [1, 0]
    assert result.ranking["mad"][0] == pytest.approx(abs(result.bias[0, 1, 0, 0]).mean())
    assert result.bias.sel(replicate=2).isnull().all()
    assert "3 of 4 fits FAILED" in (tmp_path / "runs/experiment/report.html").read_text()


def test_significance_is_the_overlap_of_matplotlibs_notches():
    random = np.random.default_rng(0)
    samples = {
        name: random.normal(mean, 0.05, 50) for name, mean in [("c", 0.31), ("a", 0.2), ("b", 0.3)]
    }
    rows = pd.concat(pd.DataFrame({"model": name, "mad": mad}) for name, mad in samples.items())
    rows = rows.assign(scenario="1", quantity="spawning_biomass", md=0.0, converged=True)
    summary = ranking.summarise(rows.reset_index(drop=True))
    for row in summary.itertuples():
        (box,) = boxplot_stats(samples[row.model])
        assert (row.notch_lower, row.notch_upper) == pytest.approx((box["cilo"], box["cihi"]))
    ranked = ranking.rank(summary)
    assert ranked["model"].tolist() == ["a", "b", "c"]
    assert ranked["significant"].tolist() == [True, False, False]
    assert not ranking.rank(summary.assign(n_converged=2))["significant"].any()


def test_a_stock_with_only_dive_surveys_has_no_q_to_compare(experiment):
    stock, truth = experiment.simulated(3, 1)
    values = {name: each.values for name, each in truth.items()}
    dived = replace(stock, is_dive=np.ones(48, bool))
    ratios = estimation.bias_ratios(dived, values | {"q": 1.0}, values)
    assert (ratios[:4] == 0).all() and np.isnan(ratios[4]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scenario 7", "neither a file nor one of 1, 2, 3, 4, 5, 6"),
        ("--stock HG --stock CC", "one stock"),
        ("--basis-model nasm-3", "not an EASM"),
        ("--last-year 20003", "from 1000 to"),
        ("--last-year 3003", "at most 500"),
        ("--workers 1 --scheduler=", "Choose one"),
        ("--scenario dead.toml --last-year 1998", "no spawners are left"),
    ],
)
def test_bad_options_are_refused(herring, tmp_path, options, message):
    (tmp_path / "dead.toml").write_text(
        "[recruitment]\nricker_alpha = 0.5\n[natural_mortality]\nmean = 2"
    )
    refused = herring("experiment", *options.split())
    assert refused.status == 2 and message in refused.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_worker_processes_give_the_same_results(experiment):
    elsewhere = hj.run_experiment(replicates=2, **SMALL | {"workers": 2})
    xr.testing.assert_equal(elsewhere.bias, experiment.bias.sel(replicate=[1, 2]))
