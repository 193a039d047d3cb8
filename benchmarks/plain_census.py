"""A plan with every decrement, valued by a plain loop over its members. The loop shares no code with the product."""

from collections import defaultdict
from math import exp, log

import numpy as np
import pandas as pd

RATE, PAY_GROWTH, ACCRUAL, AVERAGE, INCREASE, REVALUATION = 0.06, 0.035, 0.018, 3, 0.02, 0.01
RETIREMENT_AGE, EARLY_AGE, EARLY_SERVICE, REDUCTION, LAST_AGE, VESTING = 65, 55, 10, 0.04, 70, 5
MEMBER_RATE, REFUND_INTEREST, DEATH_BENEFIT, SPOUSE, AGE_GAP, CERTAIN = 0.05, 0.02, 2, 0.5, 3, 5
LATE, OLDEST = 11 / 24, 115


def _table(level):
    force = [0.0005 + level * 1.1**age * 0.1 / log(1.1) for age in range(OLDEST)]
    return [1 - exp(-each) for each in force] + [1.0] * 30


DEATHS = {"male": _table(3e-5), "female": _table(2e-5)}
DISABLED_DEATHS = _table(9e-5)
WITHDRAWAL = [max(0.15 - 0.01 * service, 0.02) for service in range(60)]
DISABILITY = [0.0001 * 1.07 ** max(age - 20, 0) for age in range(LAST_AGE + 1)]
RETIREMENT = [0.0] * EARLY_AGE + [0.05] * 10 + [0.4] * 5 + [1.0]


def _by(axis, rates):
    return {axis: list(range(len(rates))), "rate": rates}


def basis():
    """The keys of `fundopt.Census`, but for the census and the method."""
    return {
        "discount_rate": RATE,
        "salary_growth": PAY_GROWTH,
        "mortality": {sex: _by("age", rates[: OLDEST + 1]) for sex, rates in DEATHS.items()},
        "mortality_disabled": _by("age", DISABLED_DEATHS[: OLDEST + 1]),
        "decrements": {
            "withdrawal": _by("service", WITHDRAWAL),
            "disability": _by("age", DISABILITY),
            "retirement": _by("age", RETIREMENT),
        },
        "benefit": {
            "accrual": ACCRUAL,
            "final_average_years": AVERAGE,
            "retirement_age": RETIREMENT_AGE,
            "early_retirement": [{"age": EARLY_AGE, "service": EARLY_SERVICE, "reduction": REDUCTION}],
            "vesting": VESTING,
            "increase": INCREASE,
            "deferred_increase": REVALUATION,
            "payments_per_year": 12,
            "certain_years": CERTAIN,
            "spouse": {"share": SPOUSE, "age_gap": AGE_GAP},
            "member_rate": MEMBER_RATE,
            "refund_interest": REFUND_INTEREST,
            "death_benefit": DEATH_BENEFIT,
        },
    }


def random_members(count, seed=0):
    random = np.random.default_rng(seed)
    status = random.choice(["active", "deferred", "retired", "disabled"], count, p=[0.7, 0.1, 0.18, 0.02])
    active = status == "active"
    age = np.where(status == "retired", random.integers(55, 100, count), random.integers(20, 68, count))
    columns = {"id": np.arange(count), "status": status, "sex": random.choice(list(DEATHS), count), "age": age}
    return pd.DataFrame(columns).assign(
        service=np.where(active, random.integers(0, age - 18), np.nan),
        salary=np.where(active, random.lognormal(10.9, 0.4, count).round(2), np.nan),
        pension=np.where(active, np.nan, random.lognormal(9.5, 0.6, count).round(2)),
    )


def _certain_years_left(status, age):
    if status == "retired":
        return min(CERTAIN, max(RETIREMENT_AGE + CERTAIN - age, 0))
    return CERTAIN if status == "deferred" else 0


