"""The effective size of an age sample (Haist & Schweigert 1992, section 3.2)."""

import numpy as np
import pandas as pd

from herring_jax.data.names import canonical_fleet
from herring_jax.files.faults import warn
from herring_jax.survey_methods.inputs import Source, fault_where, open_table, stock_names

FISHERY = ["stock", "year", "fleet"]


def effective_sample_size(loads: Source, *, age: int = 4) -> pd.DataFrame:
    """Pool the loads of each fishery into a row of the `ages` table, with its `sample_size`.

    `loads` has `stock, year, fleet` and counts in `age_2`, `age_3` and so on, one row for each
    load. With p the pooled proportion at `age` and s² the variance among the M loads about it,
    the size is p (1 − p)/(s²/M). The report prints s² without the M, which would give the size of
    one load. Where there is one load, or no variance, the size is the number aged.
    """
    table = open_table(loads, "loads", ["load"])
    fleets = [canonical_fleet(name) for name in table.text("fleet")]
    keys = pd.DataFrame({"stock": stock_names(table), "year": table.years(), "fleet": fleets})
    ages, values, _ = table.age_columns()
    values = np.nan_to_num(values)
    fault_where(table, (values % 1 > 0).any(axis=1), None, "give whole numbers of fish at age")
    fault_where(table, values.sum(axis=1) == 0, None, "no fish were aged. Remove this row")
    if len(ages) and age not in ages:
        table.fault(f"there is no age {age}. Choose one from {ages[0]} to {ages[-1]}")
    table.check()

    counts = pd.DataFrame(values.astype(int), columns=[f"age_{each}" for each in ages])
    rows = []
    for fishery, fish in counts.groupby([keys[name] for name in FISHERY]):
        aged, at_age = fish.sum(axis=1), fish[f"age_{age}"]
        size, pooled = float(aged.sum()), at_age.sum() / aged.sum()
        squares = ((at_age / aged - pooled) ** 2).sum()
        if squares > 0:
            size = pooled * (1 - pooled) / (squares / (len(fish) - 1) / len(fish))
        elif len(fish) > 1:
            name = " ".join(map(str, fishery))
            warn(f"The loads of {name} do not differ at age {age}, so its size is the number aged.")
        summary = {"number_aged": aged.sum(), "loads": len(fish), "sample_size": size}
        rows.append(dict(zip(FISHERY, fishery, strict=True)) | fish.sum().to_dict() | summary)
    return pd.DataFrame(rows)
