"""Conjugate gradients for large problems in space and time, preconditioned on two levels."""
