from dataclasses import replace

import numpy as np
import pytest

import herring_jax as hj
from herring_jax.inference.check import Check

OF_A_FIT = (
    "age_fit age_residuals biomass catch_fit compare_models data_coverage exploitation index_fit "
    "mortality recruitment selectivity"
)


def line(panel, label):
    return next(each for each in panel.lines if each.get_label() == label)


@pytest.mark.parametrize("name", OF_A_FIT.split())
def test_each_figure_names_its_axes_keeps_its_text_inside_and_marks_a_failed_fit(fit, name):
    failed = replace(fit.get("HG", "nasm-3"), checks=(Check("hessian", "fail", ""),))
    figure = getattr(hj.plots, name)(hj.Fit((fit.get("HG", "easm-2"), failed)), "QCI")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.bbox_inches.padded(0.03).count_contains(figure.get_tightbbox().corners()) == 4
    assert all(panel.get_xlabel() for panel in figure.axes)
    if name != "data_coverage":
        assert all(panel.get_ylabel() for panel in figure.axes)
        texts = [panel.get_title("left") for panel in figure.axes]
        texts += [text.get_text() for text in figure.legends[0].texts]
        assert sum("NOT CONVERGED" in text for text in texts) == 1


def test_biomass_is_drawn_in_its_stated_units_with_the_chosen_cutoff(fit):
    (panel,) = hj.plots.biomass(fit.with_advice(cutoff_t=30_000), "SOG", "nasm-3").axes
    rows = fit.biomass.query("stock == 'SOG' and model == 'nasm-3'")
    assert panel.get_ylabel() == "Thousand tonnes"
    np.testing.assert_allclose(
        line(panel, "Spawning biomass").get_xydata() * [1, 1000],
        rows[["year", "spawning_biomass_t"]],
    )
    assert list(line(panel, "Cutoff").get_ydata()) == [30, 30]
    assert len(hj.plots.biomass(fit).axes) == 4


def test_each_curve_belongs_to_its_fleet_in_whatever_order_they_are_listed(fit):
    model = hj.load_model("nasm-3")
    fleets = dict(reversed(model.to_dict()["fleets"].items()))
    turned = hj.fit(fit.get("SOG", "nasm-3").stock, model.replace({"fleets": fleets}, name="back"))
    both = hj.Fit((fit.get("SOG", "nasm-3"), turned.get()))
    first, second = hj.plots.selectivity(both).axes
    for fleet in fleets:
        assert line(first, fleet).get_color() == line(second, fleet).get_color()
        np.testing.assert_allclose(
            *(line(p, fleet).get_ydata() for p in (first, second)), atol=1e-4
        )
    at_four = {fleet: line(second, fleet).get_ydata()[2] for fleet in fleets}
    assert at_four["gillnet"] < 0.5 < at_four["seine"]


def test_a_third_of_the_years_fall_in_each_category(fit):
    (panel,) = hj.plots.recruitment(fit, "SOG", "easm-2").axes
    tops = {
        c.get_label(): [p.vertices[:, 1].max() for p in c.get_paths()] for c in panel.collections
    }
    assert sorted(map(len, tops.values())) == [13, 14, 14]
    assert max(tops["poor"]) < min(tops["average"]) < max(tops["average"]) < min(tops["good"])


def test_a_figure_that_cannot_be_drawn_says_why(fit):
    with pytest.raises(hj.InputError, match="Name one of: HG easm-2"):
        hj.plots.biomass(fit, "CC")
    with pytest.raises(hj.InputError, match="what diagnose returns"):
        hj.plots.retrospective(fit)
    with pytest.raises(hj.InputError, match="pearson, z, one_step"):
        hj.plots.age_residuals(fit, kind="raw")
