"""The distributions of a response, one to a file. To add one, subclass `Family`."""

from stpde.families.base import Derivatives, Family, ParameterDerivatives, Response
from stpde.families.binomial import Binomial
from stpde.families.censored_gaussian import CensoredGaussian
from stpde.families.exponential import ExponentialFamily, LogLinear
from stpde.families.gamma import Gamma
from stpde.families.gaussian import Gaussian
from stpde.families.negative_binomial import NegativeBinomial
from stpde.families.poisson import Poisson
from stpde.families.student import Student
from stpde.families.tweedie import Tweedie

__all__ = [
    "ALL_FAMILIES",
    "FAMILIES",
    "Binomial",
    "CensoredGaussian",
    "Derivatives",
    "ExponentialFamily",
    "Family",
    "Gamma",
    "Gaussian",
    "LogLinear",
    "NegativeBinomial",
    "ParameterDerivatives",
    "Poisson",
    "Response",
    "Student",
    "Tweedie",
]

# Those that can be fitted by their deviance alone.
FAMILIES: dict[str, ExponentialFamily] = {
    one.name: one for one in (Gaussian(), Poisson(), Binomial(), Gamma())
}
ALL_FAMILIES: dict[str, Family] = {
    one.name: one
    for one in (*FAMILIES.values(), Student(), NegativeBinomial(), Tweedie(), CensoredGaussian())
}
