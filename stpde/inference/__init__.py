"""One Newton iteration, one objective and one optimiser, for every model."""
