"""Up to a few thousand observations or coefficients: exact, in the modes of the penalty."""
