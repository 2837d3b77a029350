"""Set our assessment of Prince William Sound beside the published one.

python experiments/reproduce_pws.py PWS_FOLDER
"""

from pathlib import Path

import pandas as pd
import reconstruction as common
from validation_page import markdown_table

import herring_jax as hj

MODEL = Path(__file__).with_name("pws.toml")
SHOWN = {
    "q[milt]": "q of milt, mile-days per tonne of males",
    "q[acoustic_adfg]": "q of the ADF&G acoustic survey",
    "q[acoustic_pwssc]": "q of the PWSSC acoustic survey",
    "index_sd[milt]": "SD of milt",
    "index_sd[acoustic_adfg]": "SD of the ADF&G acoustic survey",
    "index_sd[acoustic_pwssc]": "Added SD of the PWSSC acoustic survey",
    "maturity[3]": "Maturity at age 3",
    "maturity[4]": "Maturity at age 4",
    "selectivity_a50[seine]": "Age at half selection by seines",
    "added_mortality[ichthyophonus_early]": "M per unit of *Ichthyophonus* prevalence, to 2006",
    "added_mortality[ichthyophonus_late]": "The same, from 2007",
    "added_mortality[vhsv]": "M per unit of VHS virus prevalence",
    "plus_group_mortality": "Factor on M in the plus group",
}

TEXT = """
## Prince William Sound

This Alaskan stock is assessed with the model BASA (Muradian et al. 2017), from the data of the
Alaska Department of Fish and Game (ADF&G), the Prince William Sound Science Center (PWSSC) and the
US Geological Survey. `python experiments/reproduce_pws.py PWS_FOLDER` fits the same data with
[a model file](../experiments/pws.toml) of {lines} lines. It has four adult surveys, the ages of
spawners, a spawn-on-kelp fishery and two diseases. Its structure is BASA's, and nothing was tuned
to the result. The tables are made from the public repository cl-roberts/pws-herring-basa, commit
e36afed, and are not part of this package.

Against the authors' pre-fishery biomass of August 2025, the correlation is {correlation:.3f}, the
distance {distance:.2f} and the offset {offset:+.2f}.

![Pre-fishery biomass of Prince William Sound herring: ours, and the published](figures/pws.png)

{parameters}

BASA's medians lie inside these intervals, but for the plus group, whose M is higher in BASA. It
states the effects of disease for a half-year, so they are doubled for this comparison. The data say
little about the virus, which was rare after 1994, and the checklist says so. We leave out BASA's
survey of juveniles and the ages under 3.
"""


def main() -> None:
    parser = common.command_line(__doc__, "pws")
    parser.add_argument("pws", type=Path, help="the folder of tables, with published.csv")
    options = parser.parse_args()
    fit = hj.fit(options.pws, MODEL)
    if not fit.converged:
        raise SystemExit("The fit did not converge. Nothing was written.")

    theirs = pd.read_csv(options.pws / "published.csv")[["year", "refit_biomass_t"]]
    names = {"prefishery_biomass_t": "ours", "refit_biomass_t": "published"}
    pairs = fit.biomass.merge(theirs, on="year", how="left").rename(columns=names)
    found = fit.parameters.set_index("parameter").loc[list(SHOWN)]
    table = pd.DataFrame(
        {
            "Parameter": SHOWN.values(),
            "Our estimate": found["estimate"].to_numpy(),
            "95% interval": [f"{row.lower:.3g}–{row.upper:.3g}" for row in found.itertuples()],
        }
    )
    text = TEXT.format(
        lines=len(MODEL.read_text(encoding="utf-8").splitlines()),
        parameters=markdown_table(table, ".3g"),
        **common.agreement(pairs).iloc[0],
    )
    drawn = common.plot_beside(pairs, "Prince William Sound", "Pre-fishery biomass, t")
    common.write_results(options, "pws", text, {"biomass": drawn, "parameters": table})
    common.write_figure(options, "pws", drawn)


if __name__ == "__main__":
    main()
