"""A forest whose trees each see a sample of groups of rows.

scikit-learn's forests draw single rows. A site's other times would then stay in the bag, and the
out-of-bag error would flatter predictions at new sites.
"""

import numpy as np

from stpde.arrays import Floats, Indices

BAG_SHARE = 0.7
MOST_BAG_ROWS = 20_000


class GroupedForest:
    """Extremely randomised trees, with a variance from the out-of-bag errors in their leaves."""

    def __init__(self, features: Floats, y: Floats, group: Indices, n_trees: int) -> None:
        from sklearn.tree import ExtraTreeRegressor

        features, rng = features.astype(np.float32), np.random.default_rng(0)
        n_groups = group.max() + 1
        in_bag = max(int(n_groups * min(BAG_SHARE, MOST_BAG_ROWS / len(y))), 1)
        self._trees, leaves = [], []
        totals, counts = np.zeros((2, len(y)))
        for seed in range(n_trees):
            bag = (rng.permutation(n_groups) < in_bag)[group]
            tree = ExtraTreeRegressor(min_samples_leaf=5, max_features=1 / 3, random_state=seed)
            self._trees.append(tree.fit(features[bag], y[bag]))
            leaves.append(tree.apply(features).astype(np.int32))
            totals += ~bag * tree.tree_.value.ravel()[leaves[-1]]
            counts += ~bag
        squares = (y - totals / counts.clip(min=1)) ** 2
        self._variances = [np.bincount(it, squares) / np.bincount(it).clip(min=1) for it in leaves]

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """The mean, and the variance of a new observation about it."""
        features, sums = features.astype(np.float32), np.zeros((2, len(features)))
        for tree, variances in zip(self._trees, self._variances, strict=True):
            leaf = tree.apply(features)
            sums += tree.tree_.value.ravel()[leaf], variances[leaf]
        return sums[0] / len(self._trees), sums[1] / len(self._trees)
