import numpy as np
import pytest

import herring_jax as hj
from herring_jax.errors import InputError

MADE_UP = """\
1 1 1  1986 1990  2 4  5  # dimensions
0.3 0.3 0.4 0 0
25 0.4 0 5e-06 3 2.5 0.1
1  0.1, 0.8, 1
0 0 0 0
3
1986 1 1 1 0 1 2.007
1988 3 1 1 0 2 7.5
1989 1 1 1 0 1 0
2  1 2  3 3
1987 11.5 4 1 1 0 1 1
1988 12.5 5 1 1 0 1.5 1
1990 13.5 5 1 1 0 1.5 1
2  1 1  2 2  4 4  50 50  1 1
1986 1 1 1 0 10 30 10
1990 2 1 1 0 20 20 40
1  1
1988 1 1 1 0 0.05 0.09 0.12
1  0
999
"""


@pytest.fixture
def load_text(tmp_path):
    def load_text(text):
        (tmp_path / "HerringQCI1990.dat").write_text(text)
        return hj.load(str(tmp_path / "*.dat"))[0]

    return load_text


def test_a_made_up_file(load_text):
    stock = load_text(MADE_UP)
    assert (stock.name, stock.fleets, stock.cutoff_t) == (
        "HG",
        ("winter", "seine", "gillnet"),
        None,
    )
    assert (stock.catch_t[0, 0], np.nansum(stock.catch_t), stock.catch_n[2, 2]) == (
        2007,
        2007,
        7.5e6,
    )
    np.testing.assert_array_equal(stock.index_t, [np.nan, 11_500, 12_500, np.nan, 13_500])
    assert stock.index_weight.tolist() == [1, 0.75, 1.125, 1, 1.125]  # 1, 1.5, 1.5 over their mean
    assert stock.is_dive.tolist() == [False, False, True, True, True]
    assert stock.age_proportions[4, 1].tolist() == [0.25, 0.25, 0.5]
    assert stock.number_aged[4, 1] == 80 and np.isnan(stock.sample_size).all()
    assert (stock.weight_g == [50, 90, 120]).all()


def test_any_cut_and_any_lost_or_doubled_number_is_refused_by_section(load_text):
    words = MADE_UP.replace("# dimensions", "").split()
    whole = load_text(MADE_UP).to_dict()
    assert load_text(" ".join(words)).to_dict() == whole
    no_mean_weight_table = [*words[:-3], "0", "999"]
    assert load_text(" ".join(no_mean_weight_table)).to_dict() == whole
    for at in range(len(words)):
        for damaged in (words[:at], words[:at] + words[at + 1 :], words[: at + 1] + words[at:]):
            if damaged != no_mean_weight_table:
                with pytest.raises(InputError, match="section"):
                    load_text(" ".join(damaged))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 1  1986", "2 1 1  1986", "dimensions: expected 1 for the number of areas"),
        ("0 1 2.007", "0 3 2.007", "line 7, section catch: .* catch type"),
        ("2.007", "2,007", "section catch"),
        ("2.007", "2007", "too large. Give thousand tonnes"),
        ("1989 1 1", "1986 1 1", "1986 winter is also in line 7"),
        ("4 4  50", "4 3  50", "numbers at age: .* plus group"),
        ("10 30 10", "0.2 0.6 0.2", "proportions"),
        ("0.09", "-0.09", "HG in 1988 at age 3, -0.09, is negative"),
        ("0.09", "90", "Give kilograms"),
    ],
)
def test_other_layouts_and_bad_values(load_text, old, new, message):
    with pytest.raises(InputError, match=message):
        load_text(MADE_UP.replace(old, new))


