"""What the releases promised.

Release d74f4da wrote fits.json, columns.json and the model files here. Release c766126, which has
all of that one's names and flags, wrote names.json, flags.json and named_fits.json.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from tests.release import surface

HERE = Path(__file__).parent
STORED = HERE.parent / "results" / "stored"
MODELS = sorted((HERE / "models").glob("*.toml"))


def released(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


def test_every_public_name_takes_the_arguments_that_it_took():
    now = surface.names() | {"Model.iscam": hj.load_model("iscam").iscam.mortality_nodes}
    for name, before in released("names").items():
        assert name in now
        if before is None:
            continue
        assert [each for each in now[name] if each in before] == before, name
        by_place = [each for each in before if "POSITIONAL" in each[1]]
        assert now[name][: len(by_place)] == by_place, name
        added = [each for each in now[name] if each not in before]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


def test_every_command_takes_the_flags_that_it_took():
    now = surface.flags()
    for command, before in released("flags").items():
        assert before.items() <= now[command].items(), command


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=() if path.stem in ("easm-2", "nasm-3") else pytest.mark.slow)
        for path in MODELS
    ],
    ids=lambda path: path.stem,
)
def test_a_released_model_file_gives_the_released_fit(path):
    for each in hj.fit(hj.load("bc1991", stocks=["CC", "SOG"]), path):
        before = released("fits")[each.label]
        assert float(each.estimates["objective"]) == pytest.approx(before["objective"], rel=1e-6)
        np.testing.assert_allclose(
            each.estimates["spawning_biomass_t"], before["spawning_biomass_t"], rtol=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({label.split()[1] for label in released("named_fits")}))
def test_a_named_model_gives_the_released_fit(name):
    tolerance = 1e-4 if name == "nasm-ss" else 1e-6
    for each in hj.fit(hj.load("bc1991", stocks=["CC", "SOG"]), name):
        before, found = released("named_fits")[each.label], each.estimates
        assert float(found["objective"]) == pytest.approx(before["objective"], rel=tolerance)
        every_fifth_year = found["spawning_biomass_t"][::5]
        np.testing.assert_allclose(every_fifth_year, before["spawning_biomass_t"], rtol=tolerance)


def assert_has_released_columns(kind, folder):
    """Each table of that kind of folder is there, with the released columns in their order."""
    tables = {name: v for name, v in released("columns").items() if name.startswith(f"{kind}/")}
    assert tables
    for name, before in tables.items():
        now = pd.read_csv(folder / Path(name).name, nrows=0).columns
        assert [column for column in now if column in before] == before, name


@pytest.mark.filterwarnings("ignore::herring_jax.errors.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["fit", "posterior", "diagnosis", "mse", "experiment"])
def test_a_released_run_opens_and_saves_every_table_again(kind, tmp_path):
    stored = STORED / f"format-1-{kind}"
    hj.open_run(stored).save(tmp_path)
    assert_has_released_columns(kind, tmp_path)
    for path in stored.glob("*.csv"):
        if path.stem not in ("risk", "loo"):  # These are of random numbers, or of arviz's version.
            before = pd.read_csv(path).dropna(axis="columns", how="all").select_dtypes("number")
            now = pd.read_csv(tmp_path / path.name)
            if path.stem == "reference_points":  # Those from long simulations are further rows.
                now = now[~now.quantity.str.startswith("simulated_")].reset_index()
            now = now[before.columns]
            pd.testing.assert_frame_equal(now, before, check_dtype=False, obj=path.name)


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        ("risk", ["risk", STORED / "format-1-posterior"]),
        ("export", ["data", "export", "--stock", "SOG"]),
        *((name, [name]) for name in ("spawn-index", "escapement", "recruits")),
    ],
)
def test_a_command_writes_the_released_columns(herring, tmp_path, kind, command):
    assert herring(*command, "--out", "out").status in (0, 3)
    assert_has_released_columns(kind, tmp_path / "out")


def test_released_input_tables_give_the_same_stock():
    (read,), built_in = hj.load(HERE / "tables"), hj.load("bc1991")["SOG"]
    for name in ("catch_t", "catch_n", "age_proportions", "index_t", "is_dive", "weight_g"):
        np.testing.assert_allclose(getattr(read, name), getattr(built_in, name), rtol=1e-9)
