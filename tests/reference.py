"""The schedule problem written out plainly for SciPy's linprog. It shares no code with the product."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class PlainLP:
    """Each quantity is a matrix with a row for each scenario: the decisions' coefficients, then a constant."""

    def __init__(self, decisions, count):
        self.decisions, self.count = decisions, count
        self.bounds, self.rows = [(0, None)] * decisions, []

    def variables(self, how_many, lower):
        self.bounds += [(lower, None)] * how_many
        return np.arange(len(self.bounds) - how_many, len(self.bounds))

    def at_most_zero(self, quantity, *others):
        """quantity + sum of coefficient * variable <= 0, for `others` of (coefficient, variables by row)."""
        self.rows.append((np.atleast_2d(quantity), others))

    def tail_limit(self, loss, chance):
        edge, beyond = self.variables(1, None), self.variables(self.count, 0)
        self.at_most_zero(loss, (-1, edge), (-1, beyond))
        self.at_most_zero(np.zeros(self.decisions + 1), (1, edge), (1 / (chance * self.count), beyond))

    def minimise(self, prices):
        blocks, constants = [], []
        for quantity, others in self.rows:
            block = np.zeros((len(quantity), len(self.bounds)))
            block[:, : self.decisions] = quantity[:, :-1]
            for coefficient, variables in others:
                block[np.arange(len(quantity)), variables] += coefficient
            blocks.append(sparse.csr_array(block))
            constants.append(-quantity[:, -1])
        cost = np.zeros(len(self.bounds))
        for price, variables in prices:
            cost[variables] += price
        options = {"presolve": False}  # which cannot tell infeasible from unbounded
        found = linprog(cost, sparse.vstack(blocks), np.concatenate(constants), bounds=self.bounds, options=options)
        return {0: "optimal", 2: "infeasible", 3: "unbounded"}[found.status], found.fun


def _limit_contributions(lp, limits, paid, unit, one, normal_cost):
    for t, contribution in enumerate(paid):
        if "max" in limits:
            lp.at_most_zero(contribution - limits["max"] * unit[t] * one)
        if "min" in limits:
            least = normal_cost[t] if limits["min"] == "normal_cost" else limits["min"] * unit[t]
            lp.at_most_zero(least * one - contribution)
        if "step" in limits and (t or "previous" in limits):
            change = contribution / unit[t] - (paid[t - 1] / unit[t - 1] if t else limits["previous"] * one)
            lp.at_most_zero(change - limits["step"] * one)
            lp.at_most_zero(-change - limits["step"] * one)


def optimum(case, weight):
    """The status and objective of a `Case` under the cvar measure."""
    count, years, width = case.returns.shape
    lp = PlainLP(years * (1 + width), count)
    *decisions, one = np.eye(lp.decisions + 1)
    paid, amounts = decisions[:years], np.reshape(decisions[years:], (years, width, -1))
    if not isinstance(least := case.contribution.get("min", 0), str):
        lp.bounds[:years] = [(min(least, 0), None)] * years
    _limit_contributions(lp, case.contribution, paid, np.ones(years), one, case.normal_cost)
    _limit_contributions(lp, case.contribution_rate, paid, case.payroll, one, case.normal_cost)

    assets, cost = np.tile(case.funded * case.liability(0) * one, (count, 1)), 0
    for t in range(years):
        fund = assets + paid[t] - case.outgo(t + 1) * one
        left = fund - amounts[t].sum(axis=0)
        lp.tail_limit(-left, case.breach)
        holdings = [amounts[t, j] + case.remainder[j] * left for j in range(width)]
        for members, low, high in case.shares:
            held = sum(holdings[j] for j in members)
            lp.tail_limit(held - high * fund, case.breach)
            if low:
                lp.tail_limit(low * fund - held, case.breach)
        assets = sum((1 + case.returns[:, t, [j]]) * holdings[j] for j in range(width))
        goals = [(ratio, 1 - probability) for year, ratio, probability in case.targets if year == t + 1]
        for ratio, chance in goals + ([] if case.floor is None else [(case.floor, case.breach)]):
            lp.tail_limit(ratio * case.owed(t + 1) * one - assets, chance)
        cost = cost + paid[t] * case.discount(t)

    costs, edge, beyond = lp.variables(count, None), lp.variables(1, None), lp.variables(count, 0)
    deficit = (case.owed(years) * one - assets) * case.discount(years)
    lp.at_most_zero(cost + deficit, (-1, costs))
    lp.at_most_zero(cost + case.surplus_value * deficit, (-1, costs))
    lp.at_most_zero(np.zeros_like(deficit), (1, costs), (-1, edge), (-1, beyond))
    return lp.minimise([((1 - weight) / count, costs), (weight, edge), (weight / ((1 - case.tail) * count), beyond)])
