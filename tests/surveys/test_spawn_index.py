import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from herring_jax import surveys
from herring_jax.errors import DataWarning, InputError
from herring_jax.survey_methods import dive


def table(text):
    return pd.read_csv(io.StringIO(text), skipinitialspace=True).assign(stock="HG", year=1990)


@pytest.fixture
def dived():
    return {
        "beds": table("bed,survey,length_m\nA,dive,700"),
        "transects": table("bed,transect,length_m\nA,1,10\nA,2,30"),
        "quadrats": table(
            """bed,transect,quadrat,quadrat_m2,vegetation,layers,cover
            A,1,1,0.5,Sea grass,2,0.5
            A,1,1,0.5,rock,1,0.25
            A,1,2,0.5,bare,,
            A,2,1,0.25,flat kelp,3,0.8
            A,2,2,1,rockweed,1,1"""
        ),
    }


def surface(**columns):
    usual = {"stock": "HG", "year": 1980, "bed": "A", "survey": "surface", "length_m": 1000}
    return pd.DataFrame([usual | {"width_m": 20, "layers": 2} | columns])


def test_surface_1992():
    index = surveys.spawn_index(surface(), calibration=1992)
    eggs = 1000 * (75.275 + 0.816 * 20) * (202.093 + 67.345 * 2) * 1000
    assert index.by_bed["eggs"].item() == pytest.approx(eggs)
    assert index.spawn.iloc[0].tolist() == ["HG", 1980, pytest.approx(eggs / 1e8), "surface"]


@pytest.mark.parametrize(
    ("place", "source", "width"),
    [
        ({"pool": "big", "section": "021"}, "pool", 13),
        ({"pool": "small", "section": "021"}, "section", 25),
        ({"section": 21}, "section", 25),
        ({"pool": "new", "section": 99}, "region", 100),
        ({}, "region", 100),
        ({"pool": "big", "statistical_area": "09"}, "observed", 20),
        ({"pool": "big", "statistical_area": "Area 13"}, "observed", 20),
        ({"pool": "big", "statistical_area": 14}, "pool", 13),
        ({"pool": "big", "statistical_area": 13, "section": 132}, "pool", 13),
        ({"pool": "big", "statistical_area": 13, "section": 133}, "observed", 20),
    ],
)
def test_surface_2004_widths(place, source, width):
    rows = [("HG", 21, "big", metres) for metres in range(1, 26)]
    rows += [("HG", 21, "small", 100)] * 24 + [("HG", 22, None, 500)] * 10
    rows += [("CC", 21, "big", 900)] * 99
    widths = pd.DataFrame(rows, columns=["stock", "section", "pool", "width_m"])
    bed = surveys.spawn_index({"beds": surface(**place), "widths": widths}).by_bed.iloc[0]
    assert (bed["width_from"], bed["width_m"]) == (source, width)
    assert bed["eggs"] == pytest.approx(1000 * width * (14.698 + 212.218 * 2) * 1000)


def test_johnstone_strait_is_not_widened_in_1992_either():
    index = surveys.spawn_index(surface(statistical_area=12), calibration=1992)
    assert index.by_bed["width_m"].item() == 20


@pytest.mark.parametrize("place", [{"stock": "SOG"}, {"stock": "SOG_N"}, {"section": "135"}])
def test_the_part_of_area_13_that_is_in_sog_is_widened(place):
    index = surveys.spawn_index(surface(statistical_area=13, **place), calibration=1992)
    assert index.by_bed["width_m"].item() == pytest.approx(75.275 + 0.816 * 20)


def test_the_survey_of_a_year_is_its_period_and_not_its_beds(dived):
    dived = {name: rows.assign(year=1985) for name, rows in dived.items()}
    dived["beds"] = pd.concat([dived["beds"], surface(year=1987), surface(year=1988)])
    assert list(surveys.spawn_index(dived).spawn["survey"]) == ["surface", "surface", "dive"]
    assert set(surveys.spawn_index(dived, first_dive_year=1985).spawn["survey"]) == {"dive"}


def test_dfos_heading_for_the_area_is_read_and_a_stray_column_is_named():
    with pytest.warns(DataWarning, match="column Observer is not read"):
        index = surveys.spawn_index(surface(StatArea=12, Observer="AB"), calibration=1992)
    assert index.by_bed["width_from"].item() == "observed"


def test_transects_give_the_widths_if_there_is_no_table_of_them(dived):
    dived["beds"] = pd.concat([dived["beds"], surface(width_m=None)])
    assert surveys.spawn_index(dived, last_year=1980).by_bed["width_m"].item() == 20


