"""An `AutoModel`'s figures, as plain data and as text. The data have every key of a preset's."""

from typing import Any

import numpy as np

from stpde.models.additive.diagnostics import doubts_of_whole
from stpde.models.auto.attributes import Attributes
from stpde.models.summary import effects, effects_table
from stpde.models.summary_text import summary_text, table_lines
from stpde.spaces.splines import distinct_times

STALLED = 4.0  # left to gain, of −2 log L


def doubts(model: Attributes) -> list[str]:
    found, held = (
        list(map(model.named, doubts_of_whole(model.ensemble_.leader))),
        model.report_.held_out,
    )
    if (shortfall := model.ensemble_.leader.shortfall) is not None and shortfall.sum() > STALLED:
        found.append(
            "The search for the heaviest model's parameters stalled, so the map may be "
            "smoother or rougher than it should be."
        )
    if held is not None and not held.is_better:
        found.append(
            f"The map does no better than {_baseline(model)}, beyond chance: at held-out sites its "
            f"RMSE is {held.rmse:.4g}, against {held.baseline_rmse:.4g}. The sites may be too few "
            "or too far apart to show a pattern, so do not read one into it."
        )
    if model.report_.is_mesh_coarse:
        found.append(
            f"The mesh of {len(model.mesh_.nodes):,} nodes limits the fit: neighbouring sites have "
            "like residuals, so the data hold finer detail than the map. Ask for more nodes, or "
            "fit a part of the region at a time."
        )
    return found


def describe(model: Attributes) -> dict[str, Any]:
    """What `summary.json` holds of the model."""
    data, layout, mesh, family = model.data_, model.layout_, model.mesh_, model.ensemble_.family
    total = data.weights @ (data.y - np.average(data.y, weights=data.weights)) ** 2
    has_r2 = family.name == "gaussian" and np.ptp(data.y)
    has_time, held = len(layout.axes) == 3, model.report_.held_out
    lambdas = ["lambda_s", "lambda_t", "lambda_st"][: 3 if has_time else 1]
    members = [
        {"formula": formula, "weight": weight, "rmse": None if np.isnan(rmse) else rmse}
        for formula, weight, rmse in model.members_.itertuples(index=False)
    ]
    residual_df = len(data.y) - model.edf_ if len(model.ensemble_.leader.family_values) else np.inf
    errors = {"auto": held.rmse, "baseline": held.baseline_rmse} if held else {}
    figures = {
        "model": "AutoModel",
        "formula": model.formula_,
        "members": members,
        "held_out": held and held._asdict() | {"baseline": _baseline(model)},
        "choice": {"model": "auto", "reason": "no flag names a model", "errors": errors},
        "value": layout.value,
        "axes": list(layout.axes),
        "n": len(data.y),
        "sites": len(data.support.sites[0]),
        "areal": data.support.regions is not None,
        "family": family.name,
        "link": family.link,
        "floored": model.ensemble_.is_floored,
        "operator": ["diffusion"] if model.axis_ratio_ > 1 else [],
        "nodes": len(mesh.nodes),
        "triangles": len(mesh.triangles),
        "pieces": int(mesh.pieces.max() + 1) if mesh.has_boundary else None,
        "criterion": "reml",
        "chosen": lambdas,
        **{name: getattr(model, f"{name}_") for name in lambdas},
        "edf": model.edf_,
        "sigma2": model.sigma2_,
        "gcv": model.gcv_,
        "adjusted_r2": 1 - model.dispersion_ * (len(data.y) - 1) / total if has_r2 else None,
        "deviance": model.deviance_,
        "pearson_dispersion": model.pearson_dispersion_,
        "angle_degrees": np.degrees(model.angle_),
        "axis_ratio": model.axis_ratio_,
        "order": model.order_,
        "range": model.range_ if np.isfinite(model.range_) else None,
        "leak": model.leak_,
        "beta": effects(model, max(residual_df, 1)),
    }
    if has_time:
        period = layout.clock.labels(np.quantile(data.support.times, [0, 1]))
        figures |= {"times": len(distinct_times(data.points[:, 2])), "period": period}
        figures["knots"] = len(model.knots_)
    return figures


def as_text(figures: dict[str, Any]) -> str:
    title = f"AutoModel of {figures['value']} over {', '.join(figures['axes'])}"
    return summary_text(title, _lines(figures), _members(figures), effects_table(figures["beta"]))


def _lines(figures: dict[str, Any]) -> dict[str, str]:
    places = "over {sites:,} regions" if figures["areal"] else "at {sites:,} sites"
    lines = {
        "Data": "{n:,} rows " + places + ("; {dropped:,} dropped" if "dropped" in figures else "")
    }
    if "times" in figures:
        lines["Time"] = "{times:,} times from {period[0]} to {period[1]}"
    if any("nodes=" in one["formula"] for one in figures["members"]):
        lines["Mesh"] = "{nodes:,} nodes, {triangles:,} triangles"
    if figures["range"] is not None:
        lines["Field"] = f"range {{range:.4g}}, smoothness {figures['order'] - 1:.2g}"
        if figures["axis_ratio"] >= 1.005:
            lines["Field"] += (
                "; {axis_ratio:.2f} to 1, at {angle_degrees:.0f} degrees from the x axis"
            )
        if "times" in figures:
            lines["Field"] += " (of the part that changes)"
    lines["Fit"] = f"edf = {{edf:.1f}}, sigma = {np.sqrt(figures['sigma2']):.4g}"
    if figures["family"] != "gaussian":
        lines["Fit"] = (
            "{family} with a {link} link; edf = {edf:.1f}, deviance = {deviance:.4g}, "
            "Pearson dispersion = {pearson_dispersion:.3g}"
        )
    if figures["adjusted_r2"] is not None:
        lines["Fit"] += ", adjusted R2 = {adjusted_r2:.3f}"
    if figures["floored"]:
        lines["Fit"] += "; never below zero"
    if figures["held_out"]:
        lines["Held out"] = (
            "RMSE {held_out[rmse]:.4g} at {held_out[n_sites]:,} sites, against "
            "{held_out[baseline_rmse]:.4g} for {held_out[baseline]}"
        )
    return {label: template.format(**figures) for label, template in lines.items()}


def _members(figures: dict[str, Any]) -> list[str]:
    if len(members := figures["members"]) == 1:
        return ["The formula, which can be edited and fitted again:", f"  {figures['formula']}"]
    lines = table_lines(
        ["Weight", "RMSE"], [[f"{one['weight']:.2f}", one["rmse"]] for one in members]
    )
    formulas = ["Formula", *(one["formula"] for one in members)]
    heading = "The average of these formulas, each of which can be edited and fitted alone:"
    return [heading, *(f"{line}  {formula}" for line, formula in zip(lines, formulas, strict=True))]


def _baseline(model: Attributes) -> str:
    if model.data_.covariates.size:
        return "a regression on the covariates" + " and the time" * (len(model.layout_.axes) == 3)
    return "each time's mean" if len(model.layout_.axes) == 3 else "the mean"
