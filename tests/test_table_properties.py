"""Seeded random tables of each kind, saved in a random way, must read back exactly."""

import numpy as np
import pytest

import fundopt
from fundopt.io.rates import TableKind
from fundopt.valuation.lives.mortality import mortality_of
from fundopt.valuation.lives.rates import rate_at
from fundopt.valuation.lives.stated_rates import read_rates, stated_rates

from helpers import BOWERS, partly_slow
from saved_tables import Error, Header, Label, Money, Rate, Saver, Year

NAMES = ["Equity", "Long bonds", "Property", "Cash"]


@pytest.fixture(params=partly_slow(range(120), quick=15))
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
            *([s + 1, dates[t], Label(names[j]), Rate(returns[s, t, j])] for s, t, j in np.ndindex(returns.shape)),
        ],
        "wide": [
            [scenario, *(f"{name}_{t + 1}" for t in range(years) for name in names)],
            *([s + 1, *map(Rate, returns[s].ravel())] for s in range(count)),
        ],
        "wide and stacked": [
            [Header("variable"), scenario, *dates],
            *([Label(n), *row] for n in names for row in across[n][1:]),
        ],
    }
    if (layout := saver.pick(*layouts, "apart", "apart")) != "apart":
        keys = {"path": saver.save("set", layouts[layout])}
    elif saver.kind in ("xlsx", "xls"):
        keys = {"path": saver.save_sheets("set", saver.pick(across, down))}
    else:
        keys = {"files": {name: saver.save(name, rows) for name, rows in saver.pick(across, down).items()}}
    np.testing.assert_array_equal(fundopt.ScenarioFile(**keys, assets=names, hold_out=0).economy().fit.returns, returns)


def test_an_error_in_any_cell_is_refused(saver):
    rows = [[Year(2030 + t), Money(100 + t), Money(10 + t)] for t in range(saver.pick(1, 2, 9))]
    if saver.kind == "parquet":
        saver.typed = False  # a typed column cannot hold one
    for row in rows[saver.random.integers(len(rows)) :][: saver.pick(1, 9)]:
        for column in saver.pick([0], [1], [2], [0, 1, 2]):
            row[column] = Error(saver.pick("#REF!", "#DIV/0!", "#VALUE!"))
    path = saver.save("flows", [["year", "benefits", "normal cost"], *rows], shuffled=False, totals=True)
    with pytest.raises(fundopt.InputError, match="is a spreadsheet's error"):
        fundopt.CashFlows(cash_flows=path, discount_rate=0.03).value()


def test_a_curve(saver):
    spot = rates(saver, 5, low=-0.01, high=0.08)
    rows = [[Header("term"), Header("spot (%)")], *([t + 1, Rate(rate)] for t, rate in enumerate(spot))]
    shows_percent = saver.percent and not (saver.typed and saver.kind == "parquet")
    keys = {"path": saver.save("curve", rows), "units": "percent" if shows_percent else 1, "check_rates": False}
    curve = fundopt.CashFlows(cash_flows={"benefits": [1]}, discount_rate=keys).value().curve
    np.testing.assert_allclose(curve.discount(5)[1:], (1 + spot) ** -np.arange(1, 6), rtol=1e-13)


