"""One year of each rule that keeps an account, compiled. Each runs across the scenarios, and changes it in place."""

import numpy as np

from fundopt.arrays import Array
from fundopt.compiling import compiled

# The columns of the funding standard account, before its last five instalments.
CREDIT, EXPECTED, FRESH, HEALTHY = range(4)
ERISA_COLUMNS = 9


@compiled
def amortise_year(unfunded: Array, balances: Array, shares: Array, growth: float) -> Array:
    """The last of `balances`, (scenarios, bases), becomes what the others leave of `unfunded`. Each pays its share."""
    instalments, new = np.zeros(len(unfunded)), len(shares) - 1
    for s in range(len(unfunded)):
        balances[s, new] = unfunded[s] - balances[s, :new].sum()
        for base in range(len(shares)):
            instalments[s] += balances[s, base] * shares[base]
            balances[s, base] *= (1 - shares[base]) * growth
    return instalments


@compiled
def erisa_year(
    account: Array, year: int, funding: Array, current: Array, rates: tuple[float, float, float], proposal: int
) -> Array:
    """The minimum and the maximum at the year's end, (2, scenarios).

    The rows of `funding` are last year's contribution at its end, the assets, the liability, the normal cost and the
    outgo. Those of `current` are the current liability, its normal cost and its rate. `rates` are 1 + the valuation
    rate, and the annuities-due for 5 and 10 years. CREDIT and EXPECTED wait for the next call to learn what was paid.
    """
    u, short, long = rates
    limits = np.empty((2, len(account)))
    for s in range(len(account)):
        paid, assets, liability, cost, outgo = funding[0, s], funding[1, s], funding[2, s], funding[3, s], funding[4, s]
        owed, accruing, j = current[0, s], current[1, s], current[2, s]
        credit, unfunded = max(account[s, CREDIT] + paid, 0.0), liability - assets
        base = unfunded - (account[s, EXPECTED] - paid)
        if account[s, FRESH]:
            account[s, 4:], base = 0.0, max(unfunded, 0.0) + credit
        account[s, 4 + year % 5] = base / short
        instalments = account[s, 4] + account[s, 5] + account[s, 6] + account[s, 7] + account[s, 8]

        funded, healthy = assets / owed if owed > 0 else 1.0, int(account[s, HEALTHY])  # a bit for each of three years
        additional = 0.0
        if funded < 0.8 or (funded < 0.9 and (healthy & 1) + (healthy >> 1 & 1) + (healthy >> 2) < 2):
            share = 0.3 - 0.4 * max((assets - credit) / owed - 0.6, 0.0)
            additional = max(share * (owed - assets + credit) + accruing - cost - instalments, 0.0) * (1 + j)
        charges = (cost + instalments) * u + additional

        closing_owed, closing_assets = (owed + accruing - outgo) * (1 + j), (assets - outgo) * u
        full_funding = max((unfunded + cost) * u, 0.9 * closing_owed - closing_assets)
        excused = 0.0 if proposal == 3 else max(charges - max(full_funding + credit * u, 0.0), 0.0)
        least = max(charges - excused - credit * u, cost * u if proposal == 2 else 0.0, 0.0)
        deductible = (cost + unfunded / long) * u
        if proposal != 3:
            deductible = min(deductible, max(full_funding, 0.0))
        limits[0, s] = least
        limits[1, s] = max(deductible, least, closing_owed - closing_assets, cost * u if proposal == 1 else 0.0)

        # A plan that is exactly funded sits on the limit, where a rounding error must not wipe out its bases.
        account[s, CREDIT], account[s, EXPECTED] = credit * u + excused - charges, (unfunded + cost) * u
        account[s, FRESH], account[s, HEALTHY] = excused > 1e-9 * liability, (healthy << 1 & 7) | (funded > 0.9)
    return limits


@compiled
def section_430_year(
    due: Array, waived: Array, assets: Array, target: Array, cost: Array, segments: Array, period: int
) -> Array:
    """The minimum, and the new base, (2, scenarios).

    `due` and `waived`, (scenarios, years), are the shortfall and waiver instalments from this year on.
    """
    result, years = np.zeros((2, len(assets))), due.shape[1]
    for s in range(len(assets)):
        if assets[s] >= target[s]:
            due[s], waived[s] = 0.0, 0.0
            result[0, s] = max(cost[s] - (assets[s] - target[s]), 0.0)
            continue
        base, annuity, discount = target[s] - assets[s], 0.0, 1.0
        for k in range(years):
            growth = 1 + segments[0 if k < 5 else 1 if k < 20 else 2, s]
            discount = growth**-k if k in (0, 5, 20) else discount / growth
            base -= (due[s, k] + waived[s, k]) * discount
            annuity += discount * (k < period)
        due[s, :period] += base / annuity
        result[0, s], result[1, s] = max(cost[s], 0.0) + max(due[s, 0], 0.0) + waived[s, 0], base
        for k in range(years):
            due[s, k], waived[s, k] = (due[s, k + 1], waived[s, k + 1]) if k + 1 < years else (0.0, 0.0)
    return result
