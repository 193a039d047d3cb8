"""The buy-out against a plain loop, what a fit makes of it, and the duration by year."""

import numpy as np
import pytest

import fundopt
from fundopt.study.funding.run import FundingRun

from helpers import ROOT, model
from rule_runs import paths_of

RULE = {"kind": "spread", "period": 3, "mix": {"equity": 0.8, "bonds": 0.2}}
INSURER = {"insurer": {"loading": 0.1}}


def settling(funded_ratio=1.0, **sections):
    sizes = {"years": 8, "count": 400, "check_count": 0}
    buy_out = {"basis": "insurer", "funded_ratio": funded_ratio, "while_accruing": True}
    keys = {"bases": INSURER, "buy_out": buy_out, "constraints": {}}
    keys |= {"costs": {"expenses": 2e6}, "policy": RULE, "frontier": {"lambda": 0}}
    return model("rules", scenarios=sizes, plan={"surplus_value": 0.3}).replace(**keys | sections)


@pytest.mark.parametrize("funded_ratio", [0.95, 1.0, 1.1])
def test_a_plain_loop_settles_the_same_scenarios_at_the_same_cost(funded_ratio):
    study = settling(funded_ratio)
    study = study.replace(scenarios=study.scenarios.replace(count=100))
    running_on, problem = paths_of(study.replace(buy_out=None), RULE), FundingRun(study).problem
    liability, discount = problem.liabilities.liability, problem.discount
    costs, settled, payments, accruals = [], np.zeros(8), np.zeros(8), np.zeros(8)
    for s in range(100):
        cost = 0.0
        for t, year in enumerate(running_on):
            cost += discount[t] * year.contribution[s]
            assets, owed = year.closing.assets[s], liability[t + 1]
            if assets >= funded_ratio * 1.1 * owed:
                owed *= 1.1
                settled[t:] += 0.01
                payments[t] += 0.01 * max(owed - assets, 0)
                for later in range(t + 1, 8):
                    cost += discount[later] * 1.1 * problem.liabilities.normal_cost[later]
                    accruals[later] += 0.01 * 1.1 * problem.liabilities.normal_cost[later]
                break
        costs.append(cost + discount[t + 1] * (max(owed - assets, 0) - 0.3 * max(assets - owed, 0)))
    result = study.run()
    assert 0.2 < settled[-1] < 0.95
    assert list(result.to_frame("buy-out")["probability"]) == pytest.approx(settled)
    assert list(result.to_frame("buy-out")["payment"]) == pytest.approx(payments)
    assert list(result.to_frame("buy-out")["later_accrual"]) == pytest.approx(accruals)
    assert result.to_frame()["expected_cost"][0] == pytest.approx(np.mean(costs), rel=1e-10)
    assert list(paths_of(study, RULE)[-1].closing.cost) == pytest.approx(costs, rel=1e-9)


def test_a_settled_plan_pays_nothing_and_meets_later_floors_and_targets():
    constraints = {"funded_floor": 0.95, "targets": [{"year": 5, "funded_ratio": 3, "probability": 0.9}]}
    result = settling(funded_ratio=0.3, constraints=constraints).run()
    later = result.to_frame("constraints").query("year > 1")
    assert {"funded_floor", "targets[1]"} <= set(later["constraint"])
    assert set(later["frequency"]) == {0}
    assert set(result.to_frame("fans").query("year > 1")["contribution_p95"]) == {0}
    assert set(result.to_frame("buy-out")["probability"]) == {1}


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"buy_out": {"basis": "insuror"}}, r"buy_out.basis: .*insurer"),
        ({"buy_out": {"while_accruing": True}}, r'buy_out.basis: .*basis = "insurer"'),
        ({"buy_out": {"basis": "insurer"}}, r"buy_out.while_accruing: "),
        ({"buy_out": {"funded_ratio": 100}}, r"buy_out.funded_ratio: "),
        (
            {"policy": {"kind": "schedule"}},
            r"a schedule does not model \[buy_out\]; a ladder, a table of triggers or a rule does",
        ),
    ],
)
def test_a_bad_buy_out_is_refused_by_its_key(sections, said):
    with pytest.raises(fundopt.InputError, match=said):
        settling(**sections).check()


def accruing(name="study", **sections):
    """Members earn 30 a year for all ten years. The second policy pays off each deficit at once."""
    return model(name, ROOT / "tests" / "faults" / "model" / "buy-out-accruing", **sections)


def test_paying_fast_saves_nothing_by_ending_accrual():
    slow, fast = accruing().run().to_frame()["check_objective"]
    assert fast / slow == pytest.approx(1.013, abs=0.002)
    assert [slow, fast] == pytest.approx(list(accruing("right").run().to_frame()["check_objective"]))


