"""The benchmark's figures."""
