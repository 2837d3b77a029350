"""A user's script, timed from the start of its process: fits with standard errors, as JSON.

python -m experiments.benchmark.user_fit MODEL STOCKS DATA...
"""

import json
import sys
from typing import Any

import herring_jax as hj


def figures(fit: Any) -> dict[str, Any]:
    """What is compared with TMB's results, in the order of the stocks' names."""
    summary = fit.summary.sort_values("stock")
    ordered = sorted(fit, key=lambda each: each.stock.name)
    errors = [each.estimates["spawning_biomass_t_log_se"].values.tolist() for each in ordered]
    return {
        "objective": summary["objective"].tolist(),
        "max_gradient": summary["max_gradient"].tolist(),
        "log_se": [error for by_year in errors for error in by_year],
    }


if __name__ == "__main__":
    model, names, *data = sys.argv[1:]
    print(json.dumps(figures(hj.fit(hj.load(*data, stocks=names.split(",")), model))))
