"""Why nothing is feasible, what binds, and assurance. Each claim is tried by solving again."""

import re

import numpy as np
import pytest

import fundopt
from fundopt.policies.risk import estimate_mean, tail_terms
from fundopt.policies.tally import Tally

from helpers import direct, model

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


def needed(message, key):
    amount, percent = re.search(rf"{re.escape(key)} of at \w+ ([\d,.]+)(%?)", message).groups()
    return float(amount.replace(",", "")) / (100 if percent else 1)


@pytest.mark.parametrize("method", [lambda study: study, direct])
def test_the_least_cap_for_small_exact(method):
    message = first(method(model("small-exact", constraints={"contribution": {"max": 10e6}})))["message"]
    assert message.startswith("these cannot hold together: funded_floor in year")
    assert needed(message, "contribution.max") == pytest.approx(38.34e6, abs=0.011e6)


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
def test_each_cure_cures_and_a_smaller_one_does_not(kind, measure):
    stated = {"funded_floor": 0.84, "contribution": {"max": 12e6}}
    row = first(study_of(kind, measure, **stated))
    exact = (kind, measure) in (("schedule", "cvar"), ("tree", "cvar"))
    assert (row["status"], "though one may exist" in row["message"]) == ("infeasible", not exact)
    cap, floor, less = (
        needed(row["message"], "contribution.max"),
        needed(row["message"], "funded_floor"),
        1 if exact else 10,
    )
    for change, works in (
        ({"contribution": {"max": cap}}, True),
        ({"contribution": {"max": cap * (1 - 0.003 * less)}}, False),
        ({"funded_floor": floor}, True),
        ({"funded_floor": floor + 0.0005 * less}, False),
    ):
        assert first(study_of(kind, measure, **stated | change))["feasible"] == works, change


@pytest.mark.parametrize("kind", ["schedule", "ladder", "tree"])
def test_limits_that_contradict_each_other_are_named_with_their_cures(kind):
    message = first(study_of(kind, "cvar", contribution={"max": 8e7, "step": 5e6, "previous": 1e8}))["message"]
    assert message.startswith("these cannot hold together")
    assert (needed(message, "contribution.max"), needed(message, "contribution.step")) == pytest.approx(
        (95e6, 20e6), rel=0.006
    )


def test_a_chance_study_says_what_would_cure_it():
    message = first(model("abc-oil-gas", constraints={"contribution": {"max": 1e5}}))["message"]
    cap = needed(message, "contribution.max")
    feasible = [
        first(model("abc-oil-gas", constraints={"contribution": {"max": each}}))["status"] for each in (cap, cap - 200)
    ]
    assert feasible == ["optimal", "infeasible"]


@pytest.mark.parametrize(
    ("kind", "measure", "within"),
    [
        ("schedule", "cvar", 0.1),
        ("tree", "cvar", 0.1),
        ("spread", "cvar", 0.1),
        ("ladder", "cvar", 0.25),
        ("schedule", "probability", 0.4),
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
        tighter, easier = (first(stated(**{name: sign * part * step}))["objective"] for sign in (-1, 1))
        saved = (tighter - easier) / (2 * part)
        assert savings.get(key, 0) == pytest.approx(saved, rel=within, abs=1e5), key


@pytest.mark.parametrize("kind", ["schedule", "ladder", "spread"])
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


@pytest.mark.parametrize("measure", ["probability", "cvar"])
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
        model("small-exact", constraints={"assurance": 0.999, "breach": 0.01}).run()


@pytest.mark.parametrize("level", [0, 0.5, 0.95])
@pytest.mark.parametrize("least", [-np.inf, 2])
def test_a_tally_that_keeps_few_values_is_exact(level, least):
    values, tally = 1e9 + np.random.default_rng(0).normal(size=200_001).clip(least), Tally(level, most=5000)
    for block in np.array_split(values, 97):
        tally.add(block)
    assert np.subtract(tally.mean(), 1e9) == pytest.approx(np.subtract(estimate_mean(values), 1e9), abs=1e-6)
    if level:
        assert np.subtract(tally.tail(), 1e9) == pytest.approx(
            np.subtract(estimate_mean(tail_terms(values, level)), 1e9), abs=1e-6
        )
    assert len(tally._values) < 8000


def test_a_tally_gives_up_on_sorted_values():
    tally = Tally(0.95, most=5000)
    for block in np.array_split(np.arange(1e5), 50):
        tally.add(block)
    assert tally.tail() is None
