"""What a ladder gains on the tuned spread rule: as it is, and with contributions no more volatile than the rule's."""

from collections.abc import Iterator

import pandas as pd

from measuring import Figure, example

SMALL = {"years": 3, "count": 1000, "check_count": 2000, "calibration_count": 2000}
MOST = {0: 147.8, 0.5: 293.4, 1: 369}  # millions, by lambda


def checked(policy: dict, weights: list[float], **scenarios: int) -> pd.DataFrame:
    result = example("rules", **scenarios).replace(policies=[policy], frontier={"lambda": weights}).run()
    volatility = result.to_frame("measures")["contribution_volatility"]
    return result.to_frame().assign(volatility=volatility).set_index("lambda")


def figures(quick: bool) -> Iterator[Figure]:
    sizes, weights = SMALL if quick else {}, [0.5] if quick else list(MOST)
    rule = checked({"kind": "spread"}, weights, **sizes)
    seeds = [checked({"kind": "ladder"}, weights, **sizes, seed=seed) for seed in range(1, 2 if quick else 6)]
    limited = ({"kind": "ladder", "max_volatility": most} for most in rule["volatility"])
    steady = pd.concat(checked(policy, [weight], **sizes) for policy, weight in zip(limited, weights, strict=True))
    for weight in weights:
        for name, found in (("Tuned rule", rule), ("Ladder", seeds[0]), ("Steady ladder", steady)):
            row, place = found.loc[weight], f"{name}, lambda {weight:g}"
            yield Figure(
                f"{place}: objective", row["check_objective"] / 1e6, MOST[weight] if name == "Ladder" else None
            )
            yield Figure(f"{place}: volatility", row["volatility"] / 1e6)
            yield Figure(f"{place}: breach", row["check_breach"], 0.055)
            yield Figure(f"{place}: breach in any year", row["check_breach_ever"])
    objectives = pd.concat([each["check_objective"] for each in seeds], axis=1)
    yield Figure(
        "The ladder's largest range over five seeds", (objectives.max(axis=1) / objectives.min(axis=1)).max() - 1, 0.01
    )
    yield Figure("The ladder / the rule", (objectives.iloc[:, 0] / rule["check_objective"]).max(), 1, timed=False)
