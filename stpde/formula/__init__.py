"""The formula language. A formula is data: it is interpreted, and never run as Python."""

from stpde.formula.expression import Expression
from stpde.formula.fixed import FixedEffects
from stpde.formula.functions import FUNCTIONS
from stpde.formula.parser import parse
from stpde.formula.parts import Call, Formula
from stpde.formula.table import Table

__all__ = ["FUNCTIONS", "Call", "Expression", "FixedEffects", "Formula", "Table", "parse"]
