"""Guards against a fit that follows the accidents of its scenarios, and the test of whether one did."""

import json
from collections import defaultdict
from collections.abc import Sequence

from fundopt.errors import InputError, under
from fundopt.policies.family import PolicyFamily
from fundopt.run_log import warn
from fundopt.scenarios.generator import Economy
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.point import Point

_ERRORS = 2.58  # standard errors; chance alone gives so large a gap to one fit in 200


def lacks_calibration(study: FundingKeys, economy: Economy) -> bool:
    """Say whether half of the scenarios to fit on must be set aside, to correct the chances that a fit promises.

    A file has no calibration sample of its own. One that holds nothing out is fitted on whole, as the study asks.
    """
    constraints = study.constraints
    if economy.calibration is not None:
        return False
    if constraints.assurance:
        return True
    if economy.world.source.counts is None or economy.check is None or constraints.measure != "probability":
        return False
    return any(policy.calibrates(study) for policy in study.policies)


def _chosen_from_data(policy: PolicyFamily, economy: Economy) -> list[str]:
    """Name the generator's assets, and the mixes, among which a fit of the policy chooses."""
    own, mixes = len(economy.world.source.assets), economy.world.funds.mixes
    places = policy.chooses_among(economy.assets)
    return [economy.assets[place] for place in places if place < own or place in mixes][:own]


def require_enough_history(study: FundingKeys, economy: Economy) -> None:
    """Refuse to pick a mix on a few past years. The check draws on the same years, so it cannot show the luck."""
    most = economy.world.source.most_chosen
    if most is None:
        return
    for place, policy in enumerate(study.policies, start=1):
        with under(f"policy[{place}]"):
            chosen = _chosen_from_data(policy, economy)
        if len(chosen) > most:
            raise InputError(
                f'is too short for policy "{policy.name}" to choose among {len(chosen)} of its assets: the fit would '
                "pick a mix that was safe by luck, and be checked on the same years. Use a longer history or stated "
                f"moments, or keep that policy to {most} of them, as in assets = {json.dumps(chosen[:most])}",
                "scenarios.history",
            )


def _is_flattered(point: Point, fit_count: int, check_count: int) -> bool:
    """Say whether the objective is clearly below the check's. The fresh scenarios give the spread of both."""
    row = point.row
    if point.terms is None or row["status"] == "evaluated":
        return False
    error = float(point.terms.std()) * (1 / fit_count + 1 / check_count) ** 0.5
    return row["check_objective"] - row["objective"] > _ERRORS * error + 1e-6 * abs(row["check_objective"])


def warn_of_overfitting(points: Sequence[Point], fit_count: int, check_count: int) -> None:
    """Warn once for each policy that has a point whose fit flatters it."""
    by_policy = defaultdict(list)
    for point in points:
        if _is_flattered(point, fit_count, check_count):
            by_policy[point.row["policy"]].append(point.row)
    for name, rows in by_policy.items():
        worst = max(rows, key=lambda row: row["check_objective"] - row["objective"])
        warn(
            f'policy "{name}" looks better on the {fit_count:,} scenarios to fit on than on fresh ones, beyond '
            f"sampling error: at point {worst['point']} its objective is {worst['objective']:,.6g} against "
            f"{worst['check_objective']:,.6g}. It may be overfitted, so quote the check_ figures, and fit on more "
            "scenarios or with fewer decisions"
        )
