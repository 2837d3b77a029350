"""The usual names of stocks and fleets."""

import unicodedata
from collections.abc import Iterable

from herring_jax.files.cells import simplify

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


def name_key(name: str) -> str:
    """What two spellings of one name share: they may differ in case, accents and spacing."""
    return simplify(name).replace("_", "") or name


def _by_key(names: dict[str, tuple[str, ...]]) -> dict[str, str]:
    return {name_key(other): name for name, others in names.items() for other in (name, *others)}


_STOCK_BY_KEY = _by_key(_STOCKS)
_FLEET_BY_KEY = _by_key(FLEETS)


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


def in_fleet_order(fleets: Iterable[str]) -> tuple[str, ...]:
    """The distinct fleets: winter, seine, gillnet, and then any others by name."""
    present = set(fleets)
    return (*(fleet for fleet in FLEETS if fleet in present), *sorted(present - set(FLEETS)))


def in_stock_order(stocks: Iterable[str]) -> list[str]:
    """The distinct stocks: the usual ones from north to south, and then any others by name."""
    present = set(stocks)
    return [*(stock for stock in _STOCKS if stock in present), *sorted(present - set(_STOCKS))]
