"""A ladder's paths and their gradients, compiled. Each year runs across the scenarios.

`given` holds the liability, outgo, payroll and normal cost, (4, years + 1, scenarios), or with one column for all
scenarios. `table` holds a contribution and then the weights, (years, rungs, 1 + assets). `returns` is
(assets, years, scenarios), and `clips` has the yearly fields of `Clips` as rows, with NaN for none.
"""

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.compiling import compiled, inlined
from fundopt.policies.rungs import CHUNK, read_rungs

LIABILITY, OUTGO, PAYROLL, NORMAL_COST = range(4)


@inlined
def _place(rungs: Array, funded: float) -> tuple[int, float, float]:
    """The rung below, how far it is to the next, and how fast that changes. There are at least two rungs."""
    k = 0
    for rung in range(1, len(rungs) - 1):
        k += funded >= rungs[rung]
    slope = 1 / (rungs[k + 1] - rungs[k])
    part = (funded - rungs[k]) * slope
    return k, min(max(part, 0.0), 1.0), slope * (0 <= part <= 1)


@inlined
def _clipped(
    paid: float, last: float, year: tuple[float, ...], payroll: float, last_payroll: float, normal_cost: float
) -> tuple[float, float, float]:
    """The contribution, and its derivatives by the table's and by last year's, under a year's clips."""
    rate_step, rate_min, rate_max, step, least, of_cost, most = year
    on_table, on_last, rise = 1.0, 0.0, payroll / last_payroll
    # A limit that does not apply comes out as NaN, which compares as false.
    room = rate_step * payroll if payroll > 0 and last_payroll > 0 else np.nan
    if abs(paid - last * rise) > room:
        paid, on_table, on_last = last * rise + (room if paid > last * rise else -room), 0.0, rise
    if paid < rate_min * payroll:
        paid, on_table, on_last = rate_min * payroll, 0.0, 0.0
    if paid > rate_max * payroll:
        paid, on_table, on_last = rate_max * payroll, 0.0, 0.0
    if abs(paid - last) > step:
        paid, on_table, on_last = last + (step if paid > last else -step), 0.0, 1.0
    if paid < least:
        paid, on_table, on_last = least, 0.0, 0.0
    if paid < of_cost * normal_cost:
        paid, on_table, on_last = of_cost * normal_cost, 0.0, 0.0
    if paid > most:
        paid, on_table, on_last = most, 0.0, 0.0
    return paid, on_table, on_last


@inlined
def _of_year(clips: Array, t: int) -> tuple[float, ...]:
    return clips[0, t], clips[1, t], clips[2, t], clips[3, t], clips[4, t], clips[5, t], clips[6, t]


@compiled
def forward(
    rungs: Array, table: Array, clips: Array, returns: Array, given: Array, discount: Array, opening: float
) -> tuple[Array, Array, Array, Array]:
    """A[0..T] and C[1..T] by scenario, the value of all that is paid, and the sum of squared changes of C."""
    width, years, count = returns.shape
    assets, paid = np.empty((years + 1, count)), np.empty((years, count))
    spent, squares, wide, clipping = np.zeros(count), np.zeros(count), given.shape[2] > 1, np.isfinite(clips).any()
    assets[0], read, funded, growth = opening, np.empty((1 + width, CHUNK)), np.empty(CHUNK), np.empty(CHUNK)
    flows = np.zeros((len(given), 2, CHUNK))  # of this year and the last
    for start in range(0, count, CHUNK):
        n = min(CHUNK, count - start)
        for t in range(years):
            for flow in range(len(given) if clipping else PAYROLL):
                now, before, own = flows[flow, t % 2], given[flow, t, 0], given[flow, t, start * wide :]
                for i in range(n):
                    now[i] = own[i] if wide else before
            owed, outgo, opens = flows[LIABILITY, t % 2], flows[OUTGO, t % 2], assets[t, start:]
            for i in range(n):
                funded[i], growth[i] = opens[i] / owed[i], 1.0
            read_rungs(rungs, table[t], funded[:n], read, 0)
            for j in range(width):
                earned, weight = returns[j, t, start:], read[1 + j]
                for i in range(n):
                    growth[i] += earned[i] * weight[i]
            pay, last = read[0], paid[t - 1, start:] if t else read[0]
            payroll, last_payroll, cost = flows[PAYROLL, t % 2], flows[PAYROLL, 1 - t % 2], flows[NORMAL_COST, t % 2]
            if clipping:
                limits = _of_year(clips, t)
                for i in range(n):
                    pay[i] = _clipped(pay[i], last[i], limits, payroll[i], last_payroll[i], cost[i])[0]
            closes = assets[t + 1, start:]
            pays = paid[t, start:]
            spends = spent[start:]
            changes = squares[start:]
            v = discount[t]
            for i in range(n):
                fund = opens[i] + pay[i] - outgo[i]
                closes[i], spends[i] = max(fund, 0.0) * growth[i], spends[i] + v * (pay[i] + max(-fund, 0.0))
            for i in range(n):
                pays[i], changes[i] = pay[i], changes[i] + (pay[i] - last[i]) ** 2
    return assets, paid, spent, squares


