"""Large space-time data: conjugate gradients, with the smoothest modes in space solved directly."""
