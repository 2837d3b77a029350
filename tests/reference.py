"""The reports' equations as plain loops over years and ages, sharing no code with the package."""

import numpy as np


def easm(recruits, initial, m, f, selectivity, availability, weight, first_spawner):
    """Schweigert (2004), equations 3.1 to 3.3. Arrays are [year][period][age]."""
    n_years, n_ages = len(recruits), len(initial) + 1
    total = np.zeros((n_years + 1, n_ages))
    total[0, 1:] = initial
    catch = np.zeros((n_years, 3, n_ages))
    spawners, run = np.zeros(n_years), np.zeros(n_years)
    for i in range(n_years):
        total[i, 0] = recruits[i]
        for j in range(n_ages):
            n = availability[i][j] * total[i, j]
            counted = weight[i][j] * (j >= first_spawner)
            run[i] += n * np.exp(-0.95 * m[i][j]) * counted
            for r, share in enumerate((0.95, 0.025, 0.025)):
                fishing, natural = f[i][r] * selectivity[i][r][j], share * m[i][j]
                catch[i, r, j] = (
                    fishing / (fishing + natural) * (1 - np.exp(-fishing - natural)) * n
                )
                n *= np.exp(-fishing - natural)
            spawners[i] += n * counted
            away = total[i, j] * (1 - availability[i][j]) * np.exp(-m[i][j])
            total[i + 1, min(j + 1, n_ages - 1)] += n + away
    return {"numbers": total[:-1], "next": total[-1], "catch": catch, "sb": spawners, "run": run}


def nasm(recruits, initial, m, selectivity, weight, maturity, rates):
    """Fu et al. (2004). `rates(year, numbers)` gives each gear's exploitation rate."""
    n_years, n_ages = len(recruits), len(initial) + 1
    total = np.zeros((n_years + 1, n_ages))
    total[0, 1:] = initial
    catch = np.zeros((n_years, 3, n_ages))
    spawners, run = np.zeros(n_years), np.zeros(n_years)
    for t in range(n_years):
        total[t, 0] = recruits[t]
        alive = total[t] * np.exp(-m[t])
        mu = rates(t, alive)
        for a in range(n_ages):
            for g in range(3):
                catch[t, g, a] = selectivity[t][g][a] * mu[g] * alive[a]
            left = alive[a] - catch[t, :, a].sum()
            run[t] += alive[a] * maturity[a] * weight[t][a]
            spawners[t] += left * maturity[a] * weight[t][a]
            total[t + 1, min(a + 1, n_ages - 1)] += left
    return {"numbers": total[:-1], "next": total[-1], "catch": catch, "sb": spawners, "run": run}


def equilibrium(r0, m):
    numbers = [r0]
    for rate in m[:-1]:
        numbers.append(numbers[-1] * np.exp(-rate))
    numbers[-1] /= 1 - np.exp(-m[-1])
    return np.array(numbers)


def unfished_start(r0, m, deviations):
    """Run from the virgin state through the years before the data, one cohort a year."""
    numbers = equilibrium(r0, m)
    for deviation in deviations[::-1]:
        numbers[0] = r0 * np.exp(deviation)
        survivors = numbers * np.exp(-m)
        numbers = np.append(0.0, survivors[:-1])
        numbers[-1] += survivors[-1]
    return numbers[1:]


def logistic(x):
    return 1 / (1 + np.exp(-x))


def reconstruct(stock, model, v):
    """A named model's history, from parameter values `v` cut to the stock's years."""
    n, ages, weight = len(stock.years), stock.ages, stock.weight_g / 1e6
    m = np.outer(
        v.get("yearly_mortality", np.full(n, v["natural_mortality"])),
        v.get("mortality_by_age", np.ones(len(ages))),
    )
    m = m * np.exp(np.transpose(v.get("mortality_deviations", 0.0)))
    tonnes = np.isfinite(stock.catch_t)
    fished = tonnes | np.isfinite(stock.catch_n)

    if model.family == "easm":
        level = v.get("mean_recruitment", v.get("unfished_recruitment"))
        initial = equilibrium(level, m.mean(axis=0))[1:] * np.exp(v["initial_deviations"])
        f = fished * v["fishing_mortality"] * np.exp(v["fishing_deviations"].T)
        selectivity = np.ones((n, 3, len(ages)))
        if "selectivity_at_age" in v:
            selectivity[:, 2, :5] = v["selectivity_at_age"][0]
        else:
            omega, half = v["selectivity_weight_power"][0], np.log(v["selectivity_weight50"][0])
            tau = v["selectivity_weight_slope"][0] / (omega * half ** (omega - 1))
            rho = tau * half**omega
            selectivity[:, 2] = 1 / (1 + np.exp(rho - tau * np.log(stock.weight_g) ** omega))
        if "1992" in model.name:
            selectivity[:, 2, ages >= 7] = 1
            availability = np.ones((n, len(ages)))
            for j in range(5):
                usual = np.prod(v["availability_ratio"][j:])
                shift = v["availability_by_year"][j] if j < 2 else 0
                availability[:, j] = logistic(np.log(usual / (1 - usual)) + shift)
        else:
            a50 = v["availability_a50"] + v["availability_deviations"]
            availability = logistic(v["availability_slope"] * (ages - a50[:, None]))
        first_spawner = 0 if "1992" in model.name else 1
        return easm(v["recruits"], initial, m, f, selectivity, availability, weight, first_spawner)

    selectivity = np.zeros((n, 3, len(ages)))
    for g, fleet in enumerate(model.fleets.values()):
        a50 = v["selectivity_a50"][g] + v["selectivity_deviations"][g][:, None]
        rise = np.exp(-v["selectivity_slope"][g] * (ages - a50))
        nu = v["selectivity_asymmetry"][0] if fleet.selectivity == "asymmetric" else 1
        selectivity[:, g] = (1 + (2 ** (1 / nu) - 1) * rise) ** -nu
        if fleet.selectivity == "domed":
            fall = v["selectivity_dome_slope"][0] * (ages - v["selectivity_dome_age"][0])
            selectivity[:, g] /= 1 + np.exp(fall)

    def rates(t, alive):
        if model.catch.exact:
            per_fish = np.where(tonnes[t][:, None], stock.fleet_weight_g[t] / 1e6, 1)
            catch = np.nan_to_num(np.fmax(stock.catch_t[t], stock.catch_n[t]))
            return catch / (alive * selectivity[t] * per_fish).sum(axis=1)
        usual = v["exploitation"]
        odds = fished[t] * usual / (1 - usual) * np.exp(v["fishing_deviations"][:, t])
        return odds / (1 + odds.sum())

    initial = unfished_start(v["unfished_recruitment"], m.mean(axis=0), v["initial_deviations"])
    maturity = [0.03, 0.94] + [1] * (len(ages) - 2)
    return nasm(v["recruits"], initial, m, selectivity, weight, maturity, rates)
