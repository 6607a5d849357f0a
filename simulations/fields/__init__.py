"""Domains, true fields, sites and noise."""
