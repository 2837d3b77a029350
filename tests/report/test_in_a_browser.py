"""The pages in Chromium, with no network, on a phone's screen and on a laptop's."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest

import herring_jax as hj
from herring_jax.api.compare import compare
from herring_jax.api.saved_runs import report_saved
from herring_jax.report.fit_sections import fit_page
from herring_jax.report.page import render

SCREENS = {390: 740, 1280: 720}


def in_chromium(folder, pages):
    """What measure.js finds, by name and width, and the console's lines."""
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium")
    frames = f"<script>{Path(__file__).with_name('measure.js').read_text()}</script>"
    for name, page in pages.items():
        (folder / f"{name}.html").write_text(page, encoding="utf-8")
        for width, height in SCREENS.items():
            frames += (
                f'<iframe name="{name} {width}" src="{name}.html" {width=} {height=}></iframe>'
            )
    (folder / "frames.html").write_text(frames, encoding="utf-8")
    flags = [
        *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--dump-dom"),
        *("--allow-file-access-from-files", "--enable-logging=stderr", "--hide-scrollbars"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        f"--user-data-dir={folder / 'profile'}",
    ]
    command = [chromium, *flags, (folder / "frames.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    found = json.loads(unescape(re.search("<title>(.*)</title>", done.stdout, re.DOTALL)[1]))
    assert len(found) == len(pages) * len(SCREENS)
    return found, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def assert_whole(found, console):
    assert not console
    for name, page in found.items():
        assert page["images"] and not page["broken_images"] and not page["dead_links"], name
        assert not page["cut"] and not page["scrolls_sideways"], name


def test_the_first_screen_has_the_status_and_harvest_and_nothing_is_cut_off(
    fit, decided, failed, tmp_path
):
    one = hj.Fit((fit.get("SOG", "easm-2"),))
    spawners = f"{one.biomass.spawning_biomass_t.iloc[-1]:,.0f} t, above the cutoff"
    harvest, *others = fit.advice().query("selected and stock == 'HG'").harvest_t.sort_values()
    record = replace(one._record(), **decided)
    pages = {
        "stocks": render(fit_page(fit._record())),
        "full": render(fit_page(record, full=True)),
        "failed": render(fit_page(failed._record())),
        "compared": compare(one, one.with_advice(harvest_rate=0))._html(),
    }
    expected = {
        "stocks": ["Haida Gwaii", "above cutoff", f"{harvest:,.0f}–{others[-1]:,.0f}"],
        "full": ["Strait of Georgia", "is above its limit of 28,000 t", "Quota for 1992 9,000 t"],
        "failed": ["NOT CONVERGED", "no fit converged"],
        "compared": ["Strait of Georgia", spawners, "The harvest in 1992 is 0 to"],
    }
    found, console = in_chromium(tmp_path, pages)
    assert_whole(found, console)
    for name, page in found.items():
        for text in expected[name.split()[0]]:
            assert text in page["first_screen"], name


@pytest.mark.slow
def test_nothing_is_cut_off_in_the_full_report_of_any_kind_of_run(stored, failed, tmp_path):
    kinds = ("fit", "posterior", "diagnosis", "mse", "experiment")
    for kind in kinds:
        report_saved(stored(kind), tmp_path / kind, "none")
    failed.report(tmp_path / "failed", figures="none")
    pages = {k: (tmp_path / k / "report.html").read_text("utf-8") for k in (*kinds, "failed")}
    assert_whole(*in_chromium(tmp_path, pages))


@pytest.mark.slow
def test_chromium_would_notice_a_fault(fit, tmp_path):
    wide = "<table><tr>" + "<td>0123456789</td>" * 8 + "</tr></table>"
    faults = f'<img src="gone.png"><a href="#gone">x</a>{wide}</main>'
    page = render(fit_page(fit._record())).replace("</main>", faults)
    page = page.replace("<main>", '<main style="margin-top: 800px">')
    found, console = in_chromium(tmp_path, {"broken": page})
    phone = found["broken 390"]
    assert (phone["broken_images"], phone["dead_links"]) == (1, 1) and console
    assert phone["cut"] and phone["scrolls_sideways"] and not found["broken 1280"]["cut"]
    assert "Haida Gwaii" not in phone["first_screen"]
