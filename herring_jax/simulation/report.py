"""An experiment's report.html: one file that opens offline."""

import base64
import io
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from herring_jax import __version__

if TYPE_CHECKING:
    from herring_jax.simulation.result import Experiment

_MOST_FAILURES = 100


def render(experiment: "Experiment") -> str:
    """The ranking and the failures first, then each scenario's box plots."""
    environment = Environment(
        loader=PackageLoader("herring_jax.simulation"), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("report.html").render(
        version=__version__,
        experiment=experiment,
        heading=experiment._heading(),
        overview=experiment._overview(),
        failures=experiment.failures.head(_MOST_FAILURES).to_dict("records"),
        images=[_image(experiment.plot(scenario.name)) for scenario in experiment.scenarios],
    )


def _image(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return base64.b64encode(image.getvalue()).decode()
