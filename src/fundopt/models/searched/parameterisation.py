"""What the fit needs to know of a kind of policy, under one set of constraints."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from fundopt.arrays import Array
from fundopt.models.searched.losses import Form
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import Key, Label
from fundopt.plan.limits import WeightRow
from fundopt.policies.ladder.policy import FixedLadder
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.triggers.policy import FixedTriggers
from fundopt.solving.status import DIGITS
from fundopt.solving.stochastic.space import Space

SearchedPolicy = FixedLadder | FixedTriggers | RulePolicy


class Parameterisation(Protocol):
    """The policies among which a search chooses."""

    @property
    def space(self) -> Space:
        """Where their decisions may lie."""

    @property
    def steps(self) -> int:
        """The steps that a long descent among them needs."""

    def form(self, clips: ContributionClips) -> Form:
        """Give the function from decisions to policies, under these limits on contributions."""

    def softened(self, clips: ContributionClips) -> ContributionClips:
        """Give the limits under which gradients are taken."""

    def starts(self) -> list[Array]:
        """Give the decisions of some unlike rules. The first is a middle way."""

    def variations(self, z: Array) -> list[Array]:
        """Give decisions that differ widely from z in one way, which a descent from z might not reach."""

    def basins(self) -> list[Array]:
        """Give starts that each get a long descent at every point, since none would lead to the others."""

    def rearranged(self, z: Array, lagrangian: Callable[[Array], float]) -> Array | None:
        """Give a start that is worth a long descent once one has ended at z, or None if there is none."""

    def policy(self, z: Array) -> SearchedPolicy:
        """Give the policy to publish."""

    def remembered(self, z: Array) -> Any:
        """Give decisions as plain data that `recalled` takes, under these constraints or others."""

    def recalled(self, remembered: Any) -> Array:
        """Give the decisions nearest to some that were remembered."""


class Rows(NamedTuple):
    """Some limits rows @ z <= bound that users know by one label."""

    label: Label
    rows: Any  # dense or sparse
    bound: float


def stacked(blocks: Iterable[Rows], size: int) -> dict[str, Any]:
    """Give the `rows`, `bounds` and `labels` of a space with so many decisions."""
    rows, bounds, labels = [sparse.csr_array((0, size))], [], []
    for block in blocks:
        rows.append(sparse.csr_array(block.rows))
        bounds += [block.bound] * rows[-1].shape[0]
        labels += [block.label] * rows[-1].shape[0]
    rounded = np.array(bounds).round(DIGITS)
    return {"rows": sparse.vstack(rows, format="csr"), "bounds": rounded, "labels": tuple(labels)}


def tightest_weight_rows(requirements: Requirements) -> list[WeightRow]:
    """Give each limit on weights in the first year where it is tightest, for a mix that serves every year."""
    tightest: dict[Key, WeightRow] = {}
    for limit in requirements.weight_rows:
        known = tightest.setdefault(limit.key, limit)
        if limit.sign * limit.share < known.sign * known.share:
            tightest[limit.key] = limit
    return list(tightest.values())


class Investment(NamedTuple):
    """A mix of the assets that may be held, with the decisions of any hedges."""

    mix: Array
    hedges: Array


def unlike_investments(covariance: Array, mean: Array) -> list[Investment]:
    """Give an even mix, a safe one and a bold one, each with the hedges that steady it most.

    `mean` is that of the assets' returns over the liability's. `covariance` has those, and then the hedges' gains.
    """
    assets = len(mean)
    steadying = -np.linalg.pinv(covariance[assets:, assets:]) @ covariance[assets:, :assets]  # (hedges, assets)
    unhedgeable = covariance[:assets, :assets] + covariance[:assets, assets:] @ steadying
    safe = 1 / np.maximum(unhedgeable.diagonal(), 1e-12) ** 2
    bold = np.where(mean >= np.quantile(mean, 0.75), 1.0, 0.0)
    mixes = [np.full(assets, 1 / assets), safe / safe.sum(), 0.7 * bold / bold.sum() + 0.3 / assets]
    return [Investment(mix, (steadying @ mix).clip(0, 1).round(DIGITS)) for mix in mixes]
