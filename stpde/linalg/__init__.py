"""Factorisations and iterations that know nothing of statistics."""
