"""Time, peak memory and error, beside the peers'. docs/performance.md has the figures."""
