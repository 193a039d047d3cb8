"""Bond prices whose logarithms are affine in a few state variables, as the Dutch central bank publishes them.

At the end of year t, with the state x, 1 that is paid T years later is worth

    ln P(t, T) = intercepts[T, t] + sum_i loadings[T, i] x[i].

Both tables have a row for each whole term from 1. The forward rate is level between terms and beyond the last.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.io.matrix import Matrix
from fundopt.spec import Spec, in_context, list_of, number_in
from fundopt.valuation.curve import ZeroCurve, log_growth

State = Annotated[tuple[float, ...], PlainValidator(list_of(number_in(ge=-10, le=10)))]


class AffinePrices(NamedTuple):
    intercepts: Array  # (terms, years + 1), from today
    loadings: Array  # (terms, variables)

    @property
    def terms(self) -> Array:
        return np.arange(1.0, len(self.loadings) + 1)

    def log_price(self, rates: Array, terms: Array, year: int = 0) -> Array:
        """ln P, (terms, scenarios), where the state is (scenarios, variables)."""
        columns = [self.intercepts[:, year], *self.loadings.T]
        at_terms = np.column_stack([log_growth(self.terms, column, terms) for column in columns])
        return at_terms @ np.insert(rates, 0, 1.0, axis=1).T

    def today(self, state: Array) -> ZeroCurve:
        """Today's curve, which must be a likely one."""
        if len(state) != self.loadings.shape[1]:
            raise InputError(f"has {len(state)} values, but loadings has {self.loadings.shape[1]} columns", "initial")
        spot = -self.log_price(state[None], self.terms)[:, 0] / self.terms
        if not -0.03 < spot.min() <= spot.max() < 0.2:
            cause = f"gives spot rates from {spot.min():.1%} to {spot.max():.1%} today"
            cure = "it must have the state variables as decimals, in the order of loadings"
            raise InputError(f"{cause}; {cure}", "initial")
        return ZeroCurve(self.terms, spot)


class AffineTables(Spec):
    """`intercepts` has a column for today and for each year's end, and `loadings` one for each state variable."""

    intercepts: Annotated[Matrix, in_context(Matrix.of_rows)]
    loadings: Annotated[Matrix, in_context(Matrix.of_rows)]

    def prices(self) -> AffinePrices:
        with under("intercepts"):
            intercepts = self.intercepts.numbers()
        with under("loadings"):
            loadings = self.loadings.numbers()
        if len(loadings) != len(intercepts):
            raise InputError(f"has {len(loadings)} terms, but intercepts has {len(intercepts)}", "loadings")
        return AffinePrices(intercepts, loadings)
