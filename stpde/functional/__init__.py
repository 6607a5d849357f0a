"""Profiles in space and time: curves along height or depth, seen at scattered sites."""

from stpde.functional.fdcm import FDCM
from stpde.functional.kriging import FUKP, OKFD, PKFD
from stpde.functional.validation import Validation, validate

__all__ = ["FDCM", "FUKP", "OKFD", "PKFD", "Validation", "validate"]
