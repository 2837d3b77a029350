"""The manual's new families, which live outside the package."""

import ast
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.data.stocks import landed_t
from tests.test_manual import blocks

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "delay_difference.py"
SOG = hj.load("bc1991")["SOG"]
(_, PRINTED), (_, USE), (_, MODEL_FILE), (_, WITH_AGES) = blocks("docs/new-family.md")


@pytest.fixture
def model_file(tmp_path, monkeypatch):
    shutil.copy(EXAMPLE, tmp_path)
    (tmp_path / "delay.toml").write_text(MODEL_FILE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "delay.toml"
    sys.modules.pop("delay_difference", None)


def test_the_manual_prints_the_file_and_it_imports_only_public_names():
    assert EXAMPLE.read_text() == PRINTED
    nodes = list(ast.walk(ast.parse(PRINTED)))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    assert not [name for name in modules if name.startswith("herring_jax.")]
    used = [n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.value, ast.Name)]
    assert {node.attr for node in used if node.value.id == "c"} <= set(hj.components.__all__)


def test_its_history_follows_a_plain_loop(model_file):
    log_density, p = hj.objective(SOG, model_file)
    p["log_recruits"] += np.random.default_rng(0).normal(0, 0.3, len(SOG.years))
    found = jax.jit(log_density.quantities)(p)

    def line(weight_t):
        return np.polyfit(weight_t[1:-1], weight_t[2:], 1)

    survival, weight_t = np.exp(-0.45), SOG.weight_g / 1e6
    unfished_recruits, usual_t = np.exp(p["log_unfished_recruitment"]), weight_t.mean(axis=0)
    fish = biomass_t = 0.0
    for _ in range(200):
        fish, biomass_t = fish + unfished_recruits, biomass_t + unfished_recruits * usual_t[1]
        fish, biomass_t = survival * fish, survival * line(usual_t) @ [biomass_t, fish]
    fish, biomass_t, spawners_t = 0.7 * fish, 0.7 * biomass_t, []
    catches_t = landed_t(SOG).sum(axis=1)
    for recruits, own_t, catch_t in zip(
        np.exp(p["log_recruits"]), weight_t, catches_t, strict=True
    ):
        fish, biomass_t = fish + recruits, biomass_t + recruits * own_t[1]
        rate = catch_t / (survival * biomass_t)
        left = survival * (1 - min(rate, 0.9) - 0.09 * np.tanh(max(rate - 0.9, 0) / 0.09))
        spawners_t.append(left * biomass_t)
        fish, biomass_t = left * fish, left * line(own_t) @ [biomass_t, fish]
    assert_allclose(found["spawning_biomass_t"], spawners_t, rtol=1e-9)


@pytest.mark.slow
def test_it_fits_samples_forecasts_runs_in_the_closed_loop_and_reopens(model_file, herring):
    names = {"__name__": __name__}
    exec(USE, names)
    fit, posterior, loop, again = (names[name] for name in ("fit", "posterior", "loop", "again"))
    assert fit.converged and posterior.converged and fit.decision.harvest_t.item() > 0
    points = names["points"].set_index("quantity").estimate
    assert 0 < points["bmsy_t"] < points["sb0_t"] and 0 < points["umsy"] < 1
    assert loop.table.refits.sum() == 12 and not loop.table.failed_refits.any()
    assert again.risk([0, 30_000]).equals(posterior.risk([0, 30_000]))

    arguments = ["--stock", "SOG", "--model", model_file, "--no-backtest", "--out", "run"]
    assert herring("assess", *arguments).status == 0
    objective = hj.open_run("run").summary.objective.item()
    assert objective == pytest.approx(fit.summary.objective.item())

    exec(WITH_AGES, names)
    estimates = names["mid_year"].get().estimates
    assert names["mid_year"].converged
    assert_allclose(estimates["catch_predicted"], estimates["catch_observed"], rtol=1e-6)
