"""The choice of the options that a formula leaves open, such as a field's smoothness.

It is greedy: each term in turn takes the first of its alternatives that has a better score, and
looks again from there.
"""

import numpy as np

from stpde.arrays import Floats
from stpde.errors import ConvergenceError, InputError
from stpde.families import Gaussian
from stpde.models.additive.fit import Fit
from stpde.models.additive.problem import Problem
from stpde.terms.base import Options

# How much the score, −2 log L, may have left to fall: to compare options, and at the end.
ROUGH, WITH_PRIORS, EXACT = 0.03, 3e-4, 2e-6
# An option is tried only if it takes under about half a second a step, or little more than now.
BUDGET, GROWTH = 2e10, 1.3


def best_fit(problem: Problem) -> Fit:
    effects = [problem.effect(number, {}) for number in range(len(problem.formula.calls))]
    fit = Fit(problem, effects, problem.start)
    start = np.array([one.start for one in fit.parameters])
    if problem.is_exact:
        fit.fix(without_noise(fit))
        return fit
    fit.maximise(start, ROUGH)
    for number in range(len(effects)):
        fit = _best_options(fit, number)
    fit.maximise(fit.values, WITH_PRIORS if problem.priors else EXACT)
    return fit


def _best_options(fit: Fit, number: int) -> Fit:
    tried: list[Options] = []
    while True:
        effect = fit.effects[number]
        found = effect.call.options, fit.values_of(number), fit.edfs[number]
        finer = (_with(fit, number, options) for options in effect.term.refinements(*found))
        if other := next(filter(None, finer), None):
            fit = other
            continue
        tried.append(_kind(effect.term.choices))
        for options, allowance in effect.term.alternatives(*found):
            if (kind := _kind(effect.term.choices | options)) in tried:
                continue
            tried.append(kind)
            other = _with(fit, number, options)
            if other and other.trial.score < fit.trial.score + allowance:
                fit = other
                break
        else:
            return fit


def _kind(choices: Options) -> Options:
    """What tells one model from another, as the fineness of its basis does not."""
    return {name: value for name, value in choices.items() if name != "subdivisions"}


def _with(fit: Fit, number: int, options: Options) -> Fit | None:
    """The fit with other options for one term, or None if that is too costly or unsound."""
    effects = list(fit.effects)
    try:
        effects[number] = fit.problem.effect(number, effects[number].chosen | options)
        other, known = Fit(fit.problem, effects, fit.eta), fit.values_of(number)
        budget = BUDGET if isinstance(fit.problem.family, Gaussian) else BUDGET / 2  # for Newton
        if other.route.cost > max(budget, GROWTH * fit.route.cost):
            return None
        own = [known.get(one.name, one.start) for one in effects[number].prior.parameters]
        span = fit.predictor.spans[number]
        other.maximise(np.r_[fit.values[: span.start], own, fit.values[span.stop :]], ROUGH)
    except (ConvergenceError, InputError):
        return None
    return other


def without_noise(fit: Fit) -> Floats:
    """For a response that the fixed effects give exactly."""
    sides = {"sd": "lower", "sigma": "lower", "phi": "lower", "shape": "upper", "theta": "upper"}
    return np.array([getattr(one, sides.get(one.name, "start")) for one in fit.parameters])
