"""What the pages say."""

import io
import re
import shutil
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import herring_jax as hj
from herring_jax.inference.check import Check
from herring_jax.report import settings_sections
from herring_jax.report.figures import canvas
from herring_jax.report.fit_sections import fit_page
from herring_jax.report.page import render
from herring_jax.report.parts import Page, PageSection, PageTable


def short(result, **changes):
    return render(fit_page(replace(result._record(), **changes)))


def words(page):
    """The text that a reader sees."""
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", page.split("<body>")[1])).split())


def only(fit, stock, model, /, **changes):
    return hj.Fit((replace(fit.get(stock, model), **changes),))


@pytest.fixture(scope="module")
def page(fit):
    return short(fit)


def test_the_short_report_starts_with_each_stocks_status_and_harvest(page, fit):
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", page)[0] == "Advice"
    assert page.count("<img") == 4 and "NOT CONVERGED" not in page
    for stock, part in zip(("HG", "SOG"), page.split("<h2")[1].split("<h3")[1:], strict=True):
        last = fit.biomass.query(f"stock == {stock!r} and year == 1991")
        spawners, caught = last.spawning_biomass_t, last.exploitation_rate
        assert f"in 1991 was {spawners.min():,.0f} to {spawners.max():,.0f} t in 2 models" in part
        assert f"took {caught.min():.0%} to {caught.max():.0%} of the run" in part
        for row in fit.advice().query("stock == @stock").itertuples():
            assert f">{row.forecast_t:,.0f}<" in part and f">{row.harvest_t:,.0f}<" in part
            assert (f"<strong>{row.harvest_t:,.0f} t</strong>" in part) == row.selected
        warned = fit.checklist.query("stock == @stock and status != 'pass'").message
        assert all(message in unescape(part) for message in warned)
    assert "Haida Gwaii (HG)" in page and "Strait of Georgia (SOG)" in page
    assert not re.search(r"\w_t\b", words(page))


def test_it_says_where_the_data_and_cutoffs_came_from(page, fit):
    assert "Example data (bc1991)" in page and "21,200 t, from the data" in page
    assert "No cutoff was given" not in page and "penalised likelihood" in page
    stock = replace(fit.get("SOG", "easm-2").stock, cutoff_t=None, source="mine.xlsx")
    own = short(only(fit, "SOG", "easm-2", stock=stock))
    assert "Example data" not in own and "from mine.xlsx" in own
    assert own.index("No cutoff was given for SOG") < own.index("<table")


def test_a_harvest_from_below_the_cutoff_and_the_readers_findings_stand_beside_it(fit):
    checks = (Check("bounds", "warn", "At a bound."), Check("data", "warn", "No spawn in 1991."))
    both = hj.Fit(tuple(replace(fit.get("SOG", m), checks=checks) for m in ("easm-2", "nasm-3")))
    said = words(short(both.with_advice(cutoff_t=40_000)).split("<table")[0])
    assert "below the cutoff of 40,000 t in easm-2 only" in said
    assert "allows a harvest although" in said
    assert "Data: No spawn in 1991. easm-2 and nasm-3: At a bound." in said


def test_the_decision_leads_when_there_is_a_forecast(fit, decided):
    one = only(fit, "SOG", "easm-2")
    said = words(short(one, **decided).split("<table")[0])
    assert "SOG is above its limit of 28,000 t. Spawners in 1991 were 38,495 t, 41% of" in said
    assert "It is untested. Quota for 1992 9,000 t 20% of the forecast" in said
    assert "below the limit in 1992 17% after this catch; with none, under 1%" in said
    assert "45,000 t 90% interval 22,500 to 90,000 t Nine of ten past runs" in said
    withheld = decided["tables"]["decision.csv"].assign(harvest_t=float("nan"))
    said = words(short(one, **decided | {"tables": {"decision.csv": withheld}}))
    assert "Quota for 1992 None given" in said and "9,000 t" not in said


def test_dfos_status_table_follows_the_harvest(fit):
    spread = {"quantity": "spawning_biomass_t", "p05": 20_000.0, "p95": 90_000.0}
    status = pd.DataFrame(
        {"stock": "SOG", "model": "easm-2", "catch_t": catch_t, "converged": True} | row
        for catch_t in (0.0, 5_000.0)
        for row in (
            spread | {"year": 1991, "p50": 40_000.0},
            spread | {"year": 1992, "p50": 50_000.0 - catch_t},
            {"year": 1992, "quantity": "p_below_0.3_sb0", "probability": 0.1 + catch_t / 1e5},
        )
    )
    said = words(short(only(fit, "SOG", "easm-2"), tables={"status.csv": status}))
    assert "SB in 1992, t 50,000 20,000–90,000 Chance below 0.3 SB0 in 1992 10%" in said
    assert "Catch, t SB, t Chance below 0.3 SB0 0 50,000 10% 5,000 45,000 15%" in said


