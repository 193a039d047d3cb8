"""An analyst's steps of the year, which take money from the fund or the sponsor, or change the accrued benefits.

A `benefit_factor` multiplies what is accrued by then, and not what accrues later. So the benefits are kept by vintage:
vintage 0 is accrued today, and vintage j in year j. With M[j] the product of the factors since vintage j was accrued,
each liability and each year's outgo has the multiple sum over j of share[j] M[j].

A plan that accrues nothing has one vintage. Any other has shares that are exact only while no scenario moves them.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Values, namespace
from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.plan.opening import Opening
from fundopt.plan.payments import make_good
from fundopt.plan.record import Year
from fundopt.plan.state import Attainment, Exogenous, State
from fundopt.plan.step import Refusal, Setting, YearStep
from fundopt.spec import function, is_list, list_of, text
from fundopt.user_functions import UserFunction, name_of
from fundopt.valuation.discounting import discount_on
from fundopt.valuation.linked import LinkedFlows

# What a step may give, and the value of each that changes nothing. Each is also a column, of all the steps together.
EFFECTS = {"from_fund": 0.0, "from_sponsor": 0.0, "benefit_factor": 1.0}


@dataclass(frozen=True)
class Step:
    """`function` takes a year's `Opening`, and gives a dict with any of `from_fund`, `from_sponsor`, `benefit_factor`.

    At the `"start"` it follows the contribution and the benefits. At the `"end"` it follows the returns, and comes
    before the floors are tested. The sum that it takes is a column under its `name`, by default the function's.
    """

    function: Callable[[Opening], Mapping[str, Any]]
    _: KW_ONLY
    name: str = ""
    at: Literal["start", "end"] = "start"

    def __post_init__(self) -> None:
        with under("function"):
            function(self.function)
        if self.name == "":
            object.__setattr__(self, "name", name_of(self.function))
        with under("name"):
            if not text(self.name)[0].isalpha():
                raise InputError(f'must start with a letter, as in name="levy", but is "{self.name}"')
        if self.at not in ("start", "end"):
            raise InputError(f'must be "start" or "end", not {self.at!r}', "at")


def _step(value: Any) -> Step:
    if not isinstance(value, Step):
        raise InputError("must be a fundopt.Step(function), which is made in Python and cannot stand in a study file")
    return value


def _steps(value: Any) -> tuple[Step, ...]:
    if is_list(value) and not len(value):
        return ()
    steps = list_of(_step)(value if is_list(value) else [value])
    taken = list(EFFECTS)
    for place, step in enumerate(steps, start=1):
        if step.name in taken:
            raise InputError(f'"{step.name}" is taken; give each step a name of its own', f"[{place}].name")
        taken.append(step.name)
    return steps


Steps = Annotated[tuple[Step, ...], PlainValidator(_steps)]


class Vintages(NamedTuple):
    """Each vintage's shares. The bases are the study's own, and then the named ones."""

    of_liability: Values  # (years + 1, bases, vintages)
    of_outgo: Values  # (years, vintages)


def _vintages(flows: LinkedFlows, years: int) -> Vintages:
    today, dates = flows.today, years + 1
    owed = [(basis.owed(dates) * flows.expected_indices).sum(axis=1) for basis in flows.all_bases]
    # Until they are differenced, these are the shares of all that is accrued by each date.
    of_liability, of_outgo = np.ones((dates, len(owed), dates)), np.ones((years, dates))
    for t in range(dates):
        for place, basis in enumerate(flows.all_bases):
            values = owed[place][: t + 1, t:] @ discount_on(basis.discounting.today, t, today.years - t, today.lag)
            of_liability[t, place, : t + 1] = values / values[-1]
        if t < years and today.benefits[t]:
            at_start = owed[0][: t + 1, t] * discount_on(today.curve, t, 1, today.lag)
            of_outgo[t, : t + 1] = at_start / today.at_start(today.benefits)[t]
    return Vintages(np.diff(of_liability, prepend=0), np.diff(of_outgo, prepend=0))


def _why_no_vintages(flows: LinkedFlows) -> str | None:
    if not flows.today.accrued_is_known:
        return (
            "a column of normal costs does not say which benefits those are; under [liabilities], add "
            "accrued = { duration = YEARS, discount_rate = RATE }, with the accrued liability's duration and its rate"
        )
    on_curve = any(basis.discounting.spread is not None for basis in flows.all_bases)
    if on_curve or flows.benefits_move or flows.hedged or flows.today.on_two_curves:
        return (
            "the two are told apart only on one fixed curve for each basis, with no swaps, and with benefits that "
            "follow no scenario's inflation, wages or longevity; leave out either those or the accrual"
        )
    return None


class _OwnStep(NamedTuple):
    name: str
    function: UserFunction
    at_end: bool


class OwnSteps(NamedTuple):
    steps: tuple[_OwnStep, ...]
    bases: tuple[str, ...]
    vintages: Vintages
    why_no_factor: str | None


class _Account(NamedTuple):
    multipliers: Values  # M, (vintages, scenarios)
    memories: dict[str, dict[str, Any]]  # by step


def _multiplied(inputs: Exogenous, opening: Values, outgo: Values, closing: Values) -> Exogenous:
    """Give each figure of the benefits times its multiple. Those of the liabilities are (bases, scenarios).

    Swaps and laws take the multiple of the study's own basis, since only a plan with one vintage has both.
    """
    named, swaps = inputs.opening_bases is not None, inputs.swaps
    return inputs._replace(
        opening_liability=inputs.opening_liability * opening[0],
        closing_liability=inputs.closing_liability * closing[0],
        opening_bases=inputs.opening_bases * opening[1:] if named else None,
        closing_bases=inputs.closing_bases * closing[1:] if named else None,
        outgo=inputs.outgo * outgo,
        liability_multiple=opening[0] * (1.0 if inputs.liability_multiple is None else inputs.liability_multiple),
        swaps=None if swaps is None else swaps._replace(amount=swaps.amount * closing[0]),
        statutory=None if inputs.statutory is None else inputs.statutory.scaled(opening[0], closing[0]),
        valuation=None if inputs.valuation is None else inputs.valuation.scaled(opening[0], closing[0]),
    )


class ScaleBenefits(YearStep[OwnSteps]):
    name = "steps"

    def keys_in(self, study: Any) -> tuple[Step, ...] | None:
        return study.steps or None

    def lay_out(self, keys: tuple[Step, ...], setting: Setting) -> OwnSteps:
        flows, years = setting.flows, setting.years
        steps = []
        for place, step in enumerate(keys, start=1):
            steps.append(_OwnStep(step.name, UserFunction(step.function, f"steps[{place}]"), step.at == "end"))
        vintages, why_not = Vintages(np.ones((years + 1, len(flows.all_bases), 1)), np.ones((years, 1))), None
        if flows.today.normal_cost.any():
            why_not = _why_no_vintages(flows)
            if why_not is None:
                vintages = _vintages(flows, years)
        return OwnSteps(tuple(steps), tuple(flows.bases), vintages, why_not)

    def open(self, terms: OwnSteps, state: State, zero: Values) -> State:
        multipliers = namespace(zero).tile(zero + 1, (terms.vintages.of_outgo.shape[1], 1))
        return state.with_step_account(self.name, _Account(multipliers, {step.name: {} for step in terms.steps}))

    def apply(self, terms: OwnSteps, year: Year) -> Year:
        t, multipliers = year.t, year.closing.step_accounts[self.name].multipliers
        of_liability, of_outgo = terms.vintages
        opening, closing = of_liability[t] @ multipliers, of_liability[t + 1] @ multipliers
        inputs = _multiplied(year.inputs, opening, of_outgo[t] @ multipliers, closing)
        return year._replace(inputs=inputs).with_notes(**EFFECTS)

    def refusals(self, terms: OwnSteps) -> list[Refusal]:
        return [Refusal(f'the step "{step.name}"') for step in terms.steps]


class _DuringYear(Opening):
    """The year as a step sees it. At its end, the closing figures take the place of the opening ones."""

    def __init__(self, terms: OwnSteps, step: _OwnStep, year: Year) -> None:
        self._record, self._at_end = year, step.at_end
        inputs, now = year.inputs, year.closing
        multipliers, memories = now.step_accounts[ScaleBenefits.name]
        multiples = terms.vintages.of_liability[year.t + 1 if step.at_end else year.t] @ multipliers
        if step.at_end:
            liability, bases, observed = inputs.closing_liability, inputs.closing_bases, inputs.observed_at_end
        else:
            so_far, observed = year.notes["benefit_factor"], inputs.observed  # the factors of this year's earlier steps
            liability = inputs.opening_liability * so_far
            bases = inputs.opening_bases * so_far if terms.bases else None
        super().__init__(
            year.opening._replace(assets=now.assets, cost=now.cost),
            inputs._replace(
                opening_liability=liability, opening_bases=bases, observed=observed, liability_multiple=multiples[0]
            ),
            terms.bases,
            year.law,
            memory=dict(memories[step.name]),
        )

    def _attainment(self) -> Attainment | None:
        state = self._record.closing if self._at_end else self._record.opening
        return self._law.attainment(state, self._record.inputs, self._at_end) if self._law else None

    @property
    def contribution(self) -> Any:
        return self._each(self._record.contribution)

    @property
    def last_return(self) -> Any:
        return self._each(self._record.closing.fund_return) if self._at_end else super().last_return


def _effects(step: _OwnStep, seen: Opening) -> dict[str, Values]:
    given = step.function(seen)
    if not isinstance(given, Mapping):
        raise step.function.error(f"gave a {type(given).__name__}; it must give a dict, with any of {quoted(EFFECTS)}")
    for key in given:
        if key not in EFFECTS:
            raise step.function.error(f'gave "{key}"; {suggestion(str(key), EFFECTS)}')
    effects = {key: seen.checked(step.function, values, key) for key, values in given.items()}
    if seen.xp is np and np.min(effects.get("benefit_factor", 1)) <= 0:
        cause = f"gave a benefit_factor of {effects['benefit_factor'].min():.6g} in year {seen.year}"
        raise step.function.error(f"{cause}; it must be above 0, as 1.02 is for a rise of 2% and 0.9 for a cut of 10%")
    return effects


def _with_factor(terms: OwnSteps, step: _OwnStep, year: Year, factor: Values) -> Year:
    """Take one step's factor. It multiplies the vintages that are accrued by now, and so the closing liabilities.

    The opening liability and the outgo are past. The column `benefit_factor` has the product of the year's factors.
    """
    xp, inputs, shares = namespace(factor), year.inputs, terms.vintages.of_liability[year.t + 1]
    why_not = terms.why_no_factor
    if why_not is None and shares.shape[1] > 1 and (inputs.statutory is not None or inputs.valuation is not None):
        why_not = "a law that values them at its own rates cannot tell the two apart; leave out that or the accrual"
    if why_not:
        cause = "gave a benefit_factor, which is for the benefits that are accrued and not for those that accrue later"
        raise step.function.error(f"{cause}, but {why_not}")
    if year.opening.running is not None:
        factor = factor**year.opening.running  # 1 in a plan that is settled
    account = year.closing.step_accounts[ScaleBenefits.name]
    is_accrued = xp.arange(shares.shape[1]) <= (year.t + 1 if step.at_end else year.t)
    multipliers = account.multipliers * xp.where(is_accrued[:, None], factor, 1)
    change = (shares @ multipliers) / (shares @ account.multipliers)  # as the inputs have the old multiple already
    return year._replace(
        inputs=_multiplied(inputs, opening=xp.ones_like(change), outgo=1.0, closing=change),
        closing=year.closing.with_step_account(ScaleBenefits.name, account._replace(multipliers=multipliers)),
    ).with_notes(benefit_factor=year.notes["benefit_factor"] * factor)


def _with_payments(step: _OwnStep, year: Year, from_fund: Values, from_sponsor: Values) -> Year:
    """At the start the sponsor makes good what the fund lacks. At the end every holding gives its share."""
    state, inputs, xp = year.closing, year.inputs, namespace(year.closing.assets)
    discount = inputs.closing_discount if step.at_end else inputs.opening_discount
    state = state._replace(assets=state.assets - from_fund, cost=state.cost + discount * from_sponsor)
    if not step.at_end:
        state = make_good(state, inputs, least=0.0)
    elif state.holdings is not None:
        held = state.holdings.sum(axis=0)
        shares = xp.where(held > 0, state.holdings / xp.where(held > 0, held, 1), year.weights)
        state = state._replace(holdings=state.holdings - shares * from_fund)
    return year._replace(closing=state).with_notes(
        from_fund=year.notes["from_fund"] + from_fund, from_sponsor=year.notes["from_sponsor"] + from_sponsor
    )


def _after(terms: OwnSteps, step: _OwnStep, year: Year) -> Year:
    seen = _DuringYear(terms, step, year)
    effects = _effects(step, seen)
    from_fund, from_sponsor = effects.get("from_fund", 0.0), effects.get("from_sponsor", 0.0)
    year = _with_payments(step, year, from_fund, from_sponsor)
    if "benefit_factor" in effects:
        year = _with_factor(terms, step, year, effects["benefit_factor"])
    columns = {step.name: from_fund + from_sponsor}
    for name, note in seen.notes.items():
        columns[f"{step.name}_{name}"] = seen.checked(step.function, note, f"the note {name}")
    for name in columns.keys() & year.notes.keys():
        raise step.function.error(f'has the column "{name}", and so has another step; give it another name')
    account = year.closing.step_accounts[ScaleBenefits.name]
    account = account._replace(memories={**account.memories, step.name: seen.memory})
    return year._replace(closing=year.closing.with_step_account(ScaleBenefits.name, account)).with_notes(**columns)


class OwnAtStart(YearStep[OwnSteps]):
    name = ScaleBenefits.name
    at_end = False

    def apply(self, terms: OwnSteps, year: Year) -> Year:
        for step in terms.steps:
            if step.at_end == self.at_end:
                year = _after(terms, step, year)
        return year


class OwnAtEnd(OwnAtStart):
    at_end = True