def test_dive_survey_from_the_equations(dived):
    first = (1033.6694 * 2**0.7137 * 0.5**1.5076 * 0.9948 * 0.5020 + 340 * 0.25 + 0) / 2
    second = 1033.6694 * (3**0.7137 * 0.8**1.5076 * 0.8378 + 1.2305 * 0.5668) / 2
    density = 1000 * (10 * first + 30 * second) / 40
    bed = surveys.spawn_index(dived).by_bed.iloc[0]
    assert bed["eggs_per_m2"] == pytest.approx(density)
    assert bed["index_t"] == pytest.approx(700 * 20 * density / 1e8)


@pytest.mark.parametrize(
    ("name", "factor"),
    [("other brown algae", 1.1583), ("Leafy red and green algae", 0.9824), ("stringy_red", 1.0)],
)
def test_the_other_kinds_of_vegetation(dived, name, factor):
    dived["quadrats"] = dived["quadrats"][1:].assign(
        vegetation=name, layers=1, cover=1, quadrat_m2=0.25
    )
    assert surveys.spawn_index(dived).by_bed["eggs_per_m2"].item() == pytest.approx(
        1033.6694e3 * factor
    )


@pytest.mark.parametrize("area", [None, 5000])
def test_giant_kelp(dived, area):
    understorey = surveys.spawn_index(dived).spawn["index_t"].item()
    dived["beds"]["kelp_area_m2"] = area
    dived["transects"] = dived["transects"].assign(
        kelp_plants=[8, 0], kelp_layers=[2, None], kelp_height_m=[5, None], kelp_fronds=[4, None]
    )
    per_plant = 0.073e6 * 2**0.673 * 5**0.932 * 4**0.703
    kelp_t = per_plant * 8 / (2 * 40) * (area or 700 * 20) / 1e8
    assert surveys.spawn_index(dived).spawn["index_t"].item() == pytest.approx(understorey + kelp_t)
    del dived["quadrats"]
    assert surveys.spawn_index(dived).spawn["index_t"].item() == pytest.approx(kelp_t)


def test_sampling_error_matches_repeated_sampling_of_a_known_bed():
    # Half of the transects are sampled and differ little, so both stages matter.
    random = np.random.default_rng(1)
    bed = [random.gamma(1, 100 + 5 * (i % 4), size=18 + i % 5) for i in range(24)]
    estimates = []
    for _ in range(1200):
        rows = []
        for i in random.choice(len(bed), 12, replace=False):
            seen = random.choice(bed[i], 3, replace=False)
            rows.append((len(bed[i]), 3, 1.0, seen.mean(), seen.std(ddof=1), np.nan))
        columns = ["length_m", "quadrats", "quadrat_side_m", "eggs_per_m2", "sd_eggs_per_m2"]
        transects = pd.DataFrame(rows, columns=[*columns, "kelp_plants"])
        estimates.append(dive.summarise_bed(transects, len(bed)))
    estimates = pd.DataFrame(estimates)
    assert estimates["dive_eggs"].mean() == pytest.approx(sum(map(sum, bed)), rel=0.02)
    for name in ("dive_eggs", "eggs_per_m2"):
        stated = np.sqrt((estimates[f"{name}_se"] ** 2).mean())
        assert stated == pytest.approx(estimates[name].std(), rel=0.07)


def test_one_transect_has_no_sampling_error(dived):
    one = {name: dived[name].query("transect == 2") for name in ("transects", "quadrats")}
    year = surveys.spawn_index(dived | one).by_year.iloc[0]
    assert np.isnan(year["dive_se_t"])
    assert year["dive_beds_without_se"] == 1


def test_fecundity_by_year_then_by_stock_then_the_default():
    beds = pd.concat([surface(), surface(year=1981), surface(stock="CC")])
    fecundity = pd.DataFrame(
        [
            ("QCI", 1980, 2, 0.2, 50, 9_000, 0.5),
            ("QCI", 1980, 3, 0.5, 90, 18_000, 0.4),
            ("QCI", 1980, 4, 0.3, 120, 26_000, 0.6),
            ("QCI", None, 3, 1.0, 100, 22_000, 0.5),
        ],
        columns="stock,year,age,proportion,weight_g,eggs_per_female,proportion_female".split(","),  # noqa: SIM905
    )
    result = surveys.spawn_index(
        {"beds": beds, "fecundity": fecundity}, calibration=1992, eggs_per_gram=80
    ).by_year
    in_1980 = (0.5 * 18_000 * 0.4 + 0.3 * 26_000 * 0.6) / (0.5 * 90 + 0.3 * 120)
    assert list(result["eggs"] / result["index_t"] / 1e6) == pytest.approx([80, in_1980, 110])