def test_rates_by_age_and_service(saver):
    values = rates(saver, 2, 3, 3, low=0.0001, high=0.3)  # by sex, band of ages and band of service
    ages = [saver.band(*ends) for ends in ((None, 29), (30, 44), (45, None))]
    service = [saver.band(*ends) for ends in ((0, 4), (5, 9), (10, None))]
    age_header, service_header = Header(saver.pick("age", "age band")), Header(saver.pick("service", "yos"))
    sexes, cells = [Label("Male"), Label("Female")], list(np.ndindex(3, 3))
    layouts = {
        "ages down": [
            [Header("sex"), age_header, *service],
            *([sexes[s], ages[a], *map(Rate, values[s, a])] for s, a in np.ndindex(2, 3)),
        ],
        "service down": [
            [service_header, Header("gender"), *ages],
            *([service[y], sexes[s], *map(Rate, values[s, :, y])] for s, y in np.ndindex(2, 3)),
        ],
        "a column for each sex": [
            [age_header, service_header, Header("male"), Header("female")],
            *([Label(ages[a]), service[y], *map(Rate, values[:, a, y])] for a, y in cells),
        ],
        "long": [
            [Header("sex"), age_header, service_header, Header("rate")],
            *([sexes[s], Label(ages[a]), service[y], Rate(values[s, a, y])] for s, a, y in np.ndindex(2, 3, 3)),
        ],
    }
    layout = saver.pick(*layouts, "apart")
    if layout == "apart":
        grids = [[[age_header, *service], *([ages[a], *map(Rate, own[a])] for a in range(3))] for own in values]
        stated = {"male": saver.save("male", grids[0], totals=True), "female": saver.save("female", grids[1])}
    else:
        stated = saver.save("rates", layouts[layout], shuffled=saver.pick(True, False))
    read = read_rates(stated_rates(stated, {"folder": saver.folder}), TableKind(("age", "service"), 0, 1))
    age, years = np.arange(16, 70)[:, None], np.arange(40)
    for layers, own in zip(read, values, strict=True):
        right = own[np.digitize(age, [30, 45]), np.digitize(years, [5, 10])]
        np.testing.assert_array_equal(rate_at(layers, age=age, service=years), right)


def test_a_life_table(saver):
    ages, q = np.arange(60, 72), np.sort(rates(saver, 2, 12, low=0.1, high=0.25))
    living = 1e9 * np.cumprod(np.column_stack([np.ones(2), 1 - q[:, :-1]]), axis=1)
    symbol = saver.pick("q", "qx", "px", "lx")
    cells = {
        "px": [[Rate(round(1 - rate, 4)) for rate in own] for own in q],
        "lx": [list(map(Money, own)) for own in living],
    }
    male, female = cells.get(symbol, [list(map(Rate, own)) for own in q])
    rows = [[int(age), *pair] for age, *pair in zip(ages, male, female, strict=True)]
    path = saver.save("life", [list(map(Header, ["age", f"male {symbol}", f"{symbol} female"])), *rows])
    for life, own in zip(mortality_of(path, {"folder": saver.folder}).lives(), q, strict=True):
        np.testing.assert_allclose(life.q(ages[:-1], ages[:-1]), own[:-1], rtol=1e-8)


def test_a_select_table(saver):
    ages, q = np.arange(60, 68), np.sort(rates(saver, 8, 3, low=0.1, high=0.25))
    rows = [[int(age), *map(Rate, own), int(age) + 2] for age, own in zip(ages, q, strict=True)]
    path = saver.save("select", [list(map(Header, ["x", "q[x]", "q[x]+1", "qx+2", "x+2"])), *rows])
    life, since = mortality_of(path, {"folder": saver.folder}).lives()[0], np.arange(3)
    np.testing.assert_array_equal(life.q(ages[2:, None] + since, since, since), q[2:])


def test_members(saver):
    tiers, pay = saver.random.choice(["old", "new"], 8), saver.random.uniform(2e4, 9e4, 8).round(2)
    ages = [(None, 29), (30, 34), (35, 39), (40, None)] * 2
    rows = [[Label(tier), saver.band(*ends), 5, Money(own)] for tier, ends, own in zip(tiers, ages, pay, strict=True)]
    path = saver.save("members", [list(map(Header, ["tier", "age", "service", "salary"])), *rows])
    plain = {"tier": list(tiers), "age": [27, 32, 37, 42] * 2, "service": [5] * 8, "salary": list(pay)}
    basis = {
        "benefit": {"accrual": 0.01, "final_average_years": 1, "retirement_age": 65},
        "tiers": {"old": {"accrual": 0.02}, "new": {}},
        "mortality": BOWERS,
        "salary_growth": 0.02,
        "discount_rate": 0.05,
    }
    read, right = (fundopt.Census(census=census, **basis).value() for census in (path, plain))
    np.testing.assert_allclose(read.benefits, right.benefits, rtol=1e-12)