def test_dfos_files_give_the_totals_in_their_notes(shared, dfo_files):
    stocks = hj.load(dfo_files)
    lines = (shared / "dfo2020" / "README.md").read_text(encoding="utf-8").splitlines()
    rows = [line.replace(",", "").strip("| ").split(" | ") for line in lines]
    totals = {row[0]: [int(cell) for cell in row[1:]] for row in rows if row[0] in stocks}
    assert len(totals) == 5
    for stock in stocks:
        fished, sampled = stock.catch_t > 0, stock.number_aged > 0
        found = [
            np.nansum(stock.catch_t),
            np.nansum(stock.index_t),
            (sampled & ~fished).sum(),
            (fished & ~sampled).sum(),
            (~fished.any(axis=1)).sum(),
        ]
        assert found == pytest.approx(totals[stock.name], abs=0.5)


def test_maturity_and_what_the_model_needs(load_text, tmp_path):
    (tmp_path / "herringqci1990.CTL").write_text("7 # seven\n1.5, -2\nwhat 3")
    stock = load_text(MADE_UP)
    assert (stock.maturity == [0.1, 0.8, 1]).all() and stock.findings == ()
    control = stock.control
    assert control["catch_shares"] == [0.3, 0.3, 0.4, 0, 0] and control["age_gears"] == [1, 2]
    assert control["zero_catches"] == [[1989, "winter"]]
    assert control["survey_weight_mean"] == 4 / 3
    surveys = [(s["gear"], s["name"], s["type"], s["timing"]) for s in control["surveys"]]
    assert surveys == [(4, "surface", 3, 1), (5, "dive", 3, 1)]
    assert control["pfc"] is None and control["ctl"]["numbers"] == [7, 1.5, -2]
    assert "line 3: 'what'" in control["ctl"]["problem"]
    curve = load_text(MADE_UP.replace("1  0.1, 0.8, 1", "0")).maturity[0]
    assert curve == pytest.approx(1 / (1 + np.exp([5, -5, -15])))


def test_survey_weights_are_relative_to_those_of_the_years_kept(load_text):
    stock = load_text(MADE_UP)
    fivefold = load_text(
        MADE_UP.replace("0 1.5 1", "0 7.5 1").replace("0 1 1\n1988", "0 5 1\n1988")
    )
    assert fivefold.index_weight == pytest.approx(stock.index_weight)
    other_end = load_text(MADE_UP.replace("13.5 5 1 1 0 1.5 1", "13.5 5 1 1 0 9 1"))
    peel = stock.between(last_year=1988)
    assert peel.index_weight.tolist() == [1, 0.8, 1.2] and peel.control["zero_catches"] == []
    assert other_end.between(last_year=1988).to_dict() == peel.to_dict()


def test_both_surveys_in_one_year(load_text):
    stock = load_text(MADE_UP.replace("1987 11.5", "1988 11.5"))
    assert (stock.index_t[2], stock.surveys["surface"].value[2]) == (12_500, 11_500)


@pytest.mark.parametrize("named", ["", "iscam.dat", "HerringA272020.dat"])
def test_a_model_folder(tmp_path, named):
    (tmp_path / "iscam.dat").write_text("herringa272020.dat # data\nAM2.ctl\nAM2.pfc\n")
    for name, text in {"HerringA272020.dat": MADE_UP, "am2.ctl": "7", "iscam.rep": "x"}.items():
        (tmp_path / name).write_text(text)
    (stock,) = hj.load(tmp_path / named)
    assert (stock.name, stock.control["ctl"]["file"], stock.findings) == ("A27", "am2.ctl", ())


def test_tables_add_to_iscam_files(load_text, tmp_path):
    load_text(MADE_UP)
    (tmp_path / "covariates.csv").write_text("year,name,value\n1987,sst,0.5\n")
    assert hj.load(tmp_path)[0].covariates["sst"][1] == 0.5


def test_counts_give_exact_proportions(dfo_files):
    stock = hj.load(dfo_files, stocks="CC")[0]
    assert stock.age_proportions[1995 - 1951, stock.fleets.index("seine"), 8 - 2] == 0.02
