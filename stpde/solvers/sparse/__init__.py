"""A field in space on a large mesh, or with many rows: exact, by sparse elimination."""
