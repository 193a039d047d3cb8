"""A study whose parts are each within their limits, but which is too large as a whole, is refused as it is made."""

import pytest

import fundopt

from helpers import model


def sized(policies=1, points=1, stresses=0, targets=0, groups=0):
    return model("closed-plan").replace(
        policies=[fundopt.Schedule(name=f"p{k}") for k in range(policies)],
        frontier={"points": points},
        stresses=[{"name": f"s{k}", "returns": {"equity": -0.2}} for k in range(stresses)],
        constraints={
            "targets": [{"year": 1, "funded_ratio": 0.5, "probability": 0.9}] * targets,
            "groups": {f"g{k}": {"assets": ["equity"], "max": 0.9} for k in range(groups)},
        },
    )


@pytest.mark.parametrize(
    ("size", "key"),
    [
        ({"policies": 200, "points": 1000, "stresses": 50}, "frontier"),
        ({"policies": 11, "points": 1000}, "frontier"),
        ({"points": 1000, "stresses": 50}, "frontier"),
        ({"targets": 20_000}, "constraints.targets"),
        ({"groups": 301}, "constraints.groups"),
    ],
)
def test_too_large(size, key):
    with pytest.raises(fundopt.InputError) as refusal:
        sized(**size)
    assert refusal.value.key == key


def test_at_the_limits():
    study = sized(policies=10, points=1000, stresses=3, targets=300, groups=300)
    assert len(study.policies) * study.frontier.count == 10_000
