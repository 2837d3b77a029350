import numpy as np
import pandas as pd

from herring_jax.diagnostics.refits import Refit


def test_the_bootstrap_draws_whole_loads_where_they_are_given(sog, only, monkeypatch):
    seine, young = sog.fleets.index("seine"), sog.ages <= 3
    fish = np.round(2000 * sog.age_proportions[-1, seine])
    loads = pd.DataFrame([fish * young, fish * ~young], columns=[f"age_{a}" for a in sog.ages])
    seen, solve = [], Refit.solve

    def watched(problem, start, seed):
        seen.append(np.asarray(problem.observed.proportions)[seine, young].sum(axis=0))
        return solve(problem, start, seed)

    monkeypatch.setattr(Refit, "solve", watched)
    only(sog, bootstraps=6, loads=loads.assign(stock="SOG", year=sog.years[-1], fleet="seine"))
    last = len(sog.years) - 1
    shares = {round(float(each[last]), 3) for each in seen}
    assert len(shares) > 1
    assert shares <= {0.0, round(fish[young].sum() / fish.sum(), 3), 1.0}
    assert len({each[last - 1] for each in seen}) > 1
