"""Treatment coding with rank reduction: which factors of a term lose their reference level."""

from collections.abc import Collection

import pandas as pd

from stpde.formula.algebra import Term
from stpde.formula.expression import Expression

Block = list[tuple[Expression, bool]]  # factors to multiply, and whether each is reduced


def blocks_of(
    terms: list[Term], intercept: bool, categorical: Collection[Expression]
) -> list[list[Block]]:
    """For each term, the blocks of columns that add what the earlier terms do not span."""
    if not categorical:
        return [[[(factor, False) for factor in term]] for term in terms]
    import formulaic

    # The answer depends only on which factors are categorical. So formulaic is given stand-ins,
    # and sees neither the user's names nor the data.
    names = {factor: f"f{i}" for i, factor in enumerate({f: 0 for term in terms for f in term})}
    factors = {name: factor for factor, name in names.items()}
    frame = pd.DataFrame(
        {n: pd.Categorical([0, 1]) if f in categorical else [0.0, 1.0] for f, n in names.items()}
    )
    text = " + ".join([str(int(intercept)), *(":".join(names[f] for f in term) for term in terms)])
    spec = formulaic.model_matrix(text, frame, context={}, output="numpy").model_spec
    return [
        [[(factors[f.factor.expr], f.reduced) for f in block.factors] for block in one.scoped_terms]
        for one in spec.structure[intercept:]
    ]
