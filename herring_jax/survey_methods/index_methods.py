"""The ways of turning survey records into eggs: the two reports', and DFO's present one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from herring_jax.errors import InputError
from herring_jax.survey_methods import dive, eggs, widths


@dataclass(frozen=True)
class IndexMethod:
    """All in which the methods differ. The defaults are the reports'."""

    label: str
    surface_eggs_per_m2: Callable[[pd.Series], pd.Series]
    surface_widths: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]
    pool_keys: tuple[str, ...] = ("stock", "pool")
    quadrat_eggs_per_m2: Callable[[pd.DataFrame], pd.Series] = eggs.quadrat_eggs_per_m2
    quadrat_sizes_m2: tuple[float, ...] = tuple(eggs.QUADRAT_SIZES_M2)
    kelp_eggs: Callable[[pd.DataFrame, float, float], float] = dive.kelp_eggs_by_transect
    width_factors: Callable[[pd.DataFrame], pd.Series] | None = None
    counts_empty_transects: bool = False

    @property
    def pool(self) -> list[str]:
        """The columns that together name a pool."""
        return list(self.pool_keys)


REPORTS = {
    year: IndexMethod(f"reports-{year}", partial(eggs.surface_eggs_per_m2, calibration=year), rule)
    for year, rule in ((1992, widths.widths_1992), (2004, widths.widths_2004))
}
DFO = IndexMethod(
    "dfo",
    eggs.dfo_surface_eggs_per_m2,
    widths.dfo_widths,
    pool_keys=("stock", "section", "pool"),
    quadrat_eggs_per_m2=eggs.dfo_quadrat_eggs_per_m2,
    quadrat_sizes_m2=(eggs.DFO_QUADRAT_M2,),
    kelp_eggs=dive.kelp_eggs_by_bed,
    width_factors=widths.lead_line_factors,
    counts_empty_transects=True,
)
DESCRIPTIONS = {
    "reports-1992": "the method of Haist & Schweigert (1992)",
    "reports-2004": "the method of Schweigert (2004)",
    "dfo": "DFO's present method (Grinnell et al. 2023)",
}


def choose_method(name: str | None, calibration: int, *, is_dfo_layout: bool) -> IndexMethod:
    """With no name, DFO's own tables get DFO's method, unless a calibration of 1992 is asked."""
    if calibration not in REPORTS:
        raise InputError(f"There is no calibration {calibration!r}. Choose 1992 or 2004.")
    if name is None:
        name = "dfo" if is_dfo_layout and calibration == 2004 else "reports"
    known = {"reports": REPORTS[calibration], **{m.label: m for m in (*REPORTS.values(), DFO)}}
    if (method := known.get(str(name).lower())) is None:
        raise InputError(f"There is no spawn index method {name!r}. Choose dfo or reports.")
    if calibration == 1992 and method is not REPORTS[1992]:
        raise InputError(f"The method {name} has no 1992 calibration. Leave one of the two out.")
    return method
