"""The papers' analyses of real data."""

# The planar methods that also enter pm10, fitted to each day alone.
DAY_BY_DAY = ("krig_exponential", "krig_spherical")
