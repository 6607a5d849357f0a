"""The models that are fitted to data in space."""

import numpy as np

from stpde.models.auto import evidence, many_sites
from stpde.models.auto.fitter import Candidate, Fitter, Recipe
from stpde.models.auto.recipes import (
    COVARIATE_GAIN,
    DECISIVE,
    across_shore,
    continuous_covariates,
    distinct,
    field,
    leader,
    reshaped,
    transformed,
    with_further_terms,
    with_options,
    within_shore,
)
from stpde.models.auto.search import Search, some_sites
from stpde.terms.meshing import MOST_EXACT_SITES, extent_and_spacing

SEARCHED_SITES = 600
NEARLY_EXPONENTIAL, ONE_SCALE, CLEARLY_SMOOTH = 0.6, 0.9, 2.0  # ν
FEWEST_FOR_TWO_SCALES = 100  # sites
STANDARD_ERRORS = 1.0  # smoothing sets neighbours' residuals against each other, so few will do


def search(whole: Fitter, n_nodes: int | None) -> Search:
    if whole.n_sites > MOST_EXACT_SITES or whole.support.regions is not None:
        return many_sites.search(whole, n_nodes)
    fitter = some_sites(whole, SEARCHED_SITES)
    plain = field(barrier=across_shore(fitter), stations=fitter.revisits_sites or None)
    first = with_further_terms(fitter, fitter.fitted(Recipe((plain,))), [])
    found = [first, *within_shore(fitter, first, n_nodes)]
    best = leader(found)
    found += reshaped(fitter, best) + _rougher(fitter, first)
    if first.score < best.score + DECISIVE:
        found += _two_scales(fitter, first)
    found = distinct(found)
    if _crosses_land(best):  # then the shore is not all, and the first serves at far less cost
        best = first
    return Search(fitter, found + _varying_slope(fitter, best) + transformed(fitter, best))


def _crosses_land(candidate: Candidate) -> bool:
    return any("barrier=False" in term for term in candidate.recipe.others)


def _rougher(fitter: Fitter, first: Candidate) -> list[Candidate]:
    """Exponential covariances, which lose least when a real field is unlike any model."""
    if first.value("nu") > CLEARLY_SMOOTH:
        return []
    rough = with_options(first.recipe, nu=0.5)
    found = fitter.tried(rough, first) if first.value("nu") > NEARLY_EXPONENTIAL else []
    return found + fitter.tried(with_options(rough, anisotropy=False), [first, *found][-1])


def _two_scales(fitter: Fitter, first: Candidate) -> list[Candidate]:
    """A broad and a fine field, if the one is rough or has left a pattern in its residuals."""
    length, sd = first.value("range"), first.value("sd")
    if fitter.n_sites < FEWEST_FOR_TWO_SCALES:
        return []
    if evidence.unresolved(fitter, first, STANDARD_ERRORS):
        spacing = extent_and_spacing(fitter.support)[1]
        fine = {(0, "range"): 6 * spacing, (0, "sd"): float(first.member.residuals.std())}
    elif first.value("nu") < ONE_SCALE:
        fine = {(0, "range"): length / 8, (0, "sd"): sd / 3}
    else:
        return []
    broad = field(barrier=across_shore(fitter), nu=1.5, anisotropy=False)
    recipe = with_options(first.recipe, nu=1.5)
    starts = fine | {(1, "range"): length, (1, "sd"): sd}
    return fitter.tried(recipe._replace(fields=(*recipe.fields, broad)), first, starts)


def _varying_slope(fitter: Fitter, best: Candidate) -> list[Candidate]:
    options = {"barrier": across_shore(fitter), "nu": 1, "anisotropy": False}
    terms = [field(by=f"scale({name})", **options) for name in continuous_covariates(fitter)]
    gains = [evidence.gain(fitter, best, term) for term in terms]
    if max(gains, default=0) < COVARIATE_GAIN:
        return []
    return fitter.tried(best.recipe.plus([terms[np.argmax(gains)]]), best)
