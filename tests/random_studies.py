"""Small random funding problems, as plain data that both the product and the reference can read."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import fundopt


def long_frame(returns, assets):
    count, years, _ = returns.shape
    keys = {"scenario": np.repeat(np.arange(count) + 1, years), "year": np.tile(np.arange(years) + 1, count)}
    return pd.DataFrame(keys | dict(zip(assets, returns.reshape(count * years, -1).T, strict=True)))


@dataclass(frozen=True)
class Case:
    returns: np.ndarray
    benefits: np.ndarray
    normal_cost: np.ndarray
    payroll: np.ndarray
    rate: float
    funded: float
    remainder: np.ndarray
    lambdas: tuple
    tail: float = 0.9
    surplus_value: float = 0.0
    floor: float | None = None
    breach: float = 0.1
    targets: tuple = ()  # of (year, funded ratio, probability)
    contribution: dict = field(default_factory=dict)
    contribution_rate: dict = field(default_factory=dict)
    shares: tuple = ()  # of (asset numbers, min, max)
    rates: np.ndarray | None = None  # each scenario's flat rate at the end of each year
    inflation: np.ndarray | None = None  # which raises benefits by 0 to 4%, and is expected to be 2%

    @property
    def assets(self):
        return [f"a{j}" for j in range(self.returns.shape[2])]

    def liability(self, year):
        later = (self.benefits - self.normal_cost)[year:]
        return sum(flow / (1 + self.rate) ** k for k, flow in enumerate(later))

    def indexed(self, year):
        """The increases of the first so many years."""
        return 1.0 if self.rates is None else np.prod(1 + self.inflation[:, :year].clip(0, 0.04), axis=1, keepdims=True)

    def owed(self, year):
        """A column of each scenario's liability. The flows hold increases of 2%."""
        if self.rates is None:
            return self.liability(year)
        later, rate = (self.benefits - self.normal_cost)[year:], self.rates[:, [year - 1]]
        return self.indexed(year) / 1.02**year * sum(flow / (1 + rate) ** k for k, flow in enumerate(later))

    def discount(self, year):
        """A column of each scenario's value today of 1 that is paid after so many years."""
        if self.rates is None or not year:
            return 1 / (1 + self.rate) ** year
        return 1 / (1 + self.rate) / np.prod(1 + self.rates[:, : year - 1], axis=1, keepdims=True)

    def outgo(self, year):
        return self.benefits[year - 1] * (1.0 if self.rates is None else self.indexed(year - 1) / 1.02 ** (year - 1))

    def _economy(self):
        """The keys of the liabilities and of the scenarios."""
        frame = long_frame(self.returns, self.assets)
        if self.rates is None:
            return {"discount_rate": self.rate}, {"data": frame}
        liabilities = {"discount_rate": "scenarios", "indexation": {"assumed": 0.02, "floor": 0, "cap": 0.04}}
        if self.normal_cost.any():  # it is the same share of each year's benefits, and so is what is accrued
            years = np.arange(len(self.benefits))
            duration = np.average(years, weights=self.benefits / (1 + self.rate) ** years)
            liabilities["accrued"] = {"duration": duration, "discount_rate": self.rate}
        return liabilities, {
            "data": frame.assign(gilts=self.rates.ravel(), cpi=self.inflation.ravel()),
            "rates": {"model": "spot", "columns": {10: "gilts"}, "initial": [self.rate]},
            "inflation": {"column": "cpi", "mean": 0.02, "persistence": 0},
        }

    def study(self, unit=1.0, method="fast", solver="clarabel"):
        flows = {name: getattr(self, name) * unit for name in ("benefits", "normal_cost", "payroll")}
        limits = [([self.assets[j] for j in members], {"min": low, "max": high}) for members, low, high in self.shares]
        basis, scenarios = self._economy()
        return fundopt.FundingStudy(
            plan={"assets": self.funded * self.liability(0) * unit, "surplus_value": self.surplus_value},
            liabilities={"cash_flows": flows, **basis},
            scenarios=fundopt.ScenarioFile(**scenarios, hold_out=0),
            constraints={
                "funded_floor": self.floor,
                "breach": self.breach,
                "measure": "cvar",
                "targets": [{"year": y, "funded_ratio": r, "probability": p} for y, r, p in self.targets],
                "contribution": {k: v if isinstance(v, str) else v * unit for k, v in self.contribution.items()},
                "contribution_rate": self.contribution_rate,
                "weights": {names[0]: ends for names, ends in limits if len(names) == 1},
                "groups": {"+".join(names): {"assets": names, **ends} for names, ends in limits if len(names) > 1},
            },
            frontier={"lambda": self.lambdas, "tail": self.tail},
            policy=fundopt.Schedule(remainder=dict(zip(self.assets, self.remainder, strict=True)), method=method),
            solver={"name": solver, "cure": False},
        )


