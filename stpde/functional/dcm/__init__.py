"""The dynamic coregionalisation model of vectors seen at sites and times. It knows no curves."""
