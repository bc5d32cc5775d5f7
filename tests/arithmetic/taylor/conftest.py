"""Exact evaluation of Taylor models, in rational arithmetic."""

from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
import pytest

from fracbench.arithmetic.taylor.basis import Basis
from fracbench.arithmetic.taylor.model import TaylorModel


class Exact:
    @staticmethod
    def chebyshev(x, count):
        values = [Fraction(1), Fraction(x)]
        while len(values) < count:
            values.append(2 * values[1] * values[-1] - values[-2])
        return values[:count]

    def terms(self, basis, theta):
        tables = [self.chebyshev(x, basis.degree + 1) for x in theta]
        return [prod(t[e] for t, e in zip(tables, row, strict=True)) for row in basis.exponents]

    def value(self, model, theta, sigma, cell):
        """The polynomial of a model."""
        coefficients = model.coefficients[:, :, cell % model.coefficients.shape[2]]
        terms, times = self.terms(model.basis, theta), self.chebyshev(sigma, coefficients.shape[1])
        return sum(Fraction(c) * terms[a] * times[i] for (a, i), c in np.ndenumerate(coefficients))

    @staticmethod
    def error(model, cell):
        return Fraction(model.error[cell % model.error.size])

    def ends(self, model, theta, sigma, cell):
        """The least and the greatest value that a model allows."""
        value, error = self.value(model, theta, sigma, cell), self.error(model, cell)
        return value - error, value + error

    @staticmethod
    def basis(variables, degree):
        rows = [row for row in product(range(degree + 1), repeat=variables) if sum(row) <= degree]
        return Basis(np.array(rows, dtype=np.int64).reshape(len(rows), variables))

    @staticmethod
    def model(basis, coefficients, error=0.0):
        return TaylorModel(basis, np.array(coefficients, dtype=float), np.atleast_1d(error))


@pytest.fixture
def exact():
    """The Taylor models expect floating-point warnings to be off."""
    with np.errstate(all="ignore"):
        yield Exact()
