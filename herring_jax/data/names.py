"""The usual names of stocks and fleets."""

import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from herring_jax.errors import InputError
from herring_jax.files.cells import name_key

_STOCKS = {
    "HG": ("QCI", "Haida Gwaii", "Queen Charlotte Islands", "Queen Charlottes"),
    "PRD": ("PR", "Prince Rupert", "Prince Rupert District", "District de Prince Rupert", "DPR"),
    "CC": ("Central Coast", "Côte centrale"),
    "SOG": ("GS", "SG", "Strait of Georgia", "Georgia Strait", "Détroit de Georgie", "DG"),
    "WCVI": (
        "West Coast Vancouver Island",
        "West Coast of Vancouver Island",
        "Côte ouest de l'île de Vancouver",
        "COIV",
    ),
    "A27": ("Area 27",),
    "A2W": ("Area 2W",),
    "SOG_N": (),
    "SOG_S": (),
    "WCVI_S": (),
    "WCVI_N": (),
}
FLEETS: dict[str, tuple[str, ...]] = {
    "winter": ("reduction", "food", "food and bait", "food & bait", "winter fishery", "hiver"),
    "seine": ("roe seine", "seine roe", "purse seine", "SN", "RoeSN", "senne"),
    "gillnet": ("roe gillnet", "gillnet roe", "gillnets", "GN", "RoeGN", "filet maillant"),
}
GEAR_FLEETS = {1: "winter", 2: "seine", 3: "gillnet"}
GEAR_SURVEYS = {4: "surface", 5: "dive"}
"""What the gear numbers of DFO's files stand for."""
SURVEYS = {
    "surface": ("surface survey",),
    "dive": ("diver", "plongée", "dive survey"),
    "eggs": ("egg", "egg deposition"),
}
MAX_STOCKS = 1000


def _by_key(names: dict[str, tuple[str, ...]]) -> dict[str, str]:
    return {name_key(other): name for name, others in names.items() for other in (name, *others)}


_STOCK_BY_KEY = _by_key(_STOCKS)
_FLEET_BY_KEY = _by_key(FLEETS | SURVEYS | {"spawners": ("spawner",)}) | _by_key(
    {fleet: (f"{gear}", f"gear {gear}") for gear, fleet in GEAR_FLEETS.items()}
    | {"winter": ("1", "gear 1", "other", "other fisheries")}
)
_SURVEY_BY_KEY = _by_key(SURVEYS)


@lru_cache(maxsize=4096)
def canonical_stock(name: str) -> str:
    """The code of a British Columbia stock under any usual name. A new name is kept as it is."""
    name = " ".join(unicodedata.normalize("NFC", str(name)).split())
    return _STOCK_BY_KEY.get(name_key(name), name)


def stock_key(name: str) -> str:
    """What all names of one stock share. New names may differ in letter case only."""
    return canonical_stock(name).upper()


def canonical_fleet(name: str) -> str:
    """Winter, seine or gillnet under any usual name. A new name is put in lower case."""
    return _FLEET_BY_KEY.get(name_key(name), " ".join(name.lower().split()))


def canonical_survey(name: str) -> str:
    """Surface, dive or eggs under any usual name. A new name is put in lower case."""
    return _SURVEY_BY_KEY.get(name_key(name), " ".join(name.lower().split()))


def check_stock_count(count: int) -> None:
    """Refuse no stocks, or more than the limit."""
    if not 0 < count <= MAX_STOCKS:
        raise InputError(f"The data hold {count:,} stocks. Give 1 to {MAX_STOCKS:,}.")


def in_fleet_order(fleets: Iterable[str]) -> tuple[str, ...]:
    """The distinct fleets: winter, seine, gillnet, and then any others by name."""
    present = set(fleets)
    return (*(fleet for fleet in FLEETS if fleet in present), *sorted(present - set(FLEETS)))


def in_stock_order(stocks: Iterable[str]) -> list[str]:
    """The distinct stocks: the usual ones from north to south, and then any others by name."""
    present = set(stocks)
    return [*(stock for stock in _STOCKS if stock in present), *sorted(present - set(_STOCKS))]
