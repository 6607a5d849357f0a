"""Finite elements in space, splines in time, and the modes that diagonalise their penalties."""
