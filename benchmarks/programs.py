"""The schedule's frontier, and a large tree."""

from collections.abc import Iterator

from fundopt.study.bench import peak_gigabytes

from measuring import Figure, apart, example, solved

_REPEATS = 3  # the best time counts


def timed(name: str) -> dict[str, float]:
    study = example(name)
    if name == "tree":
        policy = {"kind": "tree", "stages": [1, 2, 3, 4], "branches": 10}
        study = study.replace(policies=[policy], frontier={"lambda": 0.5})
    frontiers = [solved(study) for _ in range(_REPEATS)]
    return {
        "seconds": min(frontier["seconds"].sum() for frontier in frontiers),
        "gap": frontiers[0]["gap"].max(),
        "gigabytes": peak_gigabytes(),
    }


def figures(quick: bool) -> Iterator[Figure]:
    for name, work in (("closed-plan", "11 points of closed-plan"), ("tree", "A tree of 10,000 leaves")):
        ours = apart(timed, name)
        yield Figure(f"{work}: seconds to fit", ours["seconds"])
        yield Figure(f"{work}: largest gap", ours["gap"], 1e-3, timed=False)
        yield Figure(f"{work}: peak GB", ours["gigabytes"], 2)
        if quick:
            return