def test_a_failed_fit_is_given_no_status_or_harvest_and_its_names_stay_text(failed, tmp_path):
    for page in (short(failed), failed.report(tmp_path, figures="none").read_text("utf-8")):
        assert page.index("NOT CONVERGED") < page.index("None given") < page.index("<table")
        assert "not known, because no fit converged" in page
        assert "<b>" not in page and "&lt;b&gt;Baie &amp;" in page
        assert not re.search(r"\bnan\b", words(page))


def test_the_page_needs_no_other_file(page):
    targets = re.findall(r'(?:src|href)="([^"]{1,5})', page)
    assert targets and all(target.startswith(("data:", "#")) for target in targets)
    assert "<script" not in page


def test_sections_share_headings_and_format_their_cells():
    frame = pd.DataFrame({"catch_t": [1234.5], "p": [0.25], "ok": [False], "gap": [np.nan]})
    sections = [
        PageSection("Risk", "One.\n\nTwo.", [PageTable(frame, formats={"p": ".0%"})], stock="A"),
        PageSection("Other"),
        PageSection("Risk", stock="B", warnings=["Careful"]),
    ]
    page = render(Page("Title", sections))
    assert re.findall(r"<h[23][^>]*>(.*?)<", page) == ["Risk", "A", "B", "Other"]
    assert re.findall(r"<td[^>]*>(.*?)<", page) == ["1,234", "25%", "no", "–"]
    assert ">Catch, t<" in page and "<p>Two.</p>" in page and "Careful" in page


def test_the_priors_and_weights_are_those_of_the_model_file(fit):
    each = fit.get("SOG", "nasm-3")
    priors = settings_sections.priors(each).set_index("parameter").prior
    assert priors["natural mortality"] == "lognormal, median 0.45, SD 0.5; bounds 0.02 to 3"
    assert priors["selectivity a50, gillnet"].startswith("normal, mean 5, SD 0.7")
    assert priors["q, dive"] == "fixed" and "steepness" not in priors
    weights = settings_sections.weights(each).set_index("data")
    assert list(weights.loc["Survey, dive"])[:3] == [4, "lognormal", "SD 0.3"]
    assert weights.loc["Ages, seine", "assumed error"].endswith("to 200")


def test_a_surveys_own_prior_is_shown_in_place_of_the_shared_one(fit):
    each = fit.get("SOG", "easm-2")
    model = each.model.replace({"surveys.surface.q": {"median": 0.6, "sd": 0.25}})
    priors = settings_sections.priors(replace(each, model=model)).set_index("parameter").prior
    assert priors["q, surface"] == "lognormal, median 0.6, SD 0.25"


def test_the_command_numbers_every_figure_and_table_and_writes_each_as_a_file(
    herring, stored, tmp_path, monkeypatch
):
    monkeypatch.setattr("jax.jit", None)  # Nothing is compiled, so nothing can be fitted.
    outcome = herring("report", stored("posterior"), "--out", "out", "--figures", "svg")
    assert outcome.status == 3 and "NOT CONVERGED" in outcome.err
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for kind, tag, ending in (("Figure", "figcaption", "svg"), ("Table", "caption", "csv")):
        numbers = [int(n) for n in re.findall(rf"<{tag}><strong>{kind} (\d+)\.", page)]
        files = sorted((tmp_path / "out").glob(f"{kind.lower()}-*.{ending}"))
        assert numbers == list(range(1, page.count(f"<{kind.lower()} ") + 1))
        assert numbers == [int(path.name.split("-")[1]) for path in files]
    names = " ".join(path.name for path in (tmp_path / "out").iterdir())
    wanted = "stock-recruitment depletion phase numbers-at-age weight-at-age availability-at-age "
    wanted += "age-fit-by-year recruits traces prior-and-posterior priors weights"
    assert all(f"-SOG-{name}" in names for name in wanted.split())
    (risk,) = (tmp_path / "out").glob("table-001-*")
    saved = pd.read_csv(stored("posterior") / "risk.csv")
    assert list(pd.read_csv(risk)["Below the limit"]) == list(saved.p_below_limit)
    assert "Fitted on 2026-12-20" in page and "<details" not in page


def test_the_command_refuses_what_it_cannot_report(herring, stored, tmp_path):
    edited = shutil.copytree(stored("posterior"), tmp_path / "edited")
    (edited / "risk.csv").write_text("stock;model\n")
    for arguments, message in (
        (["nowhere"], "not a run folder"),
        ([edited], "risk.csv is missing, or has changed"),
        ([stored("fit"), stored("mse")], "holds no fits to compare"),
        ([stored("fit"), stored("fit"), "--name", "one"], "2 runs and 1 names"),
    ):
        outcome = herring("report", *arguments, "--out", "out")
        assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_pages_figure_in_few_colours_looks_as_matplotlib_drew_it(fit):
    figure = hj.plots.biomass(fit, "SOG")
    small = np.asarray(Image.open(io.BytesIO(canvas.png(figure)[0])).convert("RGB"), float)
    drawn = np.asarray(figure.canvas.buffer_rgba())[..., :3]
    assert abs(small - drawn).mean() < 1 and (small[0, 0] == 255).all()
