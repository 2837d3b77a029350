"""A stock that uses every kind of survey, biology and effect, as a plain loop with known values.

It shares no code with the package.
"""

import numpy as np
import pandas as pd

YEARS, AGES = np.arange(1981, 2011), np.arange(2, 9)
COLUMNS = [f"age_{age}" for age in AGES]

MODEL = """
extends = "nasm-1"
remove = ["ages.sample_size_cap", "fleets.winter", "fleets.gillnet"]
population = { start = "free", estimate_maturity = [3] }
mortality = { plus_group = true }
index = { likelihood = "lognormal" }

[fleets]
seine = { sample_size_factor = 2.0 }
pound = { selectivity = "spawners", death_share = 0.75, catch_counts = "dead" }
trawl = { selectivity = "logistic" }

[surveys]
surface = { part_of = "spawn", q = "free" }
dive = { part_of = "spawn" }
milt = { measures = "spawning-biomass", sex = "male", q = "free", sd = 0.002 }
sonar = { measures = "prefishery-biomass", q = { median = 1.0, sd = 2.0 }, sd = 0.0 }
trawl = { measures = "numbers", ages = [2, 3], timing = "end", q = "free", sd = 0.002 }

[effects]
warmth = { on = "recruitment", covariate = "warmth", lag = 2 }
disease = { on = "mortality", covariate = "disease", ages = [3, 4], adds = true }
whales = { on = "mortality", years = "2000-", ages = [5, 8] }
new_boat = { on = "q", survey = "sonar", years = "1996-2010" }
mesh = { on = "selectivity", fleet = "seine", years = "1981-1990", ages = [2, 4] }

[parameters]
index_sd = { value = 0.002 }
catch_sd = { value = 0.002 }
recruitment_sd = { value = 0.1 }
selectivity_deviations = { fixed = true }
selectivity_a50 = { value = 3.0, prior = { distribution = "normal", mean = 3.0, sd = 2.0 } }
"""

TRUTH = {
    "natural_mortality": 0.35,
    "plus_group_mortality": 1.8,
    "maturity[3]": 0.6,
    "added_mortality[disease]": 0.9,
    "effect[whales]": 0.3,
    "effect[new_boat]": -0.4,
    "effect[mesh]": 0.8,
    "q[surface]": 0.5,
    "q[milt]": 0.003,
    "q[sonar]": 0.7,
    "q[trawl]": 2e-4,
    "selectivity_a50[seine]": 3.6,
    "selectivity_a50[trawl]": 2.4,
    "selectivity_slope[seine]": 1.7,
    "selectivity_slope[trawl]": 2.5,
}
WARMTH_EFFECT = 0.5


def logistic(x):
    return 1 / (1 + np.exp(-x))


def simulate():
    """The input tables, with no observation error, and the true history."""
    random, v, n = np.random.default_rng(5), TRUTH, len(YEARS)
    weight = np.outer(random.uniform(0.9, 1.1, n), 200 * (1 - np.exp(-0.3 * AGES)) ** 2)
    fecundity, female = 180 * weight**1.02, random.uniform(0.4, 0.6, n)
    maturity = np.column_stack([random.uniform(0.05, 0.3, n), np.ones((n, 6))])
    mature = np.where(AGES == 3, v["maturity[3]"], maturity)
    warmth, disease = random.normal(size=n), random.uniform(0, 0.3, n)
    disease[:4] = np.nan
    reading = 0.9 * np.eye(7) + 0.05 * (np.eye(7, k=1) + np.eye(7, k=-1))
    reading /= reading.sum(axis=1, keepdims=True)

    numbers = 4e8 * np.exp(-0.5 * np.arange(7))
    catch, ages, surveys, history = [], [], [], []
    for t, year in enumerate(YEARS):
        numbers[0] = 4e8 * np.exp(WARMTH_EFFECT * warmth[t - 2] * (t >= 2) + 0.1 * random.normal())
        m = np.full(7, v["natural_mortality"])
        m[-1] *= v["plus_group_mortality"]
        m[3:] *= np.exp(v["effect[whales]"] * (year >= 2000))
        m[1:3] += v["added_mortality[disease]"] * np.nan_to_num(disease[t])
        alive, tonnes = numbers * np.exp(-m), weight[t] / 1e6
        mesh = v["effect[mesh]"] * (year <= 1990) * (AGES <= 4)
        seine = logistic(
            v["selectivity_slope[seine]"] * (AGES - v["selectivity_a50[seine]"]) + mesh
        )
        trawl = logistic(v["selectivity_slope[trawl]"] * (AGES - v["selectivity_a50[trawl]"]))
        caught = random.uniform(0.05, 0.3) * seine * alive
        impounded = 0.1 * (t % 3 == 0) * mature[t] * alive
        spawners = (alive - caught - impounded) * mature[t]
        left = alive - caught - 0.75 * impounded
        spawners_t, run_t = spawners @ tonnes, (alive * mature[t]) @ tonnes

        catch += [(year, "seine", caught @ tonnes), (year, "pound", 0.75 * impounded @ tonnes)]
        for source, fish in {
            "seine": caught,
            "spawners": alive * mature[t],
            "trawl": left * trawl,
        }.items():
            read, plus_age = fish @ reading / fish.sum(), 6 if year < 1985 else 8
            read[plus_age - 2], read[plus_age - 1 :] = read[plus_age - 2 :].sum(), 0
            ages.append((year, source, 1e6, plus_age, *read))
        by_divers = min(1, max(0, (year - 1990) / 10))
        values = {
            "surface": v["q[surface]"] * (1 - by_divers) * spawners_t,
            "dive": by_divers * spawners_t,
            "eggs": female[t] * spawners @ fecundity[t] / 1e12 * (t % 4 == 0),
            "milt": v["q[milt]"] * (1 - female[t]) * spawners_t,
            "sonar": v["q[sonar]"] * np.exp(v["effect[new_boat]"] * (year >= 1996)) * run_t,
            "trawl": v["q[trawl]"] * left[:2].sum(),
        }
        surveys += [
            (year, name, value, 0.003 if name == "sonar" else np.nan)
            for name, value in values.items()
            if value > 0
        ]
        history.append((spawners_t, run_t, numbers.copy()))
        numbers = np.append(0, left[:-1])
        numbers[-1] += left[-1]

    def by_age(values):
        return pd.DataFrame(values, columns=COLUMNS).assign(year=YEARS)

    covariates = pd.DataFrame({"year": YEARS, "warmth": warmth, "disease": disease})
    tables = {
        "catch": pd.DataFrame(catch, columns=["year", "fleet", "catch_t"]),
        "ages": pd.DataFrame(ages, columns=["year", "fleet", "sample_size", "plus_age", *COLUMNS]),
        "surveys": pd.DataFrame(surveys, columns=["year", "survey", "value", "cv"]),
        "weights": by_age(weight),
        "maturity": by_age(maturity),
        "fecundity": by_age(fecundity),
        "female_share": pd.DataFrame({"year": YEARS, "female_share": female}),
        "covariates": covariates.melt("year", var_name="name").dropna(),
        "ageing_error": pd.DataFrame(reading, columns=COLUMNS).assign(true_age=AGES),
    }
    names = ("spawning_biomass_t", "prefishery_biomass_t", "numbers")
    truth = dict(zip(names, map(np.array, zip(*history, strict=True)), strict=True))
    return {name: table.assign(stock="All") for name, table in tables.items()}, truth