def test_a_year_with_no_eggs_stays_out_of_the_spawn_table(dived):
    dived["quadrats"]["layers"] = 0
    with pytest.warns(DataWarning, match="No eggs were recorded for HG 1990"):
        index = surveys.spawn_index(dived)
    assert (len(index.spawn), len(index.by_year)) == (0, 1)


@settings(max_examples=4)
@given(seed=st.integers(0, 999), stretch=st.floats(0.5, 4))
def test_the_index_ignores_row_order_and_grows_with_length(seed, stretch):
    records = surveys.example("spawn-index")
    expected = stretch * surveys.spawn_index(records).spawn["index_t"]
    records = {name: rows.sample(frac=1, random_state=seed) for name, rows in records.items()}
    records["beds"]["length_m"] = stretch * records["beds"]["length_m"]
    np.testing.assert_allclose(surveys.spawn_index(records).spawn["index_t"], expected)


@pytest.mark.parametrize(
    ("name", "row", "column", "value", "message"),
    [
        ("quadrats", 3, "cover", 80, "quadrats table, row 3, column cover: '80' is outside 0–1"),
        ("quadrats", 3, "cover", -0.1, "row 3, column cover: '-0.1' is outside 0–1"),
        ("quadrats", 0, "vegetation", "moss", "row 0, column vegetation: 'moss' .* rockweed"),
        ("quadrats", 4, "quadrat_m2", 2, "row 4, column quadrat_m2: '2' is not a quadrat size"),
        ("quadrats", 1, "quadrat_m2", 1, "row 1, column quadrat_m2: .* another size"),
        ("quadrats", 1, "vegetation", "eelgrass", "row 1: .* is also in row 0"),
        ("quadrats", 0, "layers", None, "row 0, column layers: the value is missing"),
        ("quadrats", 2, "layers", 1, "row 2, column layers: bare means no eggs"),
        ("quadrats", 4, "transect", 7, "row 4: transects has no row"),
        ("transects", 1, "bed", "B", "transects table, row 1: beds has no dived bed"),
        ("transects", 0, "kelp_plants", 3, "row 0: a transect with kelp .* kelp_fronds"),
        ("transects", 0, "length_m", 0, "row 0, column length_m: '0' must be above zero"),
        ("beds", 0, "survey", "surface", "row 0, column layers: a surface survey needs"),
        ("beds", 0, "year", 1991, "beds table, row 0: this dived bed has no rows"),
    ],
)
def test_a_fault_is_named_by_row_and_cause(dived, name, row, column, value, message):
    dived[name] = dived[name].astype(object)
    dived[name].loc[row, column] = value
    with pytest.raises(InputError, match=message):
        surveys.spawn_index(dived)


def test_a_transect_without_quadrats_is_not_taken_for_bare(dived):
    with pytest.raises(InputError, match="transects table, row 1: this transect has no rows"):
        surveys.spawn_index(dived | {"quadrats": dived["quadrats"][:3]})


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (surface(), {}, "row 0: the 2004 calibration .* Add a widths table"),
        (surface(width_m=None), {"calibration": 1992}, "row 0, column width_m"),
        (surface(), {"calibration": 2000}, "Choose 1992 or 2004"),
        (surface(), {"method": "new"}, "Choose dfo or reports"),
        (surface(), {"method": "dfo", "calibration": 1992}, "no 1992 calibration"),
        (surface(width_m=None), {"method": "dfo"}, "row 0, column width_m"),
        (surface(intensity=10), {"method": "dfo"}, "'10' is not a class of intensity"),
        (surface(), {"eggs_per_gram": 0}, "eggs per gram is 0"),
        (surface(), {"calibration": 1992, "stocks": ["CC"]}, "no stock 'CC'"),
        (surface(), {"calibration": 1992, "first_year": 1999}, "are for 1980–1980"),
        (surface()[:0], {}, "no rows"),
        ({}, {}, "no beds table"),
    ],
)
def test_unusable_input(records, options, message):
    with pytest.raises(InputError, match=message):
        surveys.spawn_index(records, **options)


def test_a_misspelt_table_is_not_passed_over_in_silence():
    with pytest.warns(DataWarning, match="fecundty is not read. If it is fecundity"):
        surveys.spawn_index({"beds": surface(), "fecundty": surface()}, calibration=1992)
