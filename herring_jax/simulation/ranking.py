"""Mean deviations, and the ranking of models by them (Fu et al. 2004, Table 1)."""

import numpy as np
import pandas as pd
import xarray as xr

_NOTCH = 1.57
"""A box plot's notch is the median ± 1.57 IQR / √n (McGill et al. 1978)."""
_FEWEST_FOR_SIGNIFICANCE = 5


def deviations(fits: xr.Dataset) -> pd.DataFrame:
    """For each fit and quantity: the mean bias ratio over years, `md`, and mean size, `mad`."""
    bias = fits["bias"]
    columns = {"md": bias.mean("year"), "mad": abs(bias).mean("year")}
    table = xr.Dataset(columns | {"converged": fits["failure"] == ""})
    return table.to_dataframe(["scenario", "model", "replicate", "quantity"]).reset_index()


def summarise(deviations: pd.DataFrame) -> pd.DataFrame:
    """By scenario, model and quantity, over the converged fits: means, and the notch of MAD."""
    rows = deviations.copy()
    rows.loc[~rows["converged"], ["md", "mad"]] = np.nan
    groups = rows.groupby(["scenario", "model", "quantity"], sort=False)
    mad, count = groups["mad"], groups["converged"].sum()
    half_notch = _NOTCH * (mad.quantile(0.75) - mad.quantile(0.25)) / np.sqrt(count)
    columns = {
        "md": groups["md"].mean(),
        "mad": mad.mean(),
        "notch_lower": mad.median() - half_notch,
        "notch_upper": mad.median() + half_notch,
        "n_converged": count,
        "n_fits": groups.size(),
    }
    return pd.DataFrame(columns).reset_index()


def is_better(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """For rows of `summarise`: whether the first's notch lies wholly below the second's."""
    enough = np.minimum(first["n_converged"], second["n_converged"]) >= _FEWEST_FOR_SIGNIFICANCE
    return enough & (first["notch_upper"] < second["notch_lower"])


def rank(summary: pd.DataFrame) -> pd.DataFrame:
    """Each scenario's models by MAD in spawning biomass. `significant`: better than the next."""
    ranked = []
    biomass = summary[summary["quantity"] == "spawning_biomass"]
    for _, rows in biomass.groupby("scenario", sort=False):
        rows = rows.sort_values("mad", kind="stable")
        places = np.arange(1, len(rows) + 1)
        ranked.append(rows.assign(significant=is_better(rows, rows.shift(-1)), rank=places))
    columns = ["scenario", "model", "mad", "significant", "n_converged", "n_fits", "rank", "md"]
    return pd.concat(ranked, ignore_index=True)[columns]
