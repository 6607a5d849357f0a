"""A `Model`'s figures, as plain data and as text in the manner of mgcv's summary."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from stpde.families import ALL_FAMILIES
from stpde.layout import Layout
from stpde.models.additive import diagnostics, tables
from stpde.models.additive.fit import Fit
from stpde.models.summary_text import summary_text, table_lines
from stpde.spaces.splines import distinct_times


def describe(fit: Fit, layout: Layout) -> dict[str, Any]:
    """What `summary.json` holds of the model."""
    problem, (rows, response) = fit.problem, fit.problem.data
    x, y, t = rows.axes
    parameters, edfs = tables.parameters(fit), tables.term_edf(fit)
    of_term = {label: _plain(part.droplevel(0)) for label, part in parameters.groupby(level=0)}
    figures = {
        "model": "Model",
        "formula": str(problem.formula),
        "fitted_formula": str(fit.resolved_formula),
        "value": layout.value,
        "axes": list(layout.axes),
        "n": len(rows),
        "censored": 0 if response.censored is None else int(np.count_nonzero(response.censored)),
        "areal": rows.regions is not None,
        "family": problem.family.name,
        "link": problem.family.link,
        "priors": problem.priors,
        "converged": fit.shortfall is None,
        "log_likelihood": fit.log_likelihood,
        "edf": fit.edf,
        "adjusted_r2": _adjusted_r2(fit),
        "deviance_explained": _deviance_explained(fit),
        "beta": _plain(tables.coefficients(fit)),
        "terms": {
            effect.label: {
                "edf": float(edfs[effect.label]),
                "basis": effect.term.describe(),
                "parameters": of_term.get(effect.label, {}),
            }
            for effect in fit.effects
        },
        "family_parameters": of_term.get(problem.family.name, {}),
        "doubts": diagnostics.doubts(fit),
    }
    if x and y:
        figures["sites"] = len(rows.support(x, y).sites[0])
    if t:
        times = distinct_times(rows.numbers(t))
        last = times[-1] if rows.ends is None else rows.ends.max()
        figures |= {"times": len(times), "period": layout.clock.labels(np.array([times[0], last]))}
    return figures


def as_text(figures: dict[str, Any]) -> str:
    doubts = [f"Warning: {doubt}" for doubt in figures["doubts"]]
    blocks = _fixed_effects(figures), _terms(figures), _parameters(figures), doubts
    return summary_text(f"Model of {figures['value']}", _lines(figures), *blocks)


def _lines(figures: dict[str, Any]) -> dict[str, str]:
    data = f"{figures['n']:,} rows"
    if "sites" in figures:
        data += (" over {:,} regions" if figures["areal"] else " at {:,} sites").format(
            figures["sites"]
        )
    for count in ("censored", "dropped"):
        if figures.get(count):
            data += f"; {figures[count]:,} {count}"
    lines = {
        "Formula": figures["fitted_formula"],
        "Family": f"{figures['family']}, with the {figures['link']} link",
        "Data": data,
    }
    if "times" in figures:
        lines["Time"] = "{times:,} times from {period[0]} to {period[1]}".format(**figures)
    method = "REML with weak priors" if figures["priors"] else "REML"
    lines["Method"] = f"{method}; log-likelihood = {figures['log_likelihood']:.3f}"
    if not figures["converged"]:
        lines["Method"] += "; NOT CONVERGED"
    lines["Fit"] = f"edf = {figures['edf']:.1f}"
    if figures["adjusted_r2"] is not None:
        lines["Fit"] += f", adjusted R2 = {figures['adjusted_r2']:.3f}"
    if figures["deviance_explained"] is not None:
        lines["Fit"] += f", deviance explained = {figures['deviance_explained']:.1%}"
    return lines


def _fixed_effects(figures: dict[str, Any]) -> list[str]:
    if not (effects := figures["beta"]):
        return []
    headings = ["Estimate", "Std. Error", "t value", "Pr(>|t|)"]
    rows = [
        [one["estimate"], one["se"], one["se"] and one["estimate"] / one["se"], _p(one["p_value"])]
        for one in effects.values()
    ]
    return ["Fixed effects:", *table_lines(headings, rows, list(effects), 10)]


def _p(value: float) -> str:
    return "<2e-16" if value < 2e-16 else f"{value:.3g}"


def _terms(figures: dict[str, Any]) -> list[str]:
    if not (terms := figures["terms"]):
        return []
    lines = table_lines(["edf"], [[f"{one['edf']:.1f}"] for one in terms.values()], list(terms), 8)
    bases = ["", *(one["basis"] for one in terms.values())]
    return ["Random terms:", *(f"{a}  {b}".rstrip() for a, b in zip(lines, bases, strict=True))]


def _parameters(figures: dict[str, Any]) -> list[str]:
    owners = {label: term["parameters"] for label, term in figures["terms"].items()}
    owners[figures["family"]] = figures["family_parameters"]
    width, names, rows = max(map(len, owners)), [], []
    for label, parameters in owners.items():
        for k, (name, one) in enumerate(parameters.items()):
            names.append(f"{'' if k else label:<{width}}  {name}")
            rows.append([one["estimate"], one["lower"], one["upper"]])
    lines = table_lines(["Estimate", "2.5%", "97.5%"], rows, names, 10) if rows else []
    return ["Parameters:", *(line.rstrip() for line in lines)] if rows else []


def _plain(table: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    return {
        str(name): {key: float(value) if np.isfinite(value) else None for key, value in row.items()}
        for name, row in table.iterrows()
    }


def _adjusted_r2(fit: Fit) -> float | None:
    y, weights, censored = fit.problem.data.response
    if censored is not None or not np.ptp(y) or len(y) - fit.edf < 0.5:
        return None
    left = weights @ (y - fit.problem.family.mean(fit.eta)) ** 2 / (len(y) - fit.edf)
    return float(1 - left * (len(y) - 1) / (weights @ (y - np.average(y, weights=weights)) ** 2))


def _deviance_explained(fit: Fit) -> float | None:
    """Against a constant and the offsets. A user's family is not known to have a deviance."""
    family, response = fit.problem.family, fit.problem.data.response
    if family.name not in ALL_FAMILIES or response.censored is not None or fit.problem.is_exact:
        return None

    def log_kernel(eta: Any) -> float:
        return float(family.log_kernel(response, eta, fit.family_values).sum())

    offset = fit.predictor.offset(fit.problem.data.rows)
    saturated = log_kernel(response.y) if family.link == "identity" else 0
    low, high = np.quantile(fit.problem.start - offset, [0, 1])
    reach = 1e-9 if family.link == "identity" else 10
    bounds, tolerance = (low - reach, high + reach), {"xatol": 1e-9 * (high - low + reach)}
    null = minimize_scalar(lambda c: -log_kernel(offset + c), bounds=bounds, options=tolerance).fun
    return 1 - (saturated - log_kernel(fit.eta)) / (saturated + null)
