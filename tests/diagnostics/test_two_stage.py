import numpy as np
import pandas as pd

import herring_jax as hj


def test_loads_that_differ_widen_the_bootstrap():
    stock = hj.load("bc1991")["SOG"]
    seine = stock.age_proportions[-5:, stock.fleets.index("seine")]
    years, columns = stock.years[-5:], [f"age_{age}" for age in stock.ages]
    fish = pd.DataFrame(np.round(2000 * seine), years, columns).dropna().rename_axis("year")
    young = stock.ages <= 3
    none = {"peels": 0, "hindcasts": 0, "jitters": 0, "profiles": (), "self_tests": 0}

    def spread(*parts):
        loads = pd.concat(parts).reset_index().assign(stock="SOG", fleet="seine")
        rows = hj.diagnose(stock, "easm-2", bootstraps=8, loads=loads, **none).bootstrap
        return np.log(rows.query("quantity == 'forecast_biomass_t'")["estimate"]).std()

    assert spread(fish * young, fish * ~young) > 1.5 * spread(fish, fish)
