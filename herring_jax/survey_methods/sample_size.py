"""The effective size of an age sample (Haist & Schweigert 1992, section 3.2)."""

import pandas as pd

from herring_jax.data.loads import FISHERY, read_loads
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.survey_methods.inputs import Source


def effective_sample_size(loads: Source, *, age: int = 4) -> pd.DataFrame:
    """Pool the loads of each fishery into a row of the `ages` table, with its `sample_size`.

    With p the pooled proportion at `age` and s² the variance among the M loads about it, the
    size is p (1 − p)/(s²/M). The report prints s² without the M, which would give the size of
    one load. Where there is one load, or no variance, the size is the number aged.

    Args:
        loads: A table of `stock, year, fleet` and counts in `age_2`, `age_3` and so on, with a row
            for each load.
        age: The age whose proportion sets the size.

    Returns:
        An `ages` table, with sample sizes in fish.
    """
    counts = read_loads(loads)
    if age not in (ages := counts.columns):
        raise InputError(
            f"In the loads there is no age {age}. Choose one from {ages[0]} to {ages[-1]}."
        )
    rows = []
    for fishery, fish in counts.add_prefix("age_").groupby(level=FISHERY):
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
