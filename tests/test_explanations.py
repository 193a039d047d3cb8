"""Why nothing is feasible, what binds, and assurance. Each claim is tried by solving again."""

import numpy as np
import pytest

import fundopt

from helpers import direct, model, slow, small_exact

QUICK = {"years": 5, "count": 2000, "check_count": 0, "calibration_count": 5000}
POLICIES = {
    "schedule": {"kind": "schedule", "remainder": "bonds"},
    "ladder": {"kind": "ladder", "rungs": 4, "knots": 3},
    "spread": {"kind": "spread", "assets": ["equity", "bonds", "cash"]},
    "tree": {"kind": "tree", "stages": [1, 2, 2], "branches": 8},
}


def study_of(kind, measure, weight=0, scenarios=QUICK, **constraints):
    study = model(
        "rules", scenarios=scenarios, constraints={"measure": measure} | constraints, frontier={"lambda": weight}
    )
    return study.replace(policies=[POLICIES[kind]])


def first(study):
    return study.run().to_frame().iloc[0]


def found(study):
    return study.run().point()


def codes(point):
    return [finding.code for finding in point.findings]


def cure(point, key):
    (figures,) = (finding.figures for finding in point.findings if (finding.code, finding.key) == ("cure", key))
    return figures


def needed(point, key):
    return cure(point, key)["value"]


@pytest.mark.slow
@pytest.mark.parametrize("method", [lambda study: study, direct])
def test_the_least_cap_for_small_exact(method):
    point = found(method(small_exact(constraints={"contribution": {"max": 10e6}})))
    assert codes(point)[0] == "conflict"
    assert "funded_floor" in point.findings[0].message
    assert needed(point, "contribution.max") == pytest.approx(38.34e6, abs=0.011e6)


@pytest.mark.parametrize(
    ("kind", "measure"),
    [
        ("schedule", "cvar"),
        ("schedule", "probability"),
        ("ladder", "probability"),
        ("spread", "cvar"),
        ("tree", "cvar"),
    ],
)
@pytest.mark.slow
def test_each_cure_cures_and_a_smaller_one_does_not(kind, measure):
    stated = {"funded_floor": 0.84, "contribution": {"max": 12e6}}
    point = found(study_of(kind, measure, **stated))
    exact = (kind, measure) in (("schedule", "cvar"), ("tree", "cvar"))
    assert (point.status, codes(point)[0]) == ("infeasible", "conflict" if exact else "none_found")
    cap = needed(point, "contribution.max")
    floor = needed(point, "funded_floor")
    less = 1 if exact else 10
    for change, works in (
        ({"contribution": {"max": cap}}, True),
        ({"contribution": {"max": cap * (1 - 0.003 * less)}}, False),
        ({"funded_floor": floor}, True),
        ({"funded_floor": floor + 0.0005 * less}, False),
    ):
        changed = study_of(kind, measure, **stated | change).replace(solver={"cure": False})
        assert first(changed)["feasible"] == works, change


@pytest.mark.parametrize("kind", ["schedule", slow("ladder"), slow("tree")])
def test_limits_that_contradict_each_other_are_named_with_their_cures(kind):
    point = found(study_of(kind, "cvar", contribution={"max": 8e7, "step": 5e6, "previous": 1e8}))
    assert codes(point)[0] == "conflict"
    assert (needed(point, "contribution.max"), needed(point, "contribution.step")) == pytest.approx(
        (95e6, 20e6), rel=0.006
    )


@pytest.mark.parametrize("kind", [slow("ladder"), slow("spread"), "tree"])
def test_weights_that_cannot_add_up_are_named_with_their_cures(kind):
    point = found(study_of(kind, "cvar", weights={"equity": {"min": 0.7}, "bonds": {"min": 0.5}}))
    assert codes(point)[0] == "conflict"
    assert (needed(point, "weights.equity.min"), needed(point, "weights.bonds.min")) == (0.5, 0.3)


@pytest.mark.slow
def test_the_price_of_a_target_in_a_deep_deficit():
    def study(ratio):
        limits = {"funded_floor": None, "contribution": {"max": 120e6, "step": 10e6, "previous": 30e6}}
        limits["targets"] = [{"year": 10, "funded_ratio": ratio, "probability": 0.667}]
        sizes = {"years": 10, "count": 2000, "check_count": 0, "seed": 0}
        deep = model("rules", plan={"assets": 3e8}, scenarios=sizes, constraints=limits, frontier={"lambda": 0.5})
        return deep.replace(policies=[{"kind": "ladder"}])

    said = study(1).run().to_frame("binding").set_index("constraint")["saving"]["targets[1].funded_ratio"]
    assert said == pytest.approx((first(study(1.02))["objective"] - first(study(0.98))["objective"]) / 4, rel=0.3)


@pytest.mark.slow
def test_the_safest_mix_for_a_far_target_is_a_bold_one():
    """In cash the target is out of reach at any probability, so the cure must come from a risky mix."""
    limits = {"targets": [{"year": 5, "funded_ratio": 1.0, "probability": 0.9}], "contribution": {"max": 6e7}}
    study = study_of("spread", "probability", **limits).replace(policies=[{"kind": "spread"}])
    bold = {"kind": "spread", "period": 1, "mix": {"equity": 0.3, "property": 0.3, "credit": 0.2, "bonds": 0.2}}
    missed = study.replace(policies=[bold]).run().to_frame("constraints").query("constraint == 'targets[1]'")
    assert needed(found(study), "targets[1].probability") > 0.985 - missed["frequency"].item()


