"""What a fitted schedule promises, read back from its tables."""

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.policies.schedule import fit as schedule_fit
from fundopt.solving.fast.program import Outcome

from helpers import MODELS, model, small_exact

QUICK = {"count": 2000, "check_count": 4000, "years": 6}


def test_the_saved_decisions_give_the_reported_figures():
    result = small_exact().run()
    flows, scenarios = pd.read_csv(MODELS / "closed-plan.csv"), pd.read_csv(MODELS / "small-scenarios.csv")
    net = (flows["benefits"] - flows["normal_cost"]).to_numpy()
    owed = [sum(flow / 1.05**k for k, flow in enumerate(net[year:])) for year in range(9)]
    decisions = result.decisions().query("point == 1").to_dict("records")
    costs, breaches = [], np.zeros(8)
    for _, path in scenarios.groupby("scenario"):
        assets, cost = 744e6, 0.0
        for t, (held, earned) in enumerate(zip(decisions, path.to_dict("records"), strict=True)):
            rest = assets + held["contribution"] - flows["benefits"][t] - held["equity"] - held["credit"]
            assets = rest * (1 + earned["bonds"]) + sum(held[a] * (1 + earned[a]) for a in ("equity", "credit"))
            cost += held["contribution"] / 1.05**t
            breaches[t] += assets < 0.8 * owed[t + 1]
        costs.append(cost + max(owed[8] - assets, 0) / 1.05**8)
    point = result.to_frame().iloc[1]
    assert point["expected_cost"] == pytest.approx(np.mean(costs), rel=1e-12)
    assert point["tail_cost"] == pytest.approx(np.mean(sorted(costs)[-20:]), rel=1e-12)
    assert point["breach"] == breaches.max() / 400
    assert result.decisions()["bonds"].isna().all()


def test_a_recovery_plan_meets_its_target_and_its_limits():
    result = model("recovery-plan", frontier={"lambda": 0}).run()
    paid, constraints = result.decisions()["contribution"], result.to_frame("constraints")
    normal_cost = pd.read_csv(MODELS / "closed-plan.csv")["normal_cost"][:12]
    assert (paid >= normal_cost).all()
    assert (paid <= 75e6).all()
    assert np.abs(np.diff(paid, prepend=40e6)).max() <= 10e6 * (1 + 1e-6)
    assert set(constraints["constraint"]) >= {"targets[1]", "weights.property.max", "groups.growth.max"}
    assert (constraints["frequency"] <= constraints["allowed"]).all()
    assert (constraints["check_frequency"] <= constraints["allowed"] + 0.006).all()


def test_limits_as_a_share_of_payroll():
    flows = pd.read_csv(MODELS / "closed-plan.csv").assign(payroll=lambda f: 200e6 * 1.03 ** f["year"])
    limits = {"contribution": {}, "contribution_rate": {"min": 0.1, "max": 0.3, "step": 0.02, "previous": 0.2}}
    study = small_exact(liabilities={"cash_flows": flows}, constraints=limits, frontier={"lambda": 1})
    decisions = study.run().decisions()
    assert list(decisions["contribution_rate"]) == pytest.approx(list(decisions["contribution"] / flows["payroll"][:8]))
    assert decisions["contribution_rate"].between(0.1 - 1e-9, 0.3 + 1e-9).all()
    assert np.abs(np.diff(decisions["contribution_rate"], prepend=0.2)).max() == pytest.approx(0.02, abs=1e-7)


@pytest.mark.parametrize(
    ("key", "column", "safer"),
    [("breach", "breach_limit", [0.2, 0.1, 0.05]), ("funded_floor", "funded_floor", [0.7, 0.8, 0.85])],
)
def test_a_sweep_shows_what_safety_costs_and_matches_single_runs(key, column, safer):
    swept = small_exact(frontier={"lambda": [0, 0.5], key: safer}).run().to_frame()
    alone = small_exact(frontier={"lambda": [0, 0.5]}, constraints={key: safer[1]}).run().to_frame()
    assert list(swept["point"]) == list(range(6))
    assert list(swept[column]) == list(np.repeat(safer, 2))
    assert (np.diff(swept["objective"][::2]) > 0).all()
    assert list(swept["objective"][2:4]) == pytest.approx(list(alone["objective"]), rel=1e-3)


