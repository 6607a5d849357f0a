"""The sizes of λ that matter for a problem, and those that rounding allows.

A mode on its own is shrunk by half where λ is the data's density over its roughness.
"""

import numpy as np

from stpde.arrays import Floats
from stpde.backends.two_level.system import TensorSystem
from stpde.spaces.support import Sampling

STRAIGHT = 1e6  # curves in time shrunk so much are gone, and a larger λ_T adds only rounding


class Scales:
    def __init__(self, system: TensorSystem, weights: Floats, sampling: Sampling) -> None:
        self._system, self._weights, basis = system, weights, system.basis
        self._n_sites = sampling.space.shape[0]
        self._density = float(np.median(system.densities[basis.space.roughness > 0][:20]))
        gentlest = basis.time.roughness[basis.time.roughness > 0][0]
        self._straightening = self._density / gentlest  # halves that curve
        self._broadest = self._density / basis.space.roughness[basis.space.roughness > 0][0]

    def search_range(self) -> Floats:
        """Each log λ's least, first and greatest value.

        The search starts on the rough side, from where it finds a weak season or a fine pattern
        that a smooth fit would take for noise.
        """
        weights, basis, (n_time, n_modes) = self._weights, self._system.basis, self._system.shape
        n_space = min(n_modes, self._n_sites)
        # No rougher than leaves most of the degrees of freedom to the residuals.
        thinning = min(np.sqrt(len(weights) / (n_space * n_time)), 1)
        typical = np.median(weights) / weights.mean()  # a few may outweigh the rest
        ends = []
        for modes, count in [(basis.space, n_space / 4), (basis.time, n_time / 2)]:
            halved = self._density / modes.roughness[modes.roughness > 0]
            first = typical * halved[min(int(thinning * count), len(halved) - 1)]
            ends.append([1e-9 * first, first, 1e4 * halved[0]])
        (_, in_space, _), (_, in_time, _) = ends
        both = in_space * in_time / (typical * self._density)
        ends.append([1e-9 * both, both, 1e4 * self._broadest * self._straightening / self._density])
        return np.log(ends).T

    def for_solving(self, lambdas: Floats) -> Floats:
        return self._no_straighter(lambdas, STRAIGHT * self._straightening)

    def for_errors(self, lambdas: Floats) -> Floats:
        """A factor has fewer digits than the iteration, so its straight lines are less straight."""
        most = max(0.001 / self.rounding(np.ones(2)), 100 * self._straightening)
        return self._no_straighter(self.for_solving(lambdas), most)

    def rounding(self, lambdas: Floats) -> float:
        """What rounding adds to a factor's penalty, as a share of what holds a straight line."""
        held = self._density + lambdas[0] * self._system.basis.space.roughness
        return float(np.max(self._system.stiffening(lambdas) * self._system.lift / held))

    def _no_straighter(self, lambdas: Floats, most: float) -> Floats:
        """With λ_T at most this, and λ_ST at most what straightens every mode as much."""
        of_both = most * (self._broadest + lambdas[0]) / self._density
        return lambdas.clip(max=[np.inf, most, of_both][: len(lambdas)])
