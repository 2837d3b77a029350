"""Draw the figures of the README and the manual, from the built-in data, into docs/figures/.

python -m experiments.draw_figures
"""

from pathlib import Path

from matplotlib.figure import Figure

import herring_jax as hj
from herring_jax.report.figures import canvas

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "figures"
STOCK = "SOG"


def save(name: str, figure: Figure) -> None:
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.png").write_bytes(canvas.png(figure)[0])


def main() -> None:
    stock = hj.load("bc1991", stocks=STOCK)
    fit = hj.fit(stock)
    forecast = hj.forecast(fit)
    save("status", hj.plots.stock_status(forecast))
    save("backtest", hj.plots.backtest(forecast))
    save("index-fit", hj.plots.index_fit(fit))

    recent = hj.fit(hj.load("bc1991", stocks=STOCK, first_year=1972), "easm-2")
    whole = hj.Fit((fit.get(STOCK, "easm-2"),))
    save("comparison", hj.compare({"all years": whole, "from 1972": recent}).plot())

    peeled = hj.diagnose(
        whole, peels=10, hindcasts=0, jitters=0, profiles=(), bootstraps=0, self_tests=0
    )
    save("retrospective", hj.plots.retrospective(peeled))
    save("risk", hj.plots.risk_curves(hj.sample(stock, "nasm-3", seed=1).risk()))


if __name__ == "__main__":
    main()