@compiled
def backward(
    rungs: Array,
    table: Array,
    clips: Array,
    returns: Array,
    given: Array,
    discount: Array,
    assets: Array,
    paid: Array,
    scenarios: Indices,
    ends: Indices,
    seeds: Array,
    on_changes: Array,
    knots: Indices,
    blend: Array,
    out: Array,
) -> None:
    """Add the gradient of seeds[0] A[end] + seeds[1] spent + on_changes @ changes of C, in each scenario, to `out`.

    `on_changes` is (years, scenarios), or has no rows for none. `out` is (scenarios, knots, rungs, 1 + assets), or
    has one row for their sum. Year t's table takes `blend[t]`, for its contribution and then for its weights, from
    `knots[t]` and from the knot after.
    """
    width, wide, apart, clipping = len(returns), given.shape[2] > 1, len(out) > 1, np.isfinite(clips).any()
    on_assets, on_paid = np.zeros(len(scenarios)), np.zeros(len(scenarios))
    year = np.zeros(table.shape[1:])
    for t in range(ends.max() - 1, -1, -1):
        first, limits = knots[t], _of_year(clips, t)
        for i, s in enumerate(scenarios):
            if ends[i] <= t:
                continue
            on_closing = seeds[0, i] if ends[i] == t + 1 else on_assets[i]
            owed = given[LIABILITY, t, s * wide]
            k, part, slope = _place(rungs, assets[t, s] / owed)
            rise, on_table, on_last = table[t, k + 1, 0] - table[t, k, 0], 1.0, 0.0
            last = paid[t - 1, s] if t else paid[t, s]
            if clipping:
                flows = given[PAYROLL, t, s * wide], given[PAYROLL, t - 1, s * wide], given[NORMAL_COST, t, s * wide]
                _, on_table, on_last = _clipped(
                    table[t, k, 0] + part * rise, last, limits, flows[0], flows[1], flows[2]
                )
            growth, tilt = 1.0, 0.0
            for j in range(1, width + 1):
                growth += returns[j - 1, t, s] * table[t, k, j]
                tilt += returns[j - 1, t, s] * (table[t, k + 1, j] - table[t, k, j])
            fund = assets[t, s] + paid[t, s] - given[OUTGO, t, s * wide]
            on_fund = on_closing * (growth + part * tilt) if fund > 0 else -seeds[1, i] * discount[t]
            on_growth, on_change = on_closing * max(fund, 0.0), on_changes[t, i] if t and len(on_changes) else 0.0
            on_pay = on_paid[i] + on_fund + seeds[1, i] * discount[t] + on_change
            on_assets[i] = on_fund + (on_pay * on_table * rise + on_growth * tilt) * slope / owed
            on_paid[i] = on_pay * on_last - on_change

            if apart:
                for j in range(width + 1):
                    here = on_growth * returns[j - 1, t, s] if j else on_pay * on_table
                    for knot in range(2):
                        out[i, first + knot, k, j] += here * (1 - part) * blend[t, min(j, 1), knot]
                        out[i, first + knot, k + 1, j] += here * part * blend[t, min(j, 1), knot]
            else:
                for j in range(width + 1):
                    here = on_growth * returns[j - 1, t, s] if j else on_pay * on_table
                    year[k, j] += here * (1 - part)
                    year[k + 1, j] += here * part
        for rung in range(len(rungs) * (not apart)):
            for j in range(width + 1):
                out[0, first, rung, j] += year[rung, j] * blend[t, min(j, 1), 0]
                out[0, first + 1, rung, j] += year[rung, j] * blend[t, min(j, 1), 1]
                year[rung, j] = 0.0
