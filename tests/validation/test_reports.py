"""Our fits against the reports' tables. A fit that does not converge has no figures, and fails."""

from pathlib import Path

import pytest
import reproduce_experiment
import reproduce_fu2004 as fu
import reproduce_haist1992 as haist
import reproduce_schweigert2004 as schweigert
from reconstruction import agreement

import herring_jax as hj

pytestmark = pytest.mark.slow

RELEASED_NASM_3 = Path(__file__).parents[1] / "release" / "models" / "nasm-3.toml"


def test_the_1992_model_agrees_in_six_of_seven_regions():
    fit = haist.fit_regions("easm-1992")
    found = haist.compare(fit)
    assert fit.converged
    assert ((found["m"] - found["published_m"]).abs() <= 0.06).sum() >= 6
    assert (found["correlation"] >= 0.98).sum() >= 6
    assert (found["distance"] <= 0.15).sum() >= 6


def test_easm_2004_agrees_with_schweigert(dfo_files):
    found = schweigert.compare(schweigert.fit_stocks(dfo_files, "easm-2004"))
    assert (found["correlation"] >= 0.95).sum() == 5
    assert (found["distance"] <= 0.20).sum() >= 4
    sog = found.loc["SOG"]
    assert sog["m"] == pytest.approx(sog["published_m"], abs=0.03)
    assert sog["q"] == pytest.approx(sog["published_q"], abs=0.1)


def distances_from_fu_et_al(dfo_files, model):
    fit = hj.fit(fu.load_stocks(dfo_files), fu.weighted(model))
    assert fit.converged
    return agreement(fu.biomass_beside(fit))["distance"]


@pytest.mark.parametrize(
    ("model", "stocks"),
    [("easm-1", ["HG", "PRD", "CC", "SOG", "WCVI"]), (RELEASED_NASM_3, ["SOG", "WCVI"])],
    ids=["easm-1", "released-nasm-3"],
)
def test_reconstructions_agree_with_fu_et_al(dfo_files, model, stocks):
    assert (distances_from_fu_et_al(dfo_files, model)[stocks] <= 0.15).all()


def test_nasm_3_is_as_far_from_fu_et_al_as_the_docs_say(dfo_files):
    """Its flat prior on fishing raises biomass: nearer theirs in the north, and further in SOG."""
    documented = {"HG": 0.220, "PRD": 0.190, "CC": 0.152, "SOG": 0.178, "WCVI": 0.087}
    found = distances_from_fu_et_al(dfo_files, "nasm-3").to_dict()
    assert found == pytest.approx(documented, abs=0.005)


def test_a_short_experiment_converges_and_resembles_table_1():
    experiment = hj.run_experiment(replicates=3, workers=0)
    both = reproduce_experiment.beside_table_1(experiment.ranking)
    assert len(both) == 36
    assert both["n_converged"].sum() >= 0.99 * both["n_fits"].sum()
    assert both["mad"].corr(both["mad_published"]) > 0.5
