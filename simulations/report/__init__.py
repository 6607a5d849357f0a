"""The report of a run: one page, with its tables as CSV and LaTeX too."""
