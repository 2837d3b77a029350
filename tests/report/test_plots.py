from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import lognorm

import herring_jax as hj
from herring_jax.inference.check import Check

OF_A_FIT = (
    "age_fit age_residuals biomass catch_fit compare_models data_coverage exploitation index_fit "
    "mortality recruitment selectivity age_fit_by_year availability_at_age depletion phase "
    "numbers_at_age recruits stock_recruitment stock_status weight_at_age"
)


def line(panel, label):
    return next(each for each in panel.lines if each.get_label() == label)


@pytest.mark.parametrize("name", OF_A_FIT.split())
def test_each_figure_names_its_axes_keeps_its_text_inside_and_marks_a_failed_fit(fit, name):
    failed = replace(fit.get("HG", "nasm-3"), checks=(Check("hessian", "fail", ""),))
    one = {"fleet": "seine"} if name == "age_fit_by_year" else {}
    figure = getattr(hj.plots, name)(hj.Fit((fit.get("HG", "easm-2"), failed)), "QCI", **one)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.bbox_inches.padded(0.03).count_contains(figure.get_tightbbox().corners()) == 4
    assert all(panel.get_xlabel() for panel in figure.axes)
    if name not in ("data_coverage", "weight_at_age"):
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


@pytest.mark.parametrize("name", ["biomass", "recruitment", "phase", "stock_recruitment"])
def test_the_panels_of_one_stock_share_their_axes(fit, name):
    limits = [(p.get_xlim(), p.get_ylim()) for p in getattr(hj.plots, name)(fit).axes]
    assert limits[0] == limits[1] != limits[2] == limits[3]


def test_depletion_and_the_phase_plot_use_the_sb0_of_the_summary(fit):
    rows = fit.biomass.merge(fit.summary[["stock", "model", "unfished_biomass_t"]])
    rows = rows.query("stock == 'HG' and model == 'nasm-3'")
    depletion = rows.spawning_biomass_t / rows.unfished_biomass_t
    (panel,) = hj.plots.depletion(fit, "HG").axes
    np.testing.assert_allclose(line(panel, "nasm-3").get_ydata(), depletion)
    (panel,) = hj.plots.phase(fit, "HG", "nasm-3").axes
    np.testing.assert_allclose(panel.lines[0].get_data(), [depletion, 100 * rows.exploitation_rate])


def test_error_bars_are_the_intervals_of_the_recruits_and_the_errors_of_the_index(fit):
    estimates = fit.get("SOG", "easm-2").estimates
    (panel,) = hj.plots.recruits(fit, "SOG", "easm-2").axes
    ends = panel.lines[1].get_ydata().reshape(-1, 3)[:, :2] * 1e6
    np.testing.assert_allclose(ends.T, [estimates.recruits_lower, estimates.recruits_upper])
    surface = hj.plots.index_fit(fit, "SOG", "easm-2").axes[0].lines[1].get_ydata()
    first = estimates.isel(year=0)
    expected = first.index_observed_t.item() * np.exp(np.array([-1.96, 1.96]) * 0.3)
    np.testing.assert_allclose(1000 * surface[:2], expected)


def test_recruits_are_drawn_against_the_spawners_of_two_years_before(fit):
    rows = fit.biomass.query("stock == 'SOG' and model == 'easm-2'").set_index("year")
    (panel,) = hj.plots.stock_recruitment(fit, "SOG", "easm-2").axes
    first = panel.collections[0].get_offsets()[0] * [1e3, 1e6]
    np.testing.assert_allclose(first, [rows.spawning_biomass_t[1951], rows.recruits[1953]])


def test_the_stock_recruitment_curve_passes_through_its_defining_points(fit):
    each = fit.get("SOG", "nasm-3")
    values = xr.DataArray([5e8, 0.7], {"parameter": ["unfished_recruitment", "steepness"]})
    estimates = each.estimates.drop_dims("parameter")
    estimates = estimates.assign(parameter_estimate=values, unfished_biomass_t=80_000.0)
    model = each.model.replace({"recruitment.curve": "beverton-holt"})
    (panel,) = hj.plots.stock_recruitment(
        hj.Fit((replace(each, model=model, estimates=estimates),))
    ).axes
    at = np.interp([16, 80], *line(panel, "fitted curve").get_data())
    np.testing.assert_allclose(at, [0.7 * 500, 500], rtol=1e-3)


def test_traces_and_priors_are_the_posteriors_own_draws(posterior):
    draws = posterior.draws()["posterior"]
    panel = hj.plots.traces(posterior).axes[0]
    np.testing.assert_allclose(
        1000 * line(panel, "chain 2").get_ydata(), draws["spawning_biomass_t"][1, :, -1]
    )
    panel = hj.plots.prior_and_posterior(posterior).axes[0]
    edges = panel.patches[0].get_data().edges
    assert panel.get_xlabel() == "Natural mortality"
    assert (
        edges[0] == draws["natural_mortality"].min()
        and edges[-1] == draws["natural_mortality"].max()
    )
    # The model file's prior is lognormal, with a median of 0.45 and an SD of 0.5.
    x, density = line(panel, "prior").get_data()
    assert np.interp(0.6, x, density) == pytest.approx(lognorm.pdf(0.6, 0.5, scale=0.45), rel=0.25)


def test_a_figure_that_cannot_be_drawn_says_why(fit):
    with pytest.raises(hj.InputError, match="Name one of: HG easm-2"):
        hj.plots.biomass(fit, "CC")
    with pytest.raises(hj.InputError, match="what diagnose returns"):
        hj.plots.retrospective(fit)
    with pytest.raises(hj.InputError, match="pearson, z, one_step"):
        hj.plots.age_residuals(fit, kind="raw")
    with pytest.raises(hj.InputError, match="what sample returns"):
        hj.plots.traces(fit)
    with pytest.raises(hj.InputError, match="no forecasts"):
        hj.plots.backtest(hj.Fit(fit.assessments))
    with pytest.raises(hj.InputError, match="Those with samples: winter"):
        hj.plots.age_fit_by_year(fit, fleet="trawl")