def _payments(sex, left, start, deaths, certain=CERTAIN):
    """For 1 a year, each age's expected payments as an equivalent at its start."""
    spouses = DEATHS["female" if sex == "male" else "male"]
    gap, alive, spouse, payments = -AGE_GAP if sex == "male" else AGE_GAP, 1.0, 1.0, {}
    for age in range(left, start):
        alive *= 1 - DEATHS[sex][age]
    started, amount = alive, (1 + REVALUATION) ** (start - left)
    for age in range(start, OLDEST + AGE_GAP + CERTAIN):
        early = alive + SPOUSE * spouse * (started - alive)
        alive, spouse = alive * (1 - deaths[age]), spouse * (1 - spouses[age + gap])
        late = alive + SPOUSE * spouse * (started - alive)
        early, late = (started, started) if age < start + certain else (early, late)
        payments[age] = amount * ((1 - LATE) * early + LATE * late / (1 + RATE))
        amount *= 1 + INCREASE
    return payments


def _value(payments, age):
    return sum(amount / (1 + RATE) ** (paid_at - age) for paid_at, amount in payments.items())


def _career(member, first_age):
    """From service at some age: each way out as (age, chance, payments), and each year's chance of work and pay."""
    sex, hired = member.sex, member.age - int(member.service)
    exits, work, present = [], {}, 1.0

    def pay(age):
        return member.salary * (1 + PAY_GROWTH) ** (age - member.age)

    def pension(age, payments, factor=1.0):
        amount = factor * ACCRUAL * (age - hired) * sum(map(pay, range(age - AVERAGE, age))) / AVERAGE
        return {paid_at: amount * each for paid_at, each in payments.items()}

    for age in range(first_age, LAST_AGE + 1):
        eligible = age >= RETIREMENT_AGE or (age >= EARLY_AGE and age - hired >= EARLY_SERVICE)
        if eligible:
            factor = 1 - REDUCTION * max(RETIREMENT_AGE - age, 0)
            exits.append((age, present * RETIREMENT[age], pension(age, _payments(sex, age, age, DEATHS[sex]), factor)))
            present *= 1 - RETIREMENT[age]
        work[age], end = (present, pay(age)), age + 1
        refund = sum(MEMBER_RATE * pay(year) * (1 + REFUND_INTEREST) ** (end - year) for year in range(hired, end))
        exits.append((end, present * DEATHS[sex][age], {end: refund + DEATH_BENEFIT * pay(age)}))
        leaving = 0 if eligible else WITHDRAWAL[age - hired]
        for chance, start, deaths in (
            (leaving, max(end, RETIREMENT_AGE), DEATHS[sex]),
            (DISABILITY[age], end, DISABLED_DEATHS),
        ):
            vested = pension(end, _payments(sex, end, start, deaths)) if end - hired >= VESTING else {}
            exits.append((end, present * chance, vested if _value(vested, end) >= refund else {end: refund}))
        present *= 1 - DEATHS[sex][age] - leaving - DISABILITY[age]
    return exits, work


def _entry_age_rate(member):
    exits, work = _career(member, hired := member.age - int(member.service))
    pay = {age: present * pay for age, (present, pay) in work.items()}
    return sum(chance * _value(payments, hired) for _, chance, payments in exits) / _value(pay, hired)


def value(members, entry_age=False):
    """The PVFB, liability, normal cost and each year's benefits, by projected unit credit or by entry age normal."""
    pvfb, liability, normal_cost, flows = 0.0, 0.0, 0.0, defaultdict(float)
    for member in members.itertuples():
        age, service, work = member.age, member.service, {}
        if member.status == "active":
            exits, work = _career(member, age)
        else:
            start = max(age, RETIREMENT_AGE) if member.status == "deferred" else age
            deaths = DISABLED_DEATHS if member.status == "disabled" else DEATHS[member.sex]
            exits = [
                (
                    age,
                    member.pension,
                    _payments(member.sex, age, start, deaths, _certain_years_left(member.status, age)),
                )
            ]
        for left, weight, payments in exits:
            pvfb += (worth := weight * _value(payments, age))
            liability += worth if entry_age or left == age else worth * service / (service + left - age)
            normal_cost += 0 if entry_age or left == age else worth / (service + left - age)
            for paid_at, amount in payments.items():
                flows[paid_at - age] += weight * amount
        if entry_age and work:
            costs = {at: present * pay for at, (present, pay) in work.items()}
            liability -= (rate := _entry_age_rate(member)) * _value(costs, age)
            normal_cost += rate * costs[age]
    return pvfb, liability, normal_cost, [flows[year] for year in range(max(flows) + 1)]
