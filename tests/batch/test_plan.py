import tomllib

import pytest

import herring_jax as hj
from herring_jax.api.batch_plan import read_plan
from herring_jax.api.batches import list_runs
from herring_jax.model.library import model_path


def test_an_empty_plan_is_the_default_assessment():
    runs = list_runs({})
    assert len(runs) == 10
    assert set(runs["model"]) == {"easm-2", "nasm-3"}


def test_a_plan_is_the_product_of_its_lists():
    runs = list_runs(
        tomllib.loads("""
        data = ["bc1991", "bc1991-regions"]
        stocks = ["QCI", "HG", "SOG_N"]
        seed = [1, 2, 2]
        [overrides.base]
        [overrides.peels]
        last_year = [1988, 1989, 1990]
        models = "easm-1"
        seed = 0
        """)
    )
    assert runs.groupby("override").size().to_dict() == {"base": 3 * 2 * 2, "peels": 3 * 3}
    assert not runs.duplicated().any()
    assert set(runs.query("override == 'peels'")["model"]) == {"easm-1"}
    assert set(runs.query("data == 'bc1991'")["stock"]) == {"HG"}


def test_an_override_changes_only_its_keys_but_replaces_a_prior():
    plan = """
        stocks = "SOG"
        models = "easm-2"
        [overrides.mine]
        parameters.q.value.surface = 0.5
        "parameters.q.prior.sd" = 0.1
        parameters.natural_mortality.prior = { distribution = "uniform" }
        ages.error_by_year = { "1951-1971" = 2.0 }
    """
    (run,) = read_plan(tomllib.loads(plan))
    expected = hj.load_model("easm-2").to_dict() | {"name": "easm-2+mine"}
    expected["parameters"]["q"]["value"]["surface"] = 0.5
    expected["parameters"]["q"]["prior"]["sd"] = 0.1
    expected["parameters"]["natural_mortality"]["prior"] = {"distribution": "uniform"}
    expected["ages"]["error_by_year"] = {"1951-1971": 2.0}
    assert run.model.to_dict() == expected


def test_files_are_found_from_the_plans_folder(herring, tmp_path):
    assert herring("data", "export", "--stock", "CC", "--out", "study/tables").status == 0
    (tmp_path / "study/mine.toml").write_text(model_path("easm-1").read_text())
    (tmp_path / "study/plan.toml").write_text('models = "mine.toml"\n[data]\nold = ["tables"]')
    listed = herring("batch", "study/plan.toml", "--dry-run")
    assert listed.status == 0
    assert listed.out.splitlines()[2].split()[:4] == ["CC", "mine", "old", "base"]
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = ['easm-2']", "model is not a known key. Did you mean models?"),
        ("models = ['easm-9']", "neither a named model nor a file"),
        ("models = []", "models = [] is refused"),
        ("stocks = ['SOGG']", "stocks has SOGG, which is not in the data"),
        ("data = 'nowhere'", "nowhere"),
        ("seed = -1", "seed = -1 is refused"),
        ("method = 'mcmc'", "method = 'mcmc' is refused"),
        ("draws = 100", 'need method = "sample"'),
        ("[advice]\nharvest_rate = 20", "harvest rate is 20"),
        ("[advice]\ncutoff = 1", "Did you mean cutoff_t?"),
        ("[overrides.a]\nlast_yaer = 1990", "overrides.a.last_yaer is not a known key. Did you"),
        ("[overrides.a]\nlast_year = 'x'", "overrides.a.last_year = 'x' is refused"),
        ("[overrides.a]\nparameters.q.prior.sd = -1", "easm-2+a:\n  parameters.q.prior.sd = -1"),
        ("[[overrides]]\nseed = 1", "overrides = "),
        ("seed = ", "not valid TOML"),
        pytest.param(
            f"seed = {list(range(1000))}\nlast_year = {list(range(1000))}",
            "10,000,000 runs or more, and the limit is 10,000",
            id="too many runs",
        ),
    ],
)
def test_a_bad_plan_is_refused_before_anything_runs(herring, tmp_path, text, message):
    (tmp_path / "plan.toml").write_text(text)
    refused = herring("batch", "plan.toml")
    assert refused.status == 2
    assert "plan.toml" in refused.err and message in refused.err
    assert not (tmp_path / "runs").exists()


def test_a_list_too_long_to_hold_is_refused():
    with pytest.raises(hj.InputError, match="limit is 10,000"):
        list_runs({"seed": range(10**9)})
