"""Users' own components, from Python and from model files."""

import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln

import herring_jax as hj
from herring_jax import components as c
from herring_jax.assessment.same_equations import model_for_job, model_in_job
from herring_jax.assessment.solve import Task
from herring_jax.model.problem import Problem

SOG = hj.load("bc1991")["SOG"]
BUILT_IN = hj.load_model("nasm-rw").replace(
    {"index.likelihood": "student-t", "parameters.selectivity_deviations.fixed": True},
    name="built-in",
)
OWN = """
extends = "nasm-rw"
fleets.seine.selectivity = "parts:Ogive"
recruitment.curve = "parts.py:Saturating"
mortality.by_year = "parts:Drifting"
index.likelihood = "parts:Heavy(freedom=4)"
ages.likelihood = "parts:Counts"
parameters.selectivity_deviations.fixed = true
"""


@pytest.fixture(scope="module")
def own_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    shutil.copy(Path(__file__).with_name("parts.py"), folder)
    (folder / "own.toml").write_text(OWN)
    return folder / "own.toml"


@pytest.mark.slow
def test_restated_components_give_the_built_in_density_and_gradient(own_file):
    built_in, start = hj.objective(SOG, BUILT_IN)
    p = {k: v + np.random.default_rng(0).normal(0, 0.1, v.shape) for k, v in start.items()}
    q = dict(p, logit_saturating_h=p["logit_steepness"])
    for theirs, ours in {"selectivity_a50": "a50", "log_selectivity_slope": "slope"}.items():
        q[theirs], q[theirs.replace(ours, f"ogive_{ours}")] = p[theirs][::2], p[theirs][1:2]
    ours, slope = jax.jit(jax.value_and_grad(hj.objective(SOG, own_file)))(q)
    terms = jax.jit(built_in.terms)(p)
    assert set(hj.objective(SOG, own_file).start) == set(q) - {"logit_steepness"}

    seen = Problem.build(SOG, BUILT_IN).observed
    counts = (seen.proportions * seen.sample_size[:, None]).swapaxes(1, 2)[seen.has_ages]
    arrangements = (gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)).sum()
    assert ours == pytest.approx(float(sum(terms.values())) - arrangements, abs=1e-6)
    expected = jax.jit(jax.grad(built_in))(p)
    for name in ("log_recruits", "log_yearly_mortality"):
        assert_allclose(slope[name], expected[name], atol=1e-8)


def test_the_objective_maps_over_named_parameters():
    log_density, start = hj.objective(SOG, "easm-2")
    many = jax.tree.map(lambda value: np.stack([value, value + 0.01]), start)
    found, one = jax.jit(jax.vmap(log_density))(many), jax.jit(log_density)(start)
    assert found[0] == pytest.approx(float(one)) and abs(found[1] - one) > 0.1
    assert log_density.labels["log_q"].tolist() == ["q[surface]"]
    with pytest.raises(hj.InputError, match="need log_natural_mortality"):
        log_density({})


def test_a_likelihood_and_a_curve_need_no_code_for_draws_or_equilibria(own_file):
    classes = hj.load_model(own_file).classes
    chances = np.array([0.01, 0.2, 0.5, 0.9, 0.999])
    errors = classes["parts:Heavy"](4.0).error(None, stats.norm.ppf(chances), jnp.array(0.3))
    assert_allclose(errors, stats.t.ppf(chances, 4, 0, 0.3), rtol=0.01, atol=1e-3)

    p = type("Values", (), {"h": 0.7, "steepness": 0.7})
    settled = jax.vmap(lambda ratio: classes["parts:Saturating"]().equilibrium(p, ratio))
    ratios = np.array([0.05, 0.3, 0.6, 1.0])
    assert_allclose(settled(ratios), np.maximum(c.BevertonHolt().equilibrium(p, ratios), 0))


def test_an_ar1_process_has_the_density_of_its_covariance_matrix():
    model = hj.load_model("nasm-1").replace({"recruitment.by_year": "ar1"})
    log_density, p = hj.objective(SOG, model)
    p["log_recruits"] += np.random.default_rng(1).normal(size=41)
    covariance = 0.8**2 * 0.5 ** abs(np.subtract.outer(range(41), range(41)))
    mean = np.full(41, p["log_mean_recruitment"] - 0.8**2 / 2)
    expected = stats.multivariate_normal(mean, covariance).logpdf(p["log_recruits"])
    assert jax.jit(log_density.terms)(p)["recruitment"] == pytest.approx(expected)


SHIFT = [0.0]


class Shifted(c.Selectivity):
    def curve(self, p, fish):
        return jax.nn.sigmoid(fish.age - 3 - SHIFT[0])


class Steeper(c.BevertonHolt):
    def equilibrium(self, p, spawning_ratio):
        return spawning_ratio + SHIFT[0]


class Wandering(c.RandomWalk):
    def draw(self, p, past, noise):
        return past.level + noise + SHIFT[0]


class Noisier(c.SeriesLikelihood):
    def draw(self, p, key, sd):
        return sd + SHIFT[0]


