"""Following a simulation, to see by how much each requirement is missed."""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Values
from fundopt.plan.buy_out import unless_settled
from fundopt.plan.constraints import Funded, JointFloor, LeastHedge, Requirement, Requirements, WeightLimit
from fundopt.plan.record import holdings_of
from fundopt.plan.year import Year


class Miss(NamedTuple):
    """The money by which a requirement is missed in each scenario. It is negative where the requirement is met."""

    place: int  # among the uncertain requirements
    requirement: Requirement
    amounts: Array


def _shortfall(year: Year, ratio: Values, basis: int) -> Array:
    """Give the money by which a funded ratio is missed at the year's end."""
    missed = ratio * year.inputs.closing_on(basis) - year.assets_on(basis)
    return unless_settled(missed, year.opening.running, year.inputs.closing_liability)


class ConstraintMonitor:
    """A monitor gives each year's misses. It must be shown every year of one simulation, in order."""

    def __init__(self, requirements: Requirements) -> None:
        self._joint_floor = None if requirements.stated.breach_ever is None else requirements.floor
        self._floor_basis = requirements.floor_basis
        self._worst = np.array(-np.inf)  # the largest miss of the floor so far, in each scenario
        self._by_year: dict[int, list[tuple[int, Requirement]]] = {}
        for place, requirement in enumerate(requirements.uncertain):
            self._by_year.setdefault(requirement.year, []).append((place, requirement))

    def _amounts(self, year: Year, requirement: Requirement) -> Array:
        """Give the money by which one requirement of this year is missed in each scenario."""
        if isinstance(requirement, JointFloor):
            return self._worst
        if isinstance(requirement, Funded):
            return _shortfall(year, requirement.ratio, requirement.basis)
        if isinstance(requirement, LeastHedge):
            assert year.hedges is not None
            lacking = year.hedges.lacking[requirement.risk]
            return unless_settled(lacking, year.opening.running, year.inputs.closing_liability)
        return year.while_running(self._miss_of_holdings(year, requirement))

    def _miss_of_holdings(self, year: Year, requirement: Requirement) -> Array:
        """Give the money by which a limit on a weight is missed, or by which fixed amounts exceed the fund.

        The weights are those that are held, which illiquid assets may keep from those that the policy asks for.
        """
        amounts = year.proposal.amounts
        if isinstance(requirement, WeightLimit):
            limit = requirement.limit
            if amounts is None:
                return limit.excess(year.weights) * year.fund
            in_members = limit.members @ holdings_of(year.fund, year.proposal.weights, amounts)
            return limit.sign * (in_members - limit.share * year.fund)
        committed = 0.0 if amounts is None else amounts.sum()
        return committed - year.fund

    def misses(self, year: Year) -> list[Miss]:
        """Give the misses of the requirements that fall in this year."""
        if self._joint_floor is not None:
            self._worst = np.maximum(self._worst, _shortfall(year, self._joint_floor[year.inputs.t], self._floor_basis))
        due = self._by_year.get(year.number, ())
        return [Miss(place, requirement, self._amounts(year, requirement)) for place, requirement in due]
