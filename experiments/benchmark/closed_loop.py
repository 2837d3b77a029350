"""One release's closed loop on easm-2 for SOG, timed once it has compiled. It prints JSON.

python closed_loop.py POSTERIOR_FOLDER SHARE_OF_FULL_SIZE

It uses only the public interface, so that any release can run it. The first to run samples the
posterior, and the others open that.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import herring_jax as hj

RULES = {"tested": {"kind": "hockey-stick", "rate": 0.2}}
YEARS = 15
REPLICATES = {"refits": 20, "quick": 1000}


def timed(posterior: hj.Posterior, replicates: int, *, quick: bool) -> dict[str, Any]:
    """The second of two calls of one size. The first compiles."""
    hj.mse(posterior, RULES, replicates=replicates, years=YEARS, quick=quick)
    began = time.perf_counter()
    loop = hj.mse(posterior, RULES, replicates=replicates, years=YEARS, quick=quick, seed=1)
    table = loop.table.set_index("rule")
    return {
        "seconds": time.perf_counter() - began,
        "converged": bool(loop.converged),
        "mean_catch_t": float(table.loc["tested", "mean_catch_t"]),
        "quotas": replicates * YEARS,
    }


if __name__ == "__main__":
    folder, share = Path(sys.argv[1]), float(sys.argv[2])
    if not folder.exists():
        hj.sample(hj.load("bc1991")["SOG"], "easm-2").save(folder)
    posterior = hj.open_run(folder)
    sizes = {mode: round(share * count) for mode, count in REPLICATES.items()}
    print(json.dumps({m: timed(posterior, n, quick=m == "quick") for m, n in sizes.items()}))