@pytest.mark.parametrize(
    "change",
    [
        {"fleets.seine.selectivity": Shifted},
        {"recruitment.curve": Steeper},
        {"mortality.by_year": Wandering},
        {"index.likelihood": Noisier},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_in_what_a_component_uses_is_never_taken_for_the_old_code(change, monkeypatch):
    model = hj.load_model("nasm-rw").replace(change)
    sent = model_for_job(model, SOG)
    assert model_in_job(sent, SOG).code == model.code
    monkeypatch.setitem(globals(), "SHIFT", [1.0])
    with pytest.raises(hj.InputError, match="other equations in the worker"):
        model_in_job(sent, SOG)


@pytest.mark.slow
def test_a_fit_follows_an_edit_and_a_saved_one_refuses_it(monkeypatch, tmp_path):
    model = hj.load_model("easm-2").replace({"fleets.seine.selectivity": Shifted})
    before = hj.fit(SOG, model)
    saved = hj.open_run(before.save(tmp_path))
    Task.of(saved.get())
    monkeypatch.setitem(globals(), "SHIFT", [0.1])
    with pytest.raises(hj.InputError, match="has changed since"):
        Task.of(saved.get())
    assert abs(hj.fit(SOG, model).summary.objective - before.summary.objective).item() > 0.1


def test_an_edited_file_is_read_again(tmp_path):
    (tmp_path / "m.toml").write_text('extends = "nasm-1"\nfleets.seine.selectivity = "edited:S"')
    text = "import herring_jax as hj\nclass S(hj.components.Logistic):\n    level = {}\n"
    for level in (1, 2):
        (tmp_path / "edited.py").write_text(text.format(level))
        assert hj.load_model(tmp_path / "m.toml").classes["edited:S"].level == level


class WrongShape(c.Selectivity):
    def curve(self, p, fish):
        return fish.age[:, 0] / 10


class NoPrior(c.Selectivity):
    peak = c.Parameter(5.0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fleets.seine.selectivity": WrongShape}, ["WrongShape failed", "not (age, year)"]),
        ({"fleets.seine.selectivity": NoPrior}, ["selectivity_no_prior_peak.prior is missing"]),
        ({"recruitment.curve": Shifted}, ["recruitment.curve", "is no RecruitmentCurve"]),
        ({"fleets.seine.selectivity": "nowhere:Dome"}, ["nowhere cannot be imported"]),
        ({"fleets.seine.selectivity": "json:loads"}, ["json has no component called loads"]),
        ({"fleets.seine.selectivity": "json:X(print(1))"}, ["options", "cannot be read"]),
    ],
)
def test_a_faulty_component_is_refused_by_name(changes, words):
    with pytest.raises(hj.InputError) as refusal:
        hj.fit(SOG, hj.load_model("nasm-1").replace(changes))
    assert all(word in str(refusal.value) for word in words), refusal.value


def test_a_component_can_be_swapped_back_out(own_file):
    back = hj.load_model(own_file).replace({"fleets.seine.selectivity": "logistic"})
    assert "parts:Ogive" not in back.code and "selectivity_ogive_a50" not in back.parameters


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::herring_jax.errors.ConvergenceWarning")
def test_own_parts_work_everywhere_and_their_run_opens_without_them(own_file, tmp_path):
    own_file.write_text(OWN + 'terms.belief = "parts:Belief(year=1990, tonnes=90000)"')
    fit = hj.diagnose(
        SOG, own_file, peels=2, hindcasts=0, jitters=0, profiles=(), bootstraps=0, self_tests=2
    )
    assert fit.converged and fit.self_test.converged.all() and "belief" in set(fit.objective.term)
    at_1990 = fit.biomass.query("year == 1990").spawning_biomass_t.item()
    assert at_1990 == pytest.approx(90_000, rel=0.01)
    peeled = fit.retrospective.query("peel == 2 and year == 1989").iloc[0]
    assert peeled.converged and peeled.upper_t / peeled.lower_t > 1.3  # The belief is peeled off.

    plan = {"stocks": "SOG", "models": str(own_file), "reports": False}
    summary = hj.run_batch(plan, tmp_path / "batch", workers=1)
    assert summary.objective.item() == pytest.approx(fit.summary.objective.item())

    posterior = hj.sample(SOG, own_file, chains=2, draws=100)
    assert posterior.risk([0, 40_000]).p_below_cutoff.diff().iloc[1] > 0.1
    assert 0 < posterior.reference_points().set_index("quantity").estimate["umsy"] < 1
    loop = hj.mse(posterior, {"cutoff": {"rate": 0.2}}, replicates=2, years=2)
    assert loop.table.refits.sum() == 4 and not loop.table.failed_refits.any()

    run = posterior.save(tmp_path / "run")
    script = (
        "import sys, herring_jax as hj; run = hj.open_run(sys.argv[1]); run.advice(); "
        "run.report(sys.argv[1] + '-report', figures='none'); assert 'parts' not in sys.modules; "
        "run.risk([1000])"
    )
    done = subprocess.run([sys.executable, "-c", script, run], capture_output=True, text=True)
    assert "InputError" in done.stderr and "never runs code that it names" in done.stderr
