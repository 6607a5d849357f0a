"""Races on real data, where held-out observations stand in for the truth."""
