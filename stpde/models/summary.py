"""A fit's figures, as plain data and as text."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr

from stpde.arrays import distinct_sites
from stpde.basis.splines import distinct_times

if TYPE_CHECKING:
    from stpde.models.base import PDERegression


def describe(model: "PDERegression") -> dict[str, Any]:
    """What `summary.json` holds of the model."""
    estimate, layout, mesh = model.estimate_, model.layout_, model.mesh_
    data = estimate.data
    total = data.weights @ (data.y - np.average(data.y, weights=data.weights)) ** 2
    figures = {
        "model": type(model).__name__,
        "value": layout.value,
        "axes": list(layout.axes),
        "n": len(data.y),
        "sites": len(distinct_sites(data.points)[0]),
        "nodes": len(mesh.nodes),
        "triangles": len(mesh.triangles),
        "pieces": int(mesh.pieces.max() + 1) if mesh.has_boundary else None,
        "criterion": estimate.criterion,
        "chosen": [name for name in model.lambda_names if getattr(model, name) is None],
        **dict(zip(model.lambda_names, estimate.lambdas.tolist(), strict=True)),
        "edf": model.edf_,
        "sigma2": model.sigma2_,
        "gcv": model.gcv_,
        "adjusted_r2": 1 - model.sigma2_ * (len(data.y) - 1) / total if np.ptp(data.y) else None,
        "angle_degrees": np.degrees(model.angle_),
        "axis_ratio": model.axis_ratio_,
        "beta": _effects(model),
    }
    if estimate.basis.splines is not None:
        times = distinct_times(data.points[:, 2])
        period = layout.clock.labels(times[[0, -1]])
        figures |= {"times": len(times), "period": period, "knots": len(model.knots_)}
    return figures


def as_text(figures: dict[str, Any]) -> str:
    title = f"{figures['model'][:2]}-PDE of {figures['value']} over {', '.join(figures['axes'])}"
    lines = [f"{label:<11}{text}" for label, text in _lines(figures).items()]
    return "\n".join([title, "", *lines, *_effects_table(figures["beta"])])


def _lines(figures: dict[str, Any]) -> dict[str, str]:
    lines = {
        "Data": "{n:,} rows at {sites:,} sites",
        "Mesh": "{nodes:,} nodes, {triangles:,} triangles",
    }
    if "dropped" in figures:
        lines["Data"] += "; {dropped:,} dropped"
    lines["Mesh"] += {None: ", with no boundary", 1: ""}.get(figures["pieces"], ", {pieces} pieces")
    if "times" in figures:
        lines["Time"] = "{times:,} times from {period[0]} to {period[1]}; {knots:,} knots"
    lines["Smoothing"] = ", ".join(
        f"{name} = {figures[name]:.4g} "
        f"({figures['criterion'].upper() if name in figures['chosen'] else 'given'})"
        for name in ["lambda_s", "lambda_t"]
        if name in figures
    )
    if figures["axis_ratio"] > 1:
        lines["Anisotropy"] = (
            "{axis_ratio:.2f} to 1, at {angle_degrees:.0f} degrees from the x axis"
        )
    lines["Fit"] = f"edf = {{edf:.1f}}, sigma = {np.sqrt(figures['sigma2']):.4g}, GCV = {{gcv:.4g}}"
    if figures["adjusted_r2"] is not None:
        lines["Fit"] += ", adjusted R2 = {adjusted_r2:.3f}"
    return {label: template.format(**figures) for label, template in lines.items()}


def _effects(model: "PDERegression") -> dict[str, dict[str, float | None]]:
    residual_df = len(model.estimate_.data.y) - model.edf_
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


def _effects_table(effects: dict[str, dict[str, float | None]]) -> list[str]:
    if not effects:
        return []
    width = max(map(len, effects))
    headings = ["Estimate", "Sampling SE", "Posterior SE", "Pr(>|t|)"]
    rows = [" " * width + "".join(f"{heading:>14}" for heading in headings)]
    for name, effect in effects.items():
        cells = ["" if value is None else f"{value:.4g}" for value in effect.values()]
        rows.append(name.ljust(width) + "".join(f"{cell:>14}" for cell in cells))
    return ["", *rows, "P-values use the posterior SE, which allows for the bias of smoothing."]
