"""`Model`: any sum of terms, with any family."""
