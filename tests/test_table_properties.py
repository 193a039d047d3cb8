"""Seeded random tables of each kind, saved in a random way, must read back exactly."""

import numpy as np
import pytest

import fundopt

from saved_tables import Header, Money, Rate, Saver, Year

NAMES = ["Equity", "Long bonds", "Property", "Cash"]


@pytest.fixture(params=range(80))
def saver(request, tmp_path):
    return Saver(np.random.default_rng(request.param), tmp_path)


def rates(saver, *shape, low=-0.3, high=0.4):
    return saver.random.uniform(low, high, shape).round(4)


def test_cash_flows(saver):
    flows = saver.random.uniform(-1e3, 10 ** saver.pick(3, 5, 9), (saver.pick(1, 3, 30), 2)).round(2)
    rows = [[Year(2030 + t), *map(Money, row)] for t, row in enumerate(flows)]
    path = saver.save("flows", [list(map(Header, ["year", "benefits", "normal cost"])), *rows], totals=True)
    read = fundopt.CashFlows(cash_flows=path, discount_rate=0.03).value()
    np.testing.assert_array_equal(np.column_stack([read.benefits, read.normal_cost]), flows)


def test_history(saver):
    past = rates(saver, 12, 4)
    rows = [[Year(1990 + t), *map(Rate, row)] for t, row in enumerate(past)]
    path = saver.save("history", [list(map(Header, ["year", *NAMES])), *rows], totals=True)
    np.testing.assert_array_equal(fundopt.Bootstrap(history=path, assets=NAMES[::-1]).past([]), past[:, ::-1])


def test_assumptions(saver):
    moments, correlation = rates(saver, 4, 2, low=0.01, high=0.25), np.tril(rates(saver, 4, 4, high=0.3), -1)
    correlation += correlation.T + np.eye(4)
    shown = saver.pick(np.ones((4, 4)), np.tri(4), np.tri(4, k=-1), np.tri(4).T, np.tri(4, k=-1).T)
    matrix = [[Rate(correlation[i, j]) if shown[i, j] else "" for j in range(4)] for i in range(4)]
    headers = ["asset class", saver.pick("mean", "expected return", "arithmetic mean"), saver.pick("sd", "volatility")]
    left = [list(map(Header, headers)), *([name, *map(Rate, row)] for name, row in zip(NAMES, moments, strict=True))]
    if saver.pick(True, False):
        keys = {"assumptions": saver.save("one", [a + b for a, b in zip(left, [NAMES, *matrix], strict=True)])}
    else:
        square = [["asset", *NAMES], *([name, *row] for name, row in zip(NAMES, matrix, strict=True))]
        keys = {"assumptions": saver.save("moments", left), "correlation": saver.save("matrix", square, shuffled=False)}
    stated = fundopt.Normal(assets=NAMES, **keys).stated(1)
    np.testing.assert_array_equal(np.column_stack([stated.mean[0], stated.volatility[0]]), moments)
    np.testing.assert_array_equal(stated.correlation, correlation)


def test_scenarios(saver):
    count, years, names = saver.pick(3, 12), saver.pick(2, 5), NAMES[:2]
    returns, scenario, year = rates(saver, count, years, 2), Header("scenario"), Header("year")
    dates = [Year(2030 + t) for t in range(years)]
    across = {
        n: [[scenario, *dates], *([s + 1, *map(Rate, returns[s, :, j])] for s in range(count))]
        for j, n in enumerate(names)
    }
    down = {
        n: [
            [year, *(f"Sim {s + 1}" for s in range(count))],
            *([dates[t], *map(Rate, returns[:, t, j])] for t in range(years)),
        ]
        for j, n in enumerate(names)
    }
    layouts = {
        "long": [
            [scenario, year, *names],
            *([s + 1, dates[t], *map(Rate, returns[s, t])] for s, t in np.ndindex(count, years)),
        ],
        "stacked": [
            [scenario, year, Header("variable"), Header("value")],
            *([s + 1, dates[t], names[j], Rate(returns[s, t, j])] for s, t, j in np.ndindex(returns.shape)),
        ],
        "wide": [
            [scenario, *(f"{name}_{t + 1}" for t in range(years) for name in names)],
            *([s + 1, *map(Rate, returns[s].ravel())] for s in range(count)),
        ],
        "wide and stacked": [
            [Header("variable"), scenario, *dates],
            *([n, *row] for n in names for row in across[n][1:]),
        ],
    }
    if (layout := saver.pick(*layouts, "apart", "apart")) != "apart":
        keys = {"path": saver.save("set", layouts[layout])}
    elif saver.kind in ("xlsx", "xls"):
        keys = {"path": saver.save_sheets("set", saver.pick(across, down))}
    else:
        keys = {"files": {name: saver.save(name, rows) for name, rows in saver.pick(across, down).items()}}
    np.testing.assert_array_equal(fundopt.ScenarioFile(**keys, assets=names, hold_out=0).economy().fit.returns, returns)
