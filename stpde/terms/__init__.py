"""The random terms of a formula, one to a file. To add one, subclass `BasisTerm` or `Term`."""

from stpde.parameters import Parameter
from stpde.terms import ar1, field, group, matern, pde, rw, shore, spline, station, within  # noqa: F401  each registers its term
from stpde.terms.base import TERMS, BasisTerm, Context, Term
from stpde.terms.rows import Rows

__all__ = ["TERMS", "BasisTerm", "Context", "Parameter", "Rows", "Term"]