def test_a_chance_study_says_what_would_cure_it():
    cap = needed(found(model("abc-oil-gas", constraints={"contribution": {"max": 1e5}})), "contribution.max")
    feasible = [
        first(model("abc-oil-gas", constraints={"contribution": {"max": each}}))["status"] for each in (cap, cap - 200)
    ]
    assert feasible == ["optimal", "infeasible"]


@pytest.mark.parametrize(
    ("kind", "measure", "within"),
    [
        ("schedule", "cvar", 0.1),
        slow("tree", "cvar", 0.1),
        slow("spread", "cvar", 0.1),
        slow("ladder", "cvar", 0.25),
        slow("schedule", "probability", 0.4),
    ],
)
def test_easing_what_binds_saves_what_was_said(kind, measure, within):
    def stated(floor=0.0, breach=0.0, least=0.0, weight=0.0):
        limits = {"funded_floor": 0.85 - floor, "breach": 0.2 + breach, "weights": {"equity": {"max": 0.15 + weight}}}
        return study_of(kind, measure, contribution={"min": 1e7 - least, "max": 8e7}, **limits)

    savings = stated().run().to_frame("binding").set_index("constraint")["saving"]
    eased = {
        "funded_floor": ("floor", 0.01),
        "breach": ("breach", 0.01),
        "contribution.min": ("least", 1e6),
        "weights.equity.max": ("weight", 0.01),
    }
    assert {"funded_floor", "breach"} <= set(savings.index)
    for key, (name, step) in eased.items():
        part = 0.2 if measure == "cvar" else 2  # a quantile is ragged at close range
        if kind in ("ladder", "spread"):  # and so is the end of a stochastic search
            part = 1
        tighter, easier = (first(stated(**{name: sign * part * step}))["objective"] for sign in (-1, 1))
        saved = (tighter - easier) / (2 * part)
        assert savings.get(key, 0) == pytest.approx(saved, rel=within, abs=1e5), key


@pytest.mark.parametrize("kind", ["schedule", "ladder", "spread"])
@pytest.mark.slow
def test_with_assurance_the_promise_holds_in_17_of_20_seeds(kind):
    def breach(seed):
        sizes = {
            "years": 3,
            "count": 1000,
            "check_count": 4000,
            "calibration_count": 4000,
            "seed": seed,
            "assets": ["equity", "bonds", "cash"],
        }
        return first(study_of(kind, "probability", scenarios=sizes, funded_floor=0.85, assurance=0.95))["check_breach"]

    breaches = np.array([breach(seed) for seed in range(20)])
    assert np.sum(breaches <= 0.05) >= 17
    assert breaches.mean() > 0.03


@pytest.mark.parametrize("measure", ["probability", slow("cvar")])
def test_assurance_on_a_file_keeps_some_scenarios_apart(measure):
    limits = {"assurance": 0.8, "breach": 0.2, "funded_floor": 0.8, "measure": measure}
    studies = (
        model(
            "small-exact",
            scenarios={"hold_out": 0.25, "seed": seed, "years": 4},
            constraints=limits,
            frontier={"lambda": 0},
        )
        for seed in range(10)
    )
    results = [study.run() for study in studies]
    assert results[0].summary()["scenarios"]["calibration_count"] == 150
    assert sum(result.to_frame()["check_breach"][0] <= 0.2 for result in results) >= 8
    with pytest.raises(fundopt.InputError, match="assurance: the samples are too small"):
        small_exact(constraints={"assurance": 0.999, "breach": 0.01}).run()


FOUR_YEARS = {"years": 4, "count": 1500, "check_count": 0, "calibration_count": 5000}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["schedule", "ladder"])
def test_a_cure_on_the_edge_is_confirmed_by_a_fit(kind):
    def point(breach):
        return found(
            study_of(kind, "probability", 0.5, FOUR_YEARS, funded_floor=0.9, breach=breach, contribution={"max": 20e6})
        )

    assert point(needed(point(0.05), "breach")).feasible


@pytest.mark.slow
def test_a_ladders_own_limit_has_a_cure():
    def point(most):
        study = study_of(
            "ladder", "probability", 0.5, FOUR_YEARS, funded_floor=0.88, contribution={"max": [9e7, 1e7] * 2}
        )
        return found(study.replace(policies=[POLICIES["ladder"] | {"max_volatility": most}]))

    infeasible = point(1e6)
    assert cure(infeasible, "contribution.max")["change"] > 0
    assert point(needed(infeasible, "max_volatility")).feasible


@pytest.mark.parametrize("kind", ["schedule", slow("tree")])
def test_a_cap_out_of_reach_is_not_blamed(kind):
    limits = {"contribution": {"max": 6e7, "step": 3e6, "previous": 15e6}}
    message = first(study_of(kind, "cvar", targets=[{"year": 5, "funded_ratio": 1.05, "probability": 0.8}], **limits))[
        "message"
    ]
    assert "contribution.step in years 1-5" in message
    assert "contribution.max" not in message


@pytest.mark.slow
def test_a_weight_that_the_policy_may_not_hold():
    assert "the policy's assets" in first(study_of("spread", "cvar", weights={"property": {"min": 0.1}}))["message"]
