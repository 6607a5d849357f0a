"""Whether the command's flags ask for a preset, the presets that they allow, and a choice."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from stpde import SRPDE, STPDE, Fourier, MaternPDE, Mesh
from stpde.arrays import distinct_sites
from stpde.cli.dataset import Dataset
from stpde.errors import ConvergenceError, InputError, note
from stpde.families import FAMILIES
from stpde.models.base import PDERegression
from stpde.models.choice import Choice, choose

MOST_ROWS_CHOSEN = 5_000  # beyond which the further fits would take minutes
FEWEST_SITES = 5
MOST_NODES_SEARCHED = 1_500  # for K
IN_SPACE, IN_TIME = ("srpde", "matern_pde"), ("stpde", "stpde_interaction")


def names_a_preset(options: Namespace) -> bool:
    """By --model, or by a setting that only the presets have."""
    flags = [f"--{name}" for name in ("anisotropy", "knots", "period") if getattr(options, name)]
    flags += _settings_given(options)
    if options.model == "auto" and flags:
        raise InputError(f"{flags[0]} does not apply to --model auto.")
    return options.model not in (None, "auto") or bool(flags)


def suits_auto(data: Dataset, options: Namespace) -> bool:
    """Unless a preset is named, or there are too few sites to hold any out."""
    has_sites = len(distinct_sites(data.X)[0]) >= FEWEST_SITES
    return not names_a_preset(options) and (
        has_sites or options.model == "auto" or options.family not in FAMILIES
    )


def nodes_wanted(data: Dataset, options: Namespace) -> int:
    """For a mesh that every candidate can use. A search for K needs a coarse one."""
    n_sites = len(distinct_sites(data.X)[0])
    if options.nodes or data.has_time:
        return options.nodes or int(np.clip(n_sites / 3, 400, 700))
    if options.anisotropy:
        return min(_plain_nodes(n_sites), MOST_NODES_SEARCHED)
    if options.model == "matern_pde" or not _why_no_choice(data, options):
        return int(np.clip(n_sites, 800, MOST_NODES_SEARCHED))
    return _plain_nodes(n_sites)


def candidates(data: Dataset, mesh: Mesh, options: Namespace) -> dict[str, PDERegression]:
    """Unfitted models, each named by the flags that ask for it; the plainest first."""
    _refuse_stray_flags(data, options)
    plain, rich = IN_TIME if data.has_time else IN_SPACE
    if _why_no_choice(data, options):
        wanted = [(options.model or plain, options.anisotropy)]
    else:
        wanted = [(plain, None)] if data.has_time else [(plain, None), (plain, "reml")]
        if data.has_time or options.family == "gaussian":
            wanted.append((rich, None))
    return {
        (f"{name} --anisotropy {anisotropy}" if anisotropy else name): _estimator(
            name, anisotropy, data, mesh, options
        )
        for name, anisotropy in wanted
    }


def fit_best(
    models: dict[str, PDERegression],
    fit: Callable[[PDERegression], Any],
    data: Dataset,
    options: Namespace,
) -> Choice:
    """Fit each model and choose one. The last is preferred, as it does best in the benchmark."""
    plainest, fitted, said = next(iter(models)), {}, {}
    if reason := _why_no_choice(data, options):
        fit(models[plainest])
        return Choice(plainest, models[plainest], reason, {})
    for name, model in models.items():
        try:
            with warnings.catch_warnings(record=True) as said[name]:
                warnings.simplefilter("always")
                fit(model)
            fitted[name] = model
        except (InputError, ConvergenceError) as error:
            if name == plainest:
                _repeat(said[name])
                raise
            note(f"The choice leaves out --model {name}: {error}")
    choice = choose(dict(reversed(fitted.items())))
    # Errors are in the units of means, not of totals; and other families' deviances have none.
    unit = np.abs(choice.model.estimate_.data.y).max() if options.family == "gaussian" else 1
    if not choice.errors:
        choice = Choice(plainest, fitted[plainest], choice.reason, {})
    elif max(choice.errors.values()) <= 1e-9 * unit:
        choice = Choice(plainest, fitted[plainest], "the data cannot tell the models apart", {})
    _repeat(said[choice.name])
    return choice


def _repeat(caught: list[warnings.WarningMessage]) -> None:
    for one in caught:
        warnings.warn(one.message, stacklevel=3)


def _why_no_choice(data: Dataset, options: Namespace) -> str | None:
    if options.model not in (None, "auto") or _settings_given(options) or options.anisotropy:
        return "as the flags ask"
    if len(data.y) > MOST_ROWS_CHOSEN:
        return f"the quickest; over {MOST_ROWS_CHOSEN:,} rows, others are fitted only by --model"
    return None


def _settings_given(options: Namespace) -> list[str]:
    """The flags that only the published models take."""
    given = {"--lambda-s": options.lambda_s, "--lambda-t": options.lambda_t}
    given["--criterion gcv"] = options.criterion == "gcv"
    return [flag for flag, value in given.items() if value]


def _refuse_stray_flags(data: Dataset, options: Namespace) -> None:
    if options.model in (IN_SPACE if data.has_time else IN_TIME):
        allowed = " or ".join(IN_TIME if data.has_time else IN_SPACE)
        raise InputError(f"{'With' if data.has_time else 'Without'} --time, --model is {allowed}.")
    if not data.has_time and (options.lambda_t or options.knots or options.period):
        raise InputError("--lambda-t, --knots and --period need a --time column.")
    if options.period and options.knots:
        raise InputError("A field with a --period has harmonics, not --knots.")
    cascade = ["--anisotropy cascade"] if options.anisotropy == "cascade" else []
    if cascade and data.has_time:
        raise InputError("--anisotropy cascade is for data in space alone. Give --anisotropy reml.")
    family = [f"--family {options.family}"] if options.family != "gaussian" else []
    stray = {
        "matern_pde": _settings_given(options) + cascade + family,
        "stpde_interaction": ["--criterion gcv"] if options.criterion == "gcv" else [],
    }.get(options.model)
    if stray:
        raise InputError(f"{stray[0]} does not apply to --model {options.model}.")


def _estimator(
    name: str, anisotropy: str | None, data: Dataset, mesh: Mesh, options: Namespace
) -> PDERegression:
    if name == "matern_pde":
        return MaternPDE(mesh)
    shared = {"lambda_s": options.lambda_s, "criterion": options.criterion}
    shared |= {"family": options.family, "anisotropy": anisotropy}
    if name == "srpde":
        if not (anisotropy or options.nodes or _why_no_choice(data, options)):
            shortfall = _plain_nodes(len(distinct_sites(data.X)[0])) / len(mesh.nodes)
            mesh = mesh.subdivided(max(round(np.sqrt(shortfall)), 1))
        return SRPDE(mesh, **shared)
    return STPDE(
        mesh,
        lambda_t=options.lambda_t,
        knots=options.knots and np.linspace(data.times.min(), data.times.max(), options.knots),
        time_basis=options.period and Fourier(options.period),
        interaction=name == "stpde_interaction",
        **shared,
    )


def _plain_nodes(n_sites: int) -> int:
    return int(np.clip(3 * n_sites, 800, 25_000))
