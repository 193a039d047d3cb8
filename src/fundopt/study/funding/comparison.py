"""What each policy saves over the baselines: the rows of comparison.csv."""

from collections.abc import Iterator, Sequence

from fundopt.risk.estimates import paired_error
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.point import Point
from fundopt.study.results import Row

_MOST_BASELINES = 3  # beside the current policy


def baselines_of(study: FundingKeys, points: Sequence[Point]) -> list[str]:
    """Name the policies that the others are compared with.

    The current policy comes first, if the study names one. Then come a few rules and fixed policies, those with
    nothing tuned before the rest. A study with none of these has its first policy, and if possible not a tree.
    """
    tuned = {point.row["policy"] for point in points if point.row["status"] != "evaluated"}
    given = [policy.name for policy in study.policies if policy.IS_BASELINE]
    baselines = sorted(given, key=lambda name: name in tuned)[:_MOST_BASELINES]
    if not baselines:
        first = next((policy for policy in study.policies if policy.IS_SIMULATED), study.policies[0])
        baselines = [first.name]
    current = study.report.current
    if current is None:
        return baselines
    return [current, *(name for name in baselines if name != current)]


def _comparison(point: Point, baseline: Point, check_count: int) -> Row:
    """Give a point's saving over a baseline. They are paired scenario by scenario, which cancels most of the error."""
    assert point.terms is not None
    assert baseline.terms is not None
    saving = baseline.row["check_objective"] - point.row["check_objective"]
    error = paired_error(baseline.terms, point.terms, check_count)
    return {
        "policy": point.row["policy"],
        "point": point.row["point"],
        "baseline": baseline.row["policy"],
        "saving": saving,
        "saving_low": saving - error,
        "saving_high": saving + error,
        "saving_share": saving / (abs(baseline.row["check_objective"]) or float("nan")),
        "contribution_volatility": point.rows["measures"][0]["contribution_volatility"],
        "baseline_volatility": baseline.rows["measures"][0]["contribution_volatility"],
    }


def comparison_rows(points: Sequence[Point], baselines: Sequence[str], check_count: int) -> Iterator[Row]:
    """Compare each checked point with the same point of each baseline. A baseline meets only those before it.

    What is saved over a lawful baseline by breaking the law is no saving, and has no row.
    """
    checked = {(point.row["policy"], point.row["point"]): point for point in points if point.terms is not None}
    for (name, number), point in checked.items():
        for baseline in baselines:
            if baseline == name:
                break
            other = checked.get((baseline, number))
            if other is None:
                continue
            row = _comparison(point, other, check_count)
            if row["saving"] <= 0 or not point.is_unlawful or other.is_unlawful:
                yield row
