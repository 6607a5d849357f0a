"""Linear algebra for a penalised regression. The shape of the problem picks the back end."""
