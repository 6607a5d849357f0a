"""The estimator that writes its own formulas, and averages their fits."""
