import io
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markupsafe import escape
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from scipy.ndimage import binary_dilation

import herring_jax as hj
from herring_jax.inference.check import Check
from herring_jax.report import fit_sections
from herring_jax.report.figures import raster
from herring_jax.report.page import render, render_sections
from herring_jax.report.sections import Section, Table

FIGURES_PER_STOCK = 10
AWKWARD = r"<b>Baie & $\frac$ Île</b>"
FRAME = """<iframe src="report.html" width="1000" onload="
  const page = this.contentDocument, images = [...page.images];
  const links = [...page.links].filter(a => !page.getElementById(a.hash.slice(1)));
  document.title = `${images.filter(i => i.naturalWidth).length} of ${images.length} images, `
    + `${links.length} dead links`"></iframe>"""


@pytest.fixture(scope="module")
def page(fit):
    return render(fit)


def test_advice_and_checklist_come_first(page, fit):
    titles = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert titles == ["Advice", "Checklist", "Stocks", "Models side by side"]
    advice, checklist = page.split("<h2")[1:3]
    for row in fit.advice().itertuples():
        assert f">{row.forecast_t:,.0f}<" in advice and f">{row.harvest_t:,.0f}<" in advice
    assert all(escape(message) in checklist for message in fit.checklist.message)
    assert "NOT CONVERGED" not in page


def test_a_cutoff_that_nobody_gave_is_pointed_out(page, fit):
    each = fit.get("SOG", "easm-2")
    without = hj.Fit((replace(each, stock=replace(each.stock, cutoff_t=None)),))
    assert "No cutoff was given for SOG" in next(fit_sections.sections(without)).text
    assert "No cutoff was given" not in page


def test_the_page_needs_no_other_file(page):
    targets = re.findall(r'(?:src|href)="([^"]{1,5})', page)
    assert targets and all(target.startswith(("data:", "#")) for target in targets)
    assert "<script" not in page and page.count("<img") == 2 * FIGURES_PER_STOCK + 1


def test_a_fit_with_no_finite_estimates_and_an_awkward_name_is_reported_as_failed(fit):
    good = fit.get("SOG", "easm-2")
    blank = {
        name: values * np.nan
        for name, values in good.estimates.items()
        if values.dtype.kind == "f" and "observed" not in name and name != "sample_size"
    }
    failed = replace(
        good,
        stock=replace(good.stock, name=AWKWARD),
        estimates=good.estimates.assign(blank),
        checks=(Check("gradient", "fail", "Not finite."),),
    )
    page = render(hj.Fit((failed,)))
    assert page.index("NOT CONVERGED") < page.index("<table")
    assert "<b>" not in page and "&lt;b&gt;Baie &amp;" in page and ">nan<" not in page


def test_sections_share_headings_and_format_their_cells():
    frame = pd.DataFrame({"catch_t": [1234.5], "p": [0.25], "ok": [False], "gap": [np.nan]})
    sections = [
        Section("Risk", "One.\n\nTwo.", [Table(frame, formats={"p": ".0%"})], stock="A"),
        Section("Other"),
        Section("Risk", stock="B", warnings=["Careful"]),
    ]
    page = render_sections("Title", sections)
    assert re.findall(r"<h[23][^>]*>(.*?)<", page) == ["Risk", "A", "B", "Other"]
    assert re.findall(r"<td[^>]*>(.*?)<", page) == ["1,234", "25%", "no", "–"]
    assert ">catch, t<" in page and "<p>Two.</p>" in page and "Careful" in page


@pytest.mark.parametrize("name", ["biomass", "data_coverage", "index_fit", "age_residuals"])
def test_the_quick_drawing_puts_ink_where_matplotlib_does(fit, name):
    quick = Image.open(io.BytesIO(raster.png(getattr(hj.plots, name)(fit, "SOG"))[0]))
    figure = getattr(hj.plots, name)(fit, "SOG")
    figure.set_dpi(110)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    images = [quick, Image.fromarray(np.asarray(canvas.buffer_rgba()))]
    one, other = (np.asarray(image.convert("L")) for image in images)
    for ink, near in ((one, other), (other, one)):
        assert not ((ink < 100) & ~binary_dilation(near < 200, iterations=3)).any()


def in_chromium(folder, page):
    """What loaded, and the console's lines."""
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium")
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "frame.html").write_text(FRAME, encoding="utf-8")
    flags = [
        *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--dump-dom"),
        *("--allow-file-access-from-files", "--enable-logging=stderr"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        f"--user-data-dir={folder / 'profile'}",
    ]
    command = [chromium, *flags, (folder / "frame.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
    console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    return re.search("<title>(.*)</title>", done.stdout)[1], console


def test_chromium_loads_the_report_with_no_errors(page, tmp_path):
    assert in_chromium(tmp_path, page) == ("21 of 21 images, 0 dead links", [])


@pytest.mark.slow
def test_chromium_would_notice_a_fault(page, tmp_path):
    broken = page.replace("</main>", '<img src="gone.png"><a href="#gone">x</a></main>')
    loaded, console = in_chromium(tmp_path, broken)
    assert loaded == "21 of 22 images, 1 dead links" and console
