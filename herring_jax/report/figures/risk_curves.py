"""The figure of a risk table."""

import pandas as pd
from matplotlib.figure import Figure

from herring_jax.report.figures import canvas

_CURVES = {
    "p_below_cutoff": "Below the cutoff",
    "p_below_limit": "Below the limit",
    "p_decline": "Decline",
    "p_over_harvest_rate": "Over the harvest rate",
}


def risk_curves(table: pd.DataFrame) -> Figure:
    """Each chance against next year's catch, with a panel for each stock and model.

    Args:
        table: What `Fit.risk` returns.

    Returns:
        A matplotlib figure.
    """
    groups = list(table.groupby(["stock", "model"], sort=False))
    panels = canvas.sheet(len(groups))
    for panel, ((stock, model), rows) in zip(panels, groups, strict=True):
        rows = rows[rows["year"] == rows["year"].min()].sort_values("catch_t")
        for number, (name, entry) in enumerate(_CURVES.items()):
            panel.plot(rows["catch_t"] / 1000, 100 * rows[name], label=entry, **canvas.look(number))
        state = "" if rows["converged"].all() else "NOT CONVERGED: "
        title = f"{state}{canvas.short(str(stock), 20)} {canvas.short(str(model))}"
        panel.locator_params(axis="x", integer=False)
        panel.set_ylim(-2, 102)
        x = f"Catch in {rows['year'].min()}, thousand tonnes"
        canvas.label(panel, title, "Chance, %", x, from_zero=False)
    for stock in table["stock"].unique():
        canvas.share(p for p, (key, _) in zip(panels, groups, strict=True) if key[0] == stock)
    return canvas.finish(panels)
