"""An answer to the chance model: its figures recomputed in NumPy, and its shadow prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fundopt.arrays import Array
from fundopt.models.chance.program import ChanceProgram
from fundopt.models.chance.terms import CONFIDENCE, Figures
from fundopt.models.extras import ExtrasAt
from fundopt.models.guards import Recomputed, Verdict
from fundopt.plan.labels import ON_WEIGHTS, Label
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.status import Status

_TOLERANCE = 1e-6  # of a year's charge, or of the largest contribution


class Price(NamedTuple):
    """What easing a constraint adds to the objective: for each unit of money, and for each percentage point."""

    constraint: str
    year: int
    slack: float
    shadow_price: float
    price_per_point: float | None


@dataclass(frozen=True)
class ChanceSolution:
    """One point of a chance study, in money."""

    status: Status
    message: str = ""
    paid: Array | None = None  # (years, assets)
    objective: float | None = None
    expected_fund: float | None = None
    cost: float | None = None
    gap: float | None = None
    residual: float | None = None  # the most by which a constraint is missed, in the account's scale
    miss_chances: Array | None = None  # (years,)
    prices: tuple[Price, ...] = ()
    conflict: tuple[Label, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)  # further columns of the frontier


class ChanceAnswer:
    """The last solution of a program, with its figures recomputed."""

    def __init__(self, program: ChanceProgram) -> None:
        self._program, unit = program, program.unit
        paid = np.asarray(program.paid.value)
        paid = np.where(paid < 1e-9, 0.0, paid)
        self.paid, self._size = paid * unit, max(1, paid.max()) * unit
        self.figures: Figures = program.terms.figures(self.paid)
        self._extras = ExtrasAt.of(program.extras, np.column_stack([paid.sum(axis=1), paid]).ravel(), unit)
        broken = [label for label, slacks in self.figures.slacks.items() if min(slacks) < -_TOLERANCE * self._size]
        minimised = self._extras.penalty - self.figures.objective(program.lambda_value)
        self.recomputed = Recomputed(minimised / unit, (*broken, *self._extras.broken), unit)

    def _prices(self) -> tuple[Price, ...]:
        """A point of confidence is 0.01 over the quantile's density, and one of a share 1% of the year's payment."""
        density = np.exp(-(self._program.terms.quantiles**2) / 2) / np.sqrt(2 * np.pi)
        slacks, prices = {label: iter(values) for label, values in self.figures.slacks.items()}, []
        for limit in self._program.formulation.limits:
            label = limit.labels[0]
            if label == SUBJECT_TO:
                continue
            slack, t = next(slacks[label]), label.year - 1
            price = float(limit.duals()[0]) if slack < 1e-5 * self._size else 0.0
            per_point = None
            if label.key == CONFIDENCE:
                per_point = price * self.figures.deviation[t] / density[t] / 100
            elif label.key.kind in ON_WEIGHTS:
                per_point = price * self.paid[t].sum() / 100
            prices.append(Price(label.key.name, label.year, max(slack, 0.0), price, per_point))
        return tuple(prices)

    def solution(self, verdict: Verdict, priced: bool) -> ChanceSolution:
        """Give the point with this verdict. It has shadow prices if the duals are those of this very program."""
        figures, unit = self.figures, self._program.unit
        certain = figures.deviation < _TOLERANCE * unit
        chances = ndtr(-figures.balance / np.where(certain, 1, figures.deviation))
        least_slack = min(min(slacks) for slacks in figures.slacks.values())
        return ChanceSolution(
            status=verdict.status,
            message=verdict.message,
            paid=self.paid,
            objective=figures.objective(self._program.lambda_value),
            expected_fund=figures.expected_fund,
            cost=figures.cost,
            gap=verdict.gap,
            residual=max(-least_slack / unit, 0.0),
            miss_chances=np.where(certain, figures.balance < -_TOLERANCE * self._size, chances),
            prices=self._prices() if priced else (),
            figures=self._extras.figures,
        )