def random_case(seed, years=None, assets=None, count=None, **fixed):
    random = np.random.default_rng(seed)
    years, assets = years or int(random.integers(1, 7)), assets or int(random.integers(1, 5))
    count = count or int(random.integers(30, 160))

    def sometimes(chance):
        return random.random() < chance

    volatility = np.sort(random.uniform(0.01, 0.2, assets))[::-1]
    shocks = 0.8 * random.normal(size=(count, years, assets)) + 0.6 * random.normal(size=(count, years, 1))
    benefits = random.uniform(3, 8, years + int(random.integers(5, 25)))
    normal_cost = benefits * random.uniform(0, 0.4)
    contribution, contribution_rate, shares = {}, {}, []
    if sometimes(0.6):
        contribution["max"] = random.uniform(4, 25)
    if sometimes(0.25):
        contribution["min"] = "normal_cost" if sometimes(0.5) else random.uniform(-2, 2)
    if sometimes(0.25):
        contribution |= {"step": random.uniform(0, 3)} | ({"previous": random.uniform(2, 10)} if sometimes(0.5) else {})
    if sometimes(0.15):
        contribution_rate = {"max": random.uniform(0.3, 0.9), "step": random.uniform(0.02, 0.2)}
    if assets > 1 and sometimes(0.4):
        shares.append(([int(random.integers(assets))], random.choice([0, 0.1]), random.uniform(0.3, 0.9)))
    if assets > 2 and sometimes(0.3):
        shares.append(([0, 1], random.choice([0, 0.2]), random.uniform(0.5, 0.9)))
    case = Case(
        returns=np.expm1(0.02 + 0.25 * volatility + volatility * shocks),
        benefits=benefits,
        normal_cost=normal_cost,
        payroll=random.uniform(20, 30, len(benefits)),
        rate=random.uniform(0.01, 0.06),
        funded=random.uniform(0.6, 1.3),
        remainder=random.dirichlet(np.ones(assets)) if sometimes(0.25) else np.eye(assets)[random.integers(assets)],
        lambdas=(0, float(random.uniform(0.1, 0.9)), 1),
        tail=float(random.choice([0.8, 0.9, 0.95])),
        surplus_value=float(random.choice([0, 0, 0, 0.3, 1])),
        floor=random.uniform(0.5, 0.95) if sometimes(0.8) else None,
        breach=float(random.choice([0.05, 0.1, 0.25])),
        targets=((years, random.uniform(0.9, 1.1), 2 / 3),) if sometimes(0.25) else (),
        contribution=contribution,
        contribution_rate=contribution_rate,
        shares=tuple(shares),
    )
    return replace(case, **fixed)


def with_moving_liabilities(case, seed):
    """The last asset gains when rates fall."""
    moves, surprises = np.random.default_rng(seed).normal(0, 0.01, (2, *case.returns.shape[:2]))
    returns = case.returns.copy()
    returns[:, :, -1] -= 5 * moves
    return replace(case, returns=returns, rates=case.rate + moves.cumsum(axis=1), inflation=0.02 + 2 * surprises)
