"""Every method in the race, ours included, behind one interface."""

from competitors.method import Method, Sample
from competitors.registry import find_methods

__all__ = ["Method", "Sample", "find_methods"]