def test_a_buy_out_waits_for_the_last_year_of_accrual():
    study = accruing(plan={"assets": 2000}, scenarios={"check_count": 0})
    accrual = study.liabilities.accrual.replace(years=4)
    result = study.replace(liabilities=study.liabilities.replace(accrual=accrual)).run()
    assert list(result.to_frame("buy-out").query("policy == 'slow'")["probability"]) == [0] * 3 + [1] * 7


def test_benefits_that_are_earned_after_a_buy_out_are_bought_at_the_insurers_price():
    study = accruing(plan={"assets": 2000}, scenarios={"check_count": 0}).replace(
        bases={"insurer": {"discount_rate": 0.03, "loading": 0.02}},
        buy_out={"basis": "insurer", "while_accruing": True},
    )
    terms = np.arange(10, 20)
    price = 30 * 1.02 * sum(1.03**-terms) / sum(1.04**-terms)
    result = study.run()
    assert list(result.to_frame("buy-out")["later_accrual"][:10]) == pytest.approx([0] + [price] * 9)
    cost = price * sum(1.04 ** -np.arange(1, 10))  # the surplus meets year 1's
    assert list(result.to_frame()["expected_cost"]) == pytest.approx([cost] * 2)
    assert list(result.to_frame("projections")["cost"]) == pytest.approx([cost] * 2)


def test_a_census_goes_on_with_its_members_contributions_but_not_its_expenses():
    study = model("corridor", plan={"assets": 3e7}, scenarios={"count": 100, "check_count": 0, "years": 3})
    benefit = study.liabilities.benefit.replace(member_rate=0.02)
    liabilities = study.liabilities.replace(benefit=benefit)
    study = study.replace(policy=RULE, buy_out={"while_accruing": True})
    later = study.replace(liabilities=liabilities.replace(expenses=5e4)).run().to_frame("buy-out")["later_accrual"]
    assert list(later) == pytest.approx([0, *liabilities.value().normal_cost[1:3]])


@pytest.mark.slow
def test_a_fit_that_knows_of_the_buy_out_beats_one_that_does_not(tmp_path):
    """A buy-out ends the plan's expenses."""
    blind = model("ladder", frontier={"lambda": [0, 0.5, 1]})
    blind = blind.replace(bases=INSURER, costs={"expenses": 16e6}, policy={"kind": "ladder"}, views=False)
    fundopt.save(blind.run(), tmp_path)
    fixed = {"kind": "fixed", "path": tmp_path / "policy-ladder.csv", "point": [0, 1, 2]}
    buy_out = {"basis": "insurer", "while_accruing": True}
    result = blind.replace(buy_out=buy_out, policy=[fixed, {"kind": "ladder"}]).run()
    objectives = result.to_frame().set_index(["policy", "point"])["check_objective"]
    for point in range(3):
        assert objectives["ladder", point] < 0.98 * objectives[f"fixed {point}", point]


def test_the_duration_at_each_years_end_is_that_of_the_benefits_that_are_left():
    benefits = np.array([5.0, 7, 9, 8, 6, 3, 1, 0.5, 0.2, 0.1])
    bases = {"prudent": {"discount_rate": 0.02}}
    liabilities = {"cash_flows": {"benefits": benefits}, "discount_rate": 0.05, "timing": "middle"}
    table = settling(plan={"assets": 30}, liabilities=liabilities, bases=bases, buy_out=None, costs={}).run()
    table = table.to_frame("valuation").set_index("year")
    for column, rate in (("duration", 0.05), ("duration_prudent", 0.02)):
        for year in range(1, 9):
            terms = np.arange(10 - year) + 0.5
            assert table[column][year] == pytest.approx(
                np.average(terms, weights=benefits[year:] / (1 + rate) ** terms)
            )


@pytest.mark.slow
def test_the_journey_plan_reaches_low_dependency_in_the_year_that_the_plan_matures():
    ladder = {"name": "journey plan", "kind": "ladder", "basis": "low_dependency", "never_rerisk": True}
    result = model("uk-journey", frontier={"lambda": [0, 0.5]}).replace(policy=ladder, report={}, views=False).run()
    durations = result.to_frame("valuation").set_index("year")["duration_low_dependency"]
    assert durations[11] > 10 > durations[12]
    target = result.to_frame("constraints").query("policy == 'journey plan' and constraint == 'targets[1]'")
    assert list(target["check_frequency"]) == pytest.approx([1 / 3] * 2, abs=0.01)
