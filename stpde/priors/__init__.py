"""Gaussian priors for coefficients: their precisions, covariances and draws."""