def test_the_same_seed_gives_the_same_numbers_and_the_check_does_not_touch_the_fit():
    def run(**scenarios):
        changes = {"scenarios": QUICK | {"calibration_count": 5000} | scenarios, "frontier": {"lambda": 0.5}}
        result = model("closed-plan", constraints={"measure": "probability"}, **changes).run()
        return result.to_frame().drop(columns="seconds"), result.decisions()

    first = run()
    pd.testing.assert_frame_equal(run()[0], first[0], check_exact=True)
    pd.testing.assert_frame_equal(run(check_count=7000)[1], first[1], check_exact=True)
    assert run(seed=2)[0]["objective"][0] != first[0]["objective"][0]


def test_with_no_floor_the_default_measure_is_certified():
    study = model("closed-plan", scenarios=QUICK, frontier={"lambda": 0.5}).replace(constraints={})
    point = study.run().to_frame().iloc[0]
    assert point["status"] == "optimal"
    assert point[["breach", "check_breach", "check_breach_ever"]].isna().all()


@pytest.mark.slow
def test_a_local_search_says_that_none_was_found_not_that_none_exists():
    limits = {"measure": "probability", "contribution": {"max": 1e6}}
    point = small_exact(constraints=limits, solver={"cure": False}, frontier={"lambda": 0}).run().point()
    [finding] = point.findings
    assert (point.status, finding.code) == ("infeasible", "none_found")
    assert "contribution.max" in finding.message


def test_limits_that_contradict_each_other_are_named():
    limits = {"contribution": {"max": 60e6, "step": 1e6, "previous": 90e6}}
    result = small_exact(constraints=limits).run()
    for point in range(3):
        assert [finding.figures.get("value") for finding in result.point(point=point).findings] == [None, 89e6, 30e6]
    findings = result.to_frame("findings").query("point == 0")
    assert list(findings["code"]) == ["conflict", "cure", "cure"]
    assert list(findings["key"][1:]) == ["contribution.max", "contribution.step"]


def test_the_default_remainder_is_the_least_volatile_asset_and_is_reported():
    study = model("closed-plan", scenarios=QUICK, frontier={"lambda": 0}).replace(policy=fundopt.Schedule())
    result = study.run()
    assert result.decisions()["cash"].isna().all()
    assert result.summary()["remainders"] == {"schedule": {"cash": 1}}


@pytest.mark.parametrize(("paid", "bound", "status"), [(0.0, 0.0, "failed"), (60e6, 0.0, "local")])
def test_a_methods_word_is_not_enough_for_a_status(monkeypatch, paid, bound, status):
    def claim(program, *_):
        z = (program.linear_cost > 0) * paid / 826_213_417.05
        return Outcome("optimal", z, program.evaluate(z)[0], bound)

    monkeypatch.setattr(schedule_fit, "minimise_certified", claim)
    study = small_exact(constraints={"funded_floor": 0.7}, frontier={"lambda": 0})
    assert list(study.run().to_frame()["status"]) == [status]


def test_limits_on_weights_follow_the_measure_with_no_floor_too():
    study = model("closed-plan", scenarios=QUICK | {"calibration_count": 0}, frontier={"lambda": 0})
    loose, strict = (
        study.replace(constraints={"weights": {"equity": {"max": 0.5}}, "measure": measure}).run()
        for measure in ("probability", "cvar")
    )
    worst = [each.to_frame("constraints")["frequency"].max() for each in (loose, strict)]
    assert worst[1] < 0.03 < 0.045 < worst[0] <= 0.05
    assert loose.to_frame()["objective"][0] < strict.to_frame()["objective"][0]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"constraints": {"weights": {"bonds": {"max": 0.9}}}}, "constraints.weights.bonds.max"),
        ({"plan": {"sponsor_rate": 0.5}}, "write 0.005 for 0.5%"),
    ],
)
def test_a_likely_slip_gets_a_warning(changes, warning):
    assert warning in " ".join(small_exact(**{"frontier": {"lambda": 0}} | changes).run().warnings)
