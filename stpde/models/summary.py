"""A fit's figures, as plain data and as text."""

from typing import Any

import numpy as np
from scipy.special import stdtr

from stpde.families import Gaussian
from stpde.models.field_predictions import FieldPredictions
from stpde.models.predictions import Predictions
from stpde.models.summary_text import summary_text, table_lines
from stpde.spaces.fourier import Fourier
from stpde.spaces.matern import MaternBasis
from stpde.spaces.splines import distinct_times

TITLES = {"SRPDE": "SR-PDE", "STPDE": "ST-PDE", "MaternPDE": "Matern PDE"}


def describe(model: FieldPredictions) -> dict[str, Any]:
    """What `summary.json` holds of the model."""
    estimate, layout, mesh = model.estimate_, model.layout_, model.mesh_
    data = estimate.data
    total = data.weights @ (data.y - np.average(data.y, weights=data.weights)) ** 2
    has_r2 = isinstance(estimate.family, Gaussian) and np.ptp(data.y)
    figures = {
        "model": type(model).__name__,
        "value": layout.value,
        "axes": list(layout.axes),
        "n": len(data.y),
        "sites": len(data.support.sites[0]),
        "areal": data.support.regions is not None,
        "family": estimate.family.name,
        "link": estimate.family.link,
        "operator": estimate.basis.operator.terms,
        "nodes": len(mesh.nodes),
        "triangles": len(mesh.triangles),
        "pieces": int(mesh.pieces.max() + 1) if mesh.has_boundary else None,
        "criterion": estimate.criterion,
        "chosen": [name for name in model.lambda_names if getattr(model, name) is None],
        **dict(zip(model.lambda_names, estimate.lambdas.tolist(), strict=True)),
        "edf": model.edf_,
        "sigma2": model.sigma2_,
        "gcv": model.gcv_,
        "adjusted_r2": 1 - model.dispersion_ * (len(data.y) - 1) / total if has_r2 else None,
        "deviance": model.deviance_,
        "pearson_dispersion": estimate.rss / estimate.residual_df,
        "angle_degrees": np.degrees(model.angle_),
        "axis_ratio": model.axis_ratio_,
        "beta": effects(model, estimate.residual_df if estimate.family.has_dispersion else np.inf),
    }
    if isinstance(basis := estimate.basis, MaternBasis):
        figures |= {"order": basis.order, "range": basis.range, "leak": basis.leak}
    if time_basis := estimate.basis.time_basis:
        period = layout.clock.labels(np.quantile(data.support.times, [0, 1]))
        figures |= {"times": len(distinct_times(data.points[:, 2])), "period": period}
        if isinstance(time_basis, Fourier):
            figures |= {"cycle": float(time_basis.period), "harmonics": int(time_basis.harmonics)}
        else:
            figures["knots"] = len(model.knots_)
    return figures


def as_text(figures: dict[str, Any]) -> str:
    name = TITLES.get(figures["model"], figures["model"])
    title = f"{name} of {figures['value']} over {', '.join(figures['axes'])}"
    return summary_text(title, _lines(figures), effects_table(figures["beta"]), _choice(figures))


def _choice(figures: dict[str, Any]) -> list[str]:
    """Which model the command took, and why."""
    if "choice" not in figures:
        return []
    choice, is_gaussian = figures["choice"], figures["family"] == "gaussian"
    lines = [f"Took --model {choice['model']}: {choice['reason']}."]
    if errors := choice["errors"]:
        lines.append(f"{'RMSE' if is_gaussian else 'Root mean deviance'} at held-out sites:")
        width = max(map(len, errors))
        lines += [f"  {name:<{width}}  {error:.4g}" for name, error in errors.items()]
    return lines


def _lines(figures: dict[str, Any]) -> dict[str, str]:
    lines = {
        "Data": "{n:,} rows "
        + ("over {sites:,} regions" if figures["areal"] else "at {sites:,} sites"),
        "Mesh": "{nodes:,} nodes, {triangles:,} triangles",
    }
    if "dropped" in figures:
        lines["Data"] += "; {dropped:,} dropped"
    lines["Mesh"] += {None: ", with no boundary", 1: ""}.get(figures["pieces"], ", {pieces} pieces")
    if "times" in figures:
        lines["Time"] = "{times:,} times from {period[0]} to {period[1]}; " + (
            "{knots:,} knots"
            if "knots" in figures
            else "{harmonics} harmonics of a cycle of {cycle:g}"
        )
    if figures["operator"] not in [[], ["diffusion"]]:
        lines["Operator"] = ", ".join(figures["operator"])
    lines["Smoothing"] = ", ".join(
        f"{name} = {figures[name]:.4g} "
        f"({figures['criterion'].upper() if name in figures['chosen'] else 'given'})"
        for name in ["lambda_s", "lambda_t", "lambda_st", "lambda_initial"]
        if name in figures
    )
    if "order" in figures:
        lines["Matern"] = "order {order}, range {range:.4g}, leak at the edge {leak:.2f} (REML)"
    if figures["axis_ratio"] > 1:
        lines["Anisotropy"] = (
            "{axis_ratio:.2f} to 1, at {angle_degrees:.0f} degrees from the x axis"
        )
    lines["Fit"] = f"edf = {{edf:.1f}}, sigma = {np.sqrt(figures['sigma2']):.4g}, GCV = {{gcv:.4g}}"
    if figures["family"] != "gaussian":
        lines["Fit"] = (
            "{family} with a {link} link; edf = {edf:.1f}, deviance = {deviance:.4g}, "
            "Pearson dispersion = {pearson_dispersion:.3g}, GCV = {gcv:.4g}"
        )
    if figures["adjusted_r2"] is not None:
        lines["Fit"] += ", adjusted R2 = {adjusted_r2:.3f}"
    return {label: template.format(**figures) for label, template in lines.items()}


def effects(model: Predictions, residual_df: float) -> dict[str, dict[str, float | None]]:
    return {
        name: {
            "estimate": beta,
            "se": se,
            "posterior_se": posterior,
            "p_value": 2 * stdtr(residual_df, -abs(beta / posterior)) if posterior else None,
        }
        for name, beta, se, posterior in zip(
            model.layout_.effects,
            model.beta_,
            model.beta_se_,
            model.beta_posterior_se_,
            strict=True,
        )
    }


def effects_table(beta: dict[str, dict[str, float | None]]) -> list[str]:
    if not beta:
        return []
    headings = ["Estimate", "Sampling SE", "Posterior SE", "Pr(>|t|)"]
    rows = [effect.values() for effect in beta.values()]
    table = table_lines(headings, rows, list(beta), width=12)
    return [*table, "P-values use the posterior SE, which allows for the bias of smoothing."]
