"""SISCAH's objective as plain NumPy loops, in DFO's units: thousand tonnes, kg and millions."""

import numpy as np

FLEETS = {"winter": (0.54, 2, 0.9), "seine": (0.766, 2, 0.95), "gillnet": (0.774, 3, 1.19)}
"""Each fleet's time, youngest age and width."""
SPAWNING, M_SD = 0.79, 0.3


def normal(residuals, sd):
    return np.sum(np.log(sd) + 0.5 * np.log(2 * np.pi) + np.square(residuals) / (2 * sd**2))


def sample_misfit(observed, predicted, correlation):
    """eᵀ Ω⁻¹ e, the bins less one, and ln det Ω."""
    common = np.flatnonzero(observed >= 0.02 - 1e-12)
    bins = np.minimum(np.searchsorted(common, np.arange(len(observed))), len(common) - 1)
    logs = np.log(np.bincount(bins, observed) / np.bincount(bins, predicted))
    errors, between = logs[:-1] - logs[-1], correlation ** abs(common[:, None] - common)
    covariance = between[:-1, :-1] - between[:-1, -1:] - between[-1:, :-1] + 1
    squares = errors @ np.linalg.solve(covariance, errors)
    return squares, len(errors), np.linalg.slogdet(covariance)[1]


def evaluate(stock, p, *, recruitment_sd, steepness=0.7, base_m=None, corrected=False):
    """The terms, spawning biomass by year, and the forecast. `p` has DFO's parameters by name."""
    ages, count, h = stock.ages, len(stock.years), steepness
    weight, maturity = stock.weight_g / 1e3, stock.maturity[0]
    catch = np.nan_to_num(stock.catch_t) / 1e3
    x = np.r_[0, p["recruit"], 0, 0, 0]
    omega, steps = 10 * np.tanh(x / 2), np.r_[0, p["mortality"]]
    if base_m is None:
        walk = np.exp(p["log_M1"] + M_SD * np.cumsum(steps))
        m0 = walk.mean()
    else:
        m1 = np.exp(p["log_m1"])
        m0 = base_m + np.exp(-m1)
    alive = np.exp(-m0 * (ages - ages[0]))
    alive[-1] /= 1 - np.exp(-m0)
    sb0 = np.exp(p["log_SB0"])
    r0 = sb0 / (np.exp(-SPAWNING * m0) * (alive * maturity) @ weight.mean(axis=0))
    b0 = r0 * (alive * weight.mean(axis=0))[ages >= 2].sum()
    selected = []
    for log_a50, (_, youngest, width) in zip(p["log_a50"], FLEETS.values(), strict=True):
        curve = 1 / (1 + np.exp(-np.log(19) * (ages - np.exp(log_a50)) / width))
        selected.append(curve / curve[-1] * (ages >= youngest))

    def dense(numbers, weight):
        return base_m + np.exp(-m1 * (numbers * weight)[ages >= 2].sum() / b0)

    numbers = r0 * alive * np.exp(recruitment_sd * p["initial"])
    spawners, recruits, vulnerable, penalty = [], [], np.zeros((count, 3, len(ages))), 0.0
    for t in range(count):
        m = walk[t] if base_m is None else dense(numbers, weight[t]) * np.exp(M_SD * steps[t])
        m, left = np.where(ages == 1, m0, m), np.ones(len(ages))
        for g, (time, _, _) in enumerate(FLEETS.values()):
            vulnerable[t, g] = numbers * np.exp(-time * m) * left * selected[g]
            rate = catch[t, g] / (vulnerable[t, g] @ weight[t])
            if rate > 0.95:
                penalty += 10 * (rate - 0.95) ** 2
                rate = 1 - 0.05 / (1 + 20 * (rate - 0.95))
            left = left * (1 - rate * selected[g])
        spawners.append((numbers * np.exp(-SPAWNING * m) * left * maturity) @ weight[t])
        recruits.append(numbers[0])
        survivors = numbers * np.exp(-m) * left
        young = np.exp(p["log_Rbar"] + recruitment_sd * omega[t + 1])
        numbers = np.r_[young, survivors[:-2], survivors[-2:].sum()]
    spawners, recent = np.array(spawners), weight[-5:].mean(axis=0)
    ahead = walk[-5:].mean() if base_m is None else dense(numbers, recent)
    forecast = np.exp(-SPAWNING * ahead) * (numbers * maturity) @ recent

    parts = np.nan_to_num([stock.surveys[name].value for name in ("surface", "dive")]) / 1e3
    seen, tau = parts.sum(axis=0) > 0, np.exp(p["log_index_sd"])
    total = parts.sum(axis=0)[seen]
    shares = parts[:, seen] / total
    q = np.array([np.exp(p["log_q_surface"]), 1.0]) @ shares
    terms = {"index": normal(np.log(q * spawners[seen] / total), np.sqrt(tau**2 @ shares))}
    for g, (fleet, (_, youngest, _)) in enumerate(FLEETS.items()):
        years, kept = np.flatnonzero(stock.number_aged[:, g] >= 200), ages >= youngest
        squares = freedom = logs = 0.0
        for t in years:
            fish = stock.age_proportions[t, g, kept] * stock.number_aged[t, g]
            scale = stock.number_aged[years, g].mean() / fish.sum()
            correlation = np.tanh(p["logit_correlation"][g] / 2)
            own, bins, log = sample_misfit(fish / fish.sum(), vulnerable[t, g, kept], correlation)
            squares, freedom = squares + own / scale, freedom + bins
            logs += log + bins * np.log(scale)
        terms[f"ages_{fleet}"] = 0.5 * (freedom * np.log(squares / freedom) + freedom + logs)

    curve = 4 * h * r0 * spawners / ((1 - h) * sb0 + (5 * h - 1) * spawners)
    about_curve, copied = np.log(recruits[1:] / curve[:-1]), not corrected
    jacobian = copied * (-np.log(20) - 2 * np.log1p(np.exp(-x)))
    if base_m is None:
        prior_m = normal(p["log_M1"] - np.log(0.45), 0.4)
    else:
        prior_m = normal(np.log(m0 / 0.45), 0.2) + copied * (np.log(m0) + m1 - np.log(m1))
    terms |= {
        "recruitment": normal(about_curve, recruitment_sd) + jacobian[1:count].sum(),
        "recruit_deviations": normal(omega[1 : count - 2], 1) + jacobian[1 : count - 2].sum(),
        "recruit_mean": (about_curve[:-2].mean() / recruitment_sd) ** 2,
        "initial_deviations": normal(p["initial"], 1),
        "M_deviations": normal(steps[base_m is None :], 1),
        "prior_M": prior_m,
        "prior_q": normal(p["log_q_surface"], 1),
        "prior_index_sd": np.sum((1 if copied else 4) * np.log(tau) + 0.27 / tau**2 - np.log(2)),
        "prior_correlation": np.sum(p["logit_correlation"] ** 2),
        "prior_scale": copied * (p["log_SB0"] + p["log_Rbar"]),
        "harvest_penalty": penalty,
        "constants": -19 * np.log(h)
        - 8.84 * np.log(1 - h)
        + 2 * np.log(h - 0.2)
        - 3 * np.log(0.78)
        + 5.5 * np.log(2 * np.pi)
        + recruitment_sd**2 / 2,
    }
    return terms, spawners, forecast
