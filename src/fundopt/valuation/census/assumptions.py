"""What is assumed of each tier's members: how they die, how they leave, and how their pay grows."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from fundopt.errors import under
from fundopt.spec import Spec, in_context
from fundopt.valuation.census.benefit import Tabulated
from fundopt.valuation.census.decrements import DecrementChanges, ExitRates, decrement_changes
from fundopt.valuation.curve import Curve
from fundopt.valuation.lives.life import Life
from fundopt.valuation.lives.mortality import Mortality, StatedMortality, require_whole
from fundopt.valuation.lives.rate_keys import Kind
from fundopt.valuation.lives.rate_table import read_rates
from fundopt.valuation.lives.rates import BySex, Layers, flat, for_each_sex

_PAY_RISES = Kind(("age", "service", "entry_age"), -0.2, 0.3)


class StatedAssumptions(Spec):
    """The keys of the plan's assumptions that a tier may give for itself."""

    salary_growth: Tabulated | None = None
    mortality: StatedMortality | None = None
    mortality_before_retirement: StatedMortality | None = None
    mortality_disabled: StatedMortality | None = None
    decrements: Annotated[DecrementChanges, in_context(decrement_changes)] | None = None

    @property
    def mortalities(self) -> dict[str, Mortality]:
        """The tables of mortality that are given, by their keys."""
        keys = ("mortality", "mortality_before_retirement", "mortality_disabled")
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}


class Assumptions(NamedTuple):
    """One tier's assumptions, with every table read."""

    working: BySex[Life]  # before retirement
    retired: BySex[Life]
    disabled: BySex[Life]
    salary_growth: BySex[Layers]
    exits: ExitRates
    increases: Curve | None = None  # that inflation is expected to give pensions, in place of the benefit's own

    @property
    def by_sex(self) -> bool:
        """Whether any of them differs between the sexes."""
        pairs = (self.working, self.retired, self.disabled, self.salary_growth, *self.exits.tables.values())
        return any(male is not female for male, female in pairs)

    def set_back(self, years: int) -> "Assumptions":
        """Return the same, with everyone dying as if so many years younger."""

        def younger(lives: BySex[Life]) -> BySex[Life]:
            return for_each_sex(lambda life: life.set_back(years), lives)

        return self._replace(
            working=younger(self.working), retired=younger(self.retired), disabled=younger(self.disabled)
        )

    def all_leaving(self) -> "Assumptions":
        """Return the same, with every active member past the last age, and so retiring or withdrawing today."""
        return self._replace(exits=self.exits._replace(keys=self.exits.keys.model_copy(update={"last_age": 1})))


class _Tables(NamedTuple):
    """The tables as they were read, before one table of mortality fills in for another."""

    lives: dict[str, BySex[Life]]  # by their keys
    salary_growth: BySex[Layers]
    exits: ExitRates

    def changed(self, stated: StatedAssumptions, section: str) -> "_Tables":
        """Read the tables that `section` states, and return them in place of these."""
        lives, salary_growth, exits = dict(self.lives), self.salary_growth, self.exits
        if stated.salary_growth is not None:
            with under("salary_growth"):
                salary_growth = read_rates(stated.salary_growth, _PAY_RISES)
        with under("decrements"):
            exits = exits.changed(stated.decrements or DecrementChanges(), f"{section}.decrements")
        for key, mortality in stated.mortalities.items():
            with under(key):
                lives[key] = mortality.lives()
                if key != "mortality_before_retirement":
                    require_whole(lives[key])
        return _Tables(lives, salary_growth, exits)

    def assumptions(self) -> Assumptions:
        """Return them for use. Where a table of mortality lacks an age, that of the other phase of life fills in."""
        after = self.lives["mortality"]
        before = self.lives.get("mortality_before_retirement", after)
        retired = after
        if any(life.first for life in before) or before[0].whole:
            retired = for_each_sex(Life.extended, after, before)
        return Assumptions(
            working=for_each_sex(Life.extended, before, after),
            retired=retired,
            disabled=for_each_sex(Life.extended, self.lives.get("mortality_disabled", retired), retired),
            salary_growth=self.salary_growth,
            exits=self.exits,
        )


def read_assumptions(plan: StatedAssumptions, tiers: Mapping[str, StatedAssumptions]) -> tuple[Assumptions, ...]:
    """Return the plan's assumptions, and then each tier's: the plan's, with the keys that it gives changed."""
    no_growth = flat(0.0)
    of_plan = _Tables({}, (no_growth, no_growth), ExitRates.none()).changed(plan, "liabilities")
    assumptions = [of_plan.assumptions()]
    for name, tier in tiers.items():
        with under(f"tiers.{name}"):
            assumptions.append(of_plan.changed(tier, f"liabilities.tiers.{name}").assumptions())
    return tuple(assumptions)
