"""ERISA's rules in a plain loop over scenarios and years. It shares no code with the product."""

from math import exp, sqrt

GROWTH, FIVE_YEARS, TEN_YEARS = 1.07, sum(1.07**-k for k in range(5)), sum(1.07**-k for k in range(10))


def long_yield(rate, speed=0.14, mean=0.06, volatility=0.05, term=30):
    """Of a zero-coupon bond, under Cox, Ingersoll and Ross."""
    root = sqrt(speed**2 + 2 * volatility**2)
    below = (root + speed) * (exp(root * term) - 1) + 2 * root
    level = (2 * root * exp((speed + root) * term / 2) / below) ** (2 * speed * mean / volatility**2)
    return (level * exp(-2 * (exp(root * term) - 1) / below * rate)) ** (-1 / term) - 1


def current_liabilities(rates, accrued, accruing):
    """For one scenario, each year's current liability, its normal cost and its rate."""
    yields, figures = [long_yield(rates[0])] * 3, []
    for t, (owed, added) in enumerate(zip(accrued, accruing, strict=True)):
        yields.append(long_yield(rates[t]))
        j = 0.4 * yields[-1] + 0.3 * yields[-2] + 0.2 * yields[-3] + 0.1 * yields[-4]
        figures.append((*(sum(flow / (1 + j) ** k for k, flow in enumerate(flows[t:])) for flows in (owed, added)), j))
    return figures


def run(plan, current, returns, proposal, blend):
    """One scenario's contributions and closing assets. `plan` has each year's liability, normal cost and outgo."""
    u, assets, credit, expected, fresh = GROWTH, plan[0][0], 0.0, 0.0, True
    instalments, ratios, contributions = [], [1.0, 1.0, 1.0], []
    for (liability, cost, outgo), (owed, accruing, j), earned in zip(plan, current, returns, strict=True):
        unfunded = liability - assets
        base = max(unfunded, 0) + credit if fresh else unfunded - expected
        instalments = [*([] if fresh else instalments[-4:]), base / FIVE_YEARS]
        ratio, amortisation, additional = assets / owed, sum(instalments), 0
        if ratio < 0.8 or (ratio < 0.9 and sum(each > 0.9 for each in ratios[-3:]) < 2):
            share = 0.3 - 0.4 * max(0, (assets - credit) / owed - 0.6)
            additional = max(0, share * (owed - assets + credit) + accruing - cost - amortisation) * (1 + j)
        ratios.append(ratio)
        charges = (cost + amortisation) * u + additional
        closing_owed, closing_assets = (owed + accruing - outgo) * (1 + j), (assets - outgo) * u
        limit = max((unfunded + cost) * u, 0.9 * closing_owed - closing_assets)
        excused = 0 if proposal == 3 else max(0, charges - max(0, limit + credit * u))
        least = max(0, charges - excused - credit * u)
        if proposal == 2:
            least = max(least, cost * u)
        deductible = (cost + unfunded / TEN_YEARS) * u
        most = max(
            deductible if proposal == 3 else min(deductible, max(limit, 0)), least, closing_owed - closing_assets
        )
        if proposal == 1:
            most = max(most, cost * u)
        contributions.append(paid := blend * least + (1 - blend) * most)
        credit = max(0, credit * u + paid + excused - charges)
        expected = (unfunded + cost) * u - paid
        fresh = excused > 1e-9 * liability
        assets = (assets - outgo) * (1 + earned) + paid
    return contributions, assets


def inputs(flows, paths, count):
    """From the product's liabilities and scenarios: the plan, and the current liabilities and returns of a sample."""
    years = paths.returns.shape[1]
    plan = list(
        zip(*(each[:years].tolist() for each in (flows.liability(), flows.normal_cost, flows.benefits)), strict=True)
    )
    accrued, accruing = flows.earned.accrued(years).tolist(), flows.earned.accruing(years).tolist()
    current = [current_liabilities(rates, accrued, accruing) for rates in paths.rates[:count, :, 0].tolist()]
    return plan, current, (paths.returns[:count] @ [0.6, 0.4]).tolist()
