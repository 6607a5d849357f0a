"""Exact algebra in the modes of a PDE penalty, for a few thousand rows or coefficients."""
