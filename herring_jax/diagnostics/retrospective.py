"""Refits without the last years of data, and Mohn's rho.

A peel is the assessment that would have been made then: it begins at its own default start, and
sees nothing of the later years.
"""

from functools import partial

import numpy as np
import pandas as pd

from herring_jax.assessment import tables
from herring_jax.assessment.data_checks import fixes_scale
from herring_jax.assessment.fit_tasks import assess
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.diagnostics.refits import Base, Job, Tables
from herring_jax.errors import InputError

QUANTITIES = ("spawning_biomass_t", "recruits", "natural_mortality")


def jobs(base: Base, peels: int) -> list[Job]:
    """Peel 0 is the fit itself."""
    return [partial(_peel, base, peel) for peel in range(peels + 1)] if peels else []


def _peel(base: Base, peel: int) -> Tables:
    if peel == 0:
        return _rows(0, base.assessment)
    last_year = int(base.task.stock.years[-1]) - peel
    try:
        stock = base.task.stock.between(last_year=last_year)
        task = Task.build(stock, base.task.model, base.padded_years)
    except InputError as error:
        row = {"peel": peel, "year": last_year, "converged": False, "note": str(error)}
        return {"retrospective": pd.DataFrame([row])}
    lost_anchor = fixes_scale(base.task) and not fixes_scale(task)
    note = "No survey with a fixed q is left, so q rests on the catches, the ages and its prior."
    return _rows(peel, assess(task, solve_task(task, base.seed)), note if lost_anchor else "")


def _rows(peel: int, assessment: Assessment, note: str = "") -> Tables:
    rows = tables.biomass(assessment)
    rows.insert(0, "peel", peel)
    failures = [check.message for check in assessment.checks if check.status == "fail"]
    return {"retrospective": rows.assign(note=" ".join([note, *failures]).strip())}


def mohns_rho(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean of (peel − full) / full in each peel's own last year, over converged peels."""
    full = rows[(rows["peel"] == 0) & rows["converged"]].set_index("year")
    ends = rows[rows["peel"] > 0].sort_values("year").groupby("peel").tail(1).set_index("year")
    used = ends[ends["converged"]]
    return pd.DataFrame(
        {
            "quantity": name,
            "rho": (used[name] / full[name].reindex(used.index) - 1).mean()
            if len(used)
            else np.nan,
            "peels": len(ends),
            "failed": len(ends) - len(used),
        }
        for name in QUANTITIES
    )
