"""DFO's present spawn index: its published spawns, and its tables under their own headings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from herring_jax import surveys
from herring_jax.data import spawn_file
from herring_jax.errors import DataWarning, InputError

KEY = {"Year": 2010, "Loc_Code": 7, "Spawn_Number": 1}


@pytest.fixture(scope="module")
def dfo(shared):
    return lambda name: pd.read_csv(shared / "spawn-index" / f"{name}.csv")


@pytest.fixture(scope="module")
def open_index(shared):
    with pytest.warns(DataWarning, match="No eggs were recorded"):
        return surveys.spawn_index(shared / "spawn-index" / "spawns.csv")


def rows(columns, *values, **constants):
    return pd.DataFrame(values, columns=columns.split()).assign(**(KEY | constants))


@pytest.fixture
def database():
    """One dived spawn in HG, with all three kinds of record. The names say nothing."""
    return {
        "a": rows(
            "Length Width Method Length_Vegetation Length_Macrocystis", (900, 12, "DIVE", 800, None)
        ),
        "b": rows("Lay_Grass Grass_Percent Lay_Rock Rock_Percent", (2, 50, 1, 20), (0, 0, None, 5)),
        "c": rows("Transect Width_Recorded Quadrat_Size", (1, 10, 0.5), (2, 30, 0.5), (3, 0, 0.5)),
        "d": rows(
            "Transect Station Layers_Bottom Percent_Bottom",
            *((1, 1, 1, 25), (1, 2, None, None), (2, 1, 0, 0), (3, 1, 0, 0)),
        ),
        "e": rows(
            "Transect Station Type_Vegetation Layers_Vegetation Percent_Vegetation",
            *(
                (1, 1, "gr", 2, 50),
                (2, 1, "SM", 3, 120),
                (2, 1, "GG", 1, 40),
                (2, 1, "LA", None, 9),
            ),
        ),
        "f": rows("Transect Width Height Layers", (1, 20, 4, 2), (2, 40, 6, 1), (3, 30, 9, 9)),
        "g": rows("Transect Mature", (1, 3), (1, 5), (1, 0), (2, 10), (3, 0), (3, None)),
        "h": pd.DataFrame({"Loc_Code": [7], "StatArea": 2, "Section": "021", "Bed": 1}),
        "i": pd.DataFrame({"SAR": [1, 1, -1], "Section": [21, 24, 22]}),
        "j": pd.DataFrame({"REGION": [1], "WIDMED": 30}),
        "k": pd.DataFrame({"SECTION": [21], "WIDMED": 40}),
        "l": pd.DataFrame({"SECTION": [21, 24], "BED": 1, "WIDMED": [50, 99]}),
    }


def test_the_open_file_gives_dfos_totals_to_the_tonne(open_index, dfo):
    totals = dfo("totals").rename(columns={"macrocystis_t": "kelp_t", "understory_t": "dive_t"})
    pd.testing.assert_frame_equal(
        open_index.by_year[totals.columns], totals, check_dtype=False, rtol=0, atol=0.01
    )
    spawn = open_index.spawn
    assert len(spawn) == (totals["index_t"] > 0).sum()
    assert list(spawn["survey"] == "dive") == list(spawn["year"] >= 1988)
    assert open_index.method == "dfo"


def test_an_assessment_gets_the_same_table_from_the_open_file(open_index, dfo):
    spawns = dfo("spawns")
    assert spawn_file.is_spawn_file(spawns.columns)
    assert not spawn_file.is_spawn_file(dfo("totals").columns)
    pd.testing.assert_frame_equal(
        spawn_file.spawn_table(spawns), open_index.spawn, check_dtype=False
    )


def test_sections_kilometres_and_spawns_with_no_estimate(open_index, dfo):
    spawns = dfo("spawns")
    spawns["tonnes"] = spawns[["Surface", "Macrocystis", "Understory"]].sum(axis=1, min_count=1)
    sog, by_year = spawns[spawns["Region"] == "SoG"], open_index.by_year.query("stock == 'SOG'")
    assert by_year["beds_without_estimate"].sum() == sog["tonnes"].isna().sum() > 0
    for method, column in (
        ("Surface", "surface_km"),
        ("Dive", "dive_km"),
        ("Incomplete", "other_km"),
    ):
        metres = sog.loc[sog["Method"] == method, "Length"].sum()
        assert by_year[column].sum() == pytest.approx(metres / 1000)
    ours = open_index.by_section.groupby(open_index.by_section["section"].astype(int))["index_t"]
    np.testing.assert_allclose(ours.sum(), spawns.groupby("Section")["tonnes"].sum())


def test_the_open_file_is_mapped_if_it_has_positions(herring, dfo):
    spawns = dfo("spawns").query("Region == 'HG' and Year >= 2016")
    spawns.assign(Longitude=-131 - spawns["LocationCode"] / 1e4, Latitude=52.5).to_csv("FIND.csv")
    outcome = herring("spawn-index", "FIND.csv", "--out", "out")
    assert (outcome.status, outcome.err) == (0, "")
    assert "DFO's present method" in outcome.out
    assert Path("out/spawn_map.png").exists()
    with pytest.raises(InputError, match="no plot 'map'"):
        surveys.spawn_index(spawns).plot("map")
    with pytest.raises(InputError, match="already worked out"):
        surveys.spawn_index(spawns, method="reports")


def test_real_surface_spawns_from_dfos_tables(dfo):
    real = dfo("surface_1951_1978").sort_values(["stock", "year"], kind="stable")
    names = {"year": "Year", "location": "Loc_Code", "spawn_number": "Spawn_Number"}
    spawns, places = real.rename(columns=names), real.drop_duplicates("location")
    # A section's commonest width is its median, and each other location is a pool of its own.
    usual = places.groupby("section")["median_width_m"].agg(lambda widths: widths.mode()[0])
    pooled = places[places["median_width_m"] != places["section"].map(usual)]
    tables = {
        "tSSAllspawn": spawns[list(names.values())].assign(
            Length=real["length_m"], Width=real["observed_width_m"], Method="Surface"
        ),
        "tSSSurface": spawns[list(names.values())].assign(Intensity=real["intensity"]),
        "Location": places[["location", "statistical_area", "section", "location"]].set_axis(
            ["Loc_Code", "StatArea", "Section", "Bed"], axis=1
        ),
        "Sections": places[["stock", "section"]]
        .drop_duplicates()
        .set_axis(["SAR", "Section"], axis=1),
        "SectionStd": usual.rename("WIDMED").rename_axis("SECTION").reset_index(),
        "PoolStd": pooled[["section", "location", "median_width_m"]].set_axis(
            ["SECTION", "BED", "WIDMED"], axis=1
        ),
    }
    by_bed = surveys.spawn_index(tables).by_bed
    np.testing.assert_allclose(by_bed["index_t"], real["expected_t"], rtol=1e-6)
    assert set(by_bed["width_from"]) == {"pool", "section"}
    assert set(by_bed.query("statistical_area == '13'")["width_m"]) == {94.5, 146}


@pytest.mark.parametrize("method", ["dfo", "reports"])
def test_real_surface_spawns_as_a_table_of_beds(dfo, method):
    real = dfo("surface_1951_1978").sort_values(["stock", "year"], kind="stable")
    by_bed = surveys.spawn_index(real.drop(columns="expected_t"), method=method).by_bed
    np.testing.assert_allclose(by_bed["index_t"], real["expected_t"], rtol=1e-6)


def assert_as_dfos_package(by_bed, expected):
    np.testing.assert_allclose(by_bed["dive_t"], expected["understory_t"], rtol=0, atol=1e-4)
    np.testing.assert_allclose(
        by_bed["kelp_t"], expected["macrocystis_t"].fillna(0), rtol=0, atol=1e-4
    )


def test_the_example_beds_give_what_dfos_package_gives(dfo):
    expected = dfo("made_up_dive_expected")
    with pytest.warns(DataWarning, match="no table of median widths"):
        by_bed = surveys.spawn_index(surveys.example("spawn-index"), method="dfo").by_bed
    assert_as_dfos_package(expected[["stock", "year", "bed"]].merge(by_bed), expected)


def test_every_part_of_dfos_method_by_hand(database):
    bed = surveys.spawn_index(database).by_bed.iloc[0]
    surface = (14.698 + 212.218 * (2 * 0.5 + 0.2) + 0) / 2
    assert bed["surface_t"] == pytest.approx(900 * 50 * surface / 1e5)

    def alga(layers, cover, factor):
        return 600.567 * layers**0.6355 * cover**1.413 * factor * 1.0512

    first, second = (340 * 0.25 + alga(2, 0.5, 0.9715)) / 2, alga(3, 1, 1.1766) + alga(1, 0.4, 1)
    width = 1.15 * (10 + 30 + 0) / 3
    assert bed["dive_t"] == pytest.approx(800 * width * (10 * first + 30 * second) / 40 / 1e5)

    per_plant = 73 * 1.5**0.673 * 5**0.932 * (18 / 3) ** 0.703
    assert bed["kelp_t"] == pytest.approx(per_plant * 3 / (2 * 90) * 30 * 900 / 1e5)
    assert (bed["stock"], bed["index_method"]) == ("HG", "dfo")


@pytest.mark.parametrize(
    ("absent", "width"), [("", 50), ("l", 40), ("kl", 30), ("j", 50), ("cdefgjkl", 12)]
)
@pytest.mark.filterwarnings("ignore:There is no table of median")
def test_a_surface_width_is_the_first_that_exists(database, absent, width):
    tables = {name: table for name, table in database.items() if name not in absent}
    density = (14.698 + 212.218 * 1.2) / 2
    tonnes = surveys.spawn_index(tables).by_bed["surface_t"].item()
    assert tonnes == pytest.approx(900 * width * density / 1e5)


def test_width_factors_by_region_and_year():
    years = range(2002, 2016)
    printed = {
        "HG": "-------bbbbbb-",
        "A2W": "-------bbbbbb-",
        "PRD": "-aaaaaaaaaabb-",
        **dict.fromkeys(("CC", "SOG", "WCVI"), "-aaaaaaaaaaa--"),
        "A27": "-aaaaaaaaaa---",
        "Sitka": "--------------",
    }
    keys = pd.DataFrame(
        [(s, y, "A") for s in printed for y in years], columns=["stock", "year", "bed"]
    )
    quadrat = {"quadrat": 1, "quadrat_m2": 0.5, "vegetation": "rock", "layers": 1, "cover": 1}
    records = {
        "beds": keys.assign(length_m=1000),
        "transects": keys.assign(transect=1, length_m=100),
        "quadrats": keys.assign(transect=1, **quadrat),
    }
    tonnes = surveys.spawn_index(records, method="dfo").spawn.set_index("stock")["index_t"]
    for stock, marks in printed.items():
        factors = [{"-": 1, "a": 1.075, "b": 1.15}[mark] for mark in marks]
        np.testing.assert_allclose(tonnes[stock], 340 * np.array(factors))
    np.testing.assert_allclose(surveys.spawn_index(records).spawn["index_t"], 340)


@pytest.mark.parametrize(
    ("year", "layers"), [(1950, 2.9633), (1951, 1.336), (1978, 1.336), (1979, 1)]
)
def test_intensity_stands_for_layers_until_1978(database, year, layers):
    tables = {name: database[name] for name in "hil"}
    tables["spawns"] = database["a"].assign(Year=year)
    tables["samples"] = rows("Intensity Lay_Kelp Kelp_Percent", (3, 2, 50), Year=year)
    tonnes = surveys.spawn_index(tables).spawn["index_t"].item()
    assert tonnes == pytest.approx(900 * 50 * (14.698 + 212.218 * layers) / 1e5)


def test_incomplete_and_outlying_spawns_are_counted_but_not_added(database):
    whole = surveys.spawn_index(database).spawn["index_t"].item()
    for name in "ab":
        others = [database[name].assign(Spawn_Number=2), database[name].assign(Loc_Code=8)]
        database[name] = pd.concat([database[name], *others], ignore_index=True)
    database["a"].loc[1, "Method"] = "Incomplete"
    database["h"].loc[1] = [8, 2, "022", 1]
    index = surveys.spawn_index(database)
    year = index.by_year.iloc[0]
    assert (year["index_t"], year["beds"], year["beds_without_estimate"]) == (whole, 2, 1)
    assert list(index.by_section["stock"]) == ["HG", "outside"]


def test_spawn_on_kelp_stands_beside_the_index(database):
    harvest = pd.DataFrame({"stock": "HG", "year": 2010, "product_kg": [60, 40]})
    index = surveys.spawn_index(database | {"harvest": harvest})
    assert index.spawn_on_kelp["spawners_t"].item() == pytest.approx(100 * 0.88 / 1.132 / 238)
    assert index.spawn.equals(surveys.spawn_index(database).spawn)


def test_records_of_no_listed_transect_are_named(database):
    database["g"].loc[0, "Transect"] = 9
    with pytest.warns(DataWarning, match="plants table: row 0 is left out"):
        surveys.spawn_index(database)


@pytest.mark.parametrize(
    ("name", "column", "value", "message"),
    [
        ("a", "Loc_Code", 8, "row 0, column Loc_Code: locations has no row"),
        ("b", "Grass_Percent", 150, "row 0, column Grass_Percent: '150' is above 100"),
        ("c", "Quadrat_Size", 0.25, "not a quadrat size that the egg equation of dfo covers"),
        ("e", "Type_Vegetation", "XX", "'XX' is not known. Use one of: GR, GG"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_fault_in_dfos_tables_is_named(database, name, column, value, message):
    database[name].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        surveys.spawn_index(database)


@pytest.mark.parametrize(
    ("absent", "message"),
    [("a", "all spawns"), ("h", "tables of locations"), ("i", "of sections"), ("g", "of plants")],
)
def test_a_missing_table_is_asked_for(database, absent, message):
    del database[absent]
    with pytest.raises(InputError, match=message):
        surveys.spawn_index(database)
