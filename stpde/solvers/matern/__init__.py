"""The Matérn penalty at any size: exact and sparse, with REML's slopes in all its parameters."""
