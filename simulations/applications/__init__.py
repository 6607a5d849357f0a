"""The papers' analyses of real data."""
