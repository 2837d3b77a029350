import numpy as np
import pandas as pd
import pytest
from reconstruction import agreement
from reproduce_experiment import MEASURES, conclusions
from validation_page import markdown_table, write_section


def test_a_script_rewrites_only_its_own_section(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n")
    write_section("a", "first", page)
    write_section("b", "second", page)
    before = page.read_text()
    write_section("a", "changed", page)
    assert page.read_text() == before.replace("first", "changed")
    page.write_text(before.replace("<!-- end a -->", ""))
    with pytest.raises(ValueError, match="Put that mark back"):
        write_section("a", "changed", page)


def test_tables_keep_whole_numbers_and_mark_gaps():
    frame = pd.DataFrame({"n": [1, 2], "x": [0.126, np.nan], "ok": [True, False]})
    assert markdown_table(frame).splitlines()[2:] == ["| 1 | 0.13 | yes |", "| 2 | – | no |"]


def test_an_unconverged_fit_agrees_with_nothing():
    pairs = pd.DataFrame({"stock": "A", "published": [1.0, 3.0, 9.0], "ours": [0.5, 1.5, 4.5]})
    found = agreement(pairs.assign(converged=True)).loc["A"]
    assert found.tolist() == pytest.approx([1, np.log(2), -np.log(2)])
    assert agreement(pairs.assign(converged=False)).isna().all(axis=None)


def test_conclusions_can_hold_and_can_fail():
    def summary(mad):
        models = ["nasm-3", "nasm-4", "easm-1", "easm-2"]
        names = ["scenario", "model", "quantity"]
        rows = pd.MultiIndex.from_product([list("123456"), models, MEASURES], names=names)
        values = np.array([mad(*row) for row in rows])
        notches = {"notch_lower": values - 0.01, "notch_upper": values + 0.01}
        return pd.DataFrame({"mad": values, **notches, "n_converged": 50}, rows).reset_index()

    def as_reported(scenario, model, quantity):
        if model.startswith("easm"):
            return 0.5 if scenario in "246" else 0.3
        return 0.1 if (model, quantity) == ("nasm-4", "natural_mortality") else 0.2

    def easm_1_wins(scenario, model, quantity):
        return 0.4 - (model == "easm-1") * (0.2 if scenario in "246" else 0.1)

    assert conclusions(summary(as_reported))["Holds"].all()
    assert not conclusions(summary(easm_1_wins))["Holds"].any()
