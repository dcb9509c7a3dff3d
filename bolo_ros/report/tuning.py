"""The picture of a tuning: residuals, their correlation and the coverage, before and after."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bolo_ros.estimation.tuning import Assessment
from bolo_ros.estimation.tuning.correlation import correlation_of

_WIDEST_SIGMAS = 6.0
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_MEASURED, _MODEL = "#1f6fb2", "#222222"


def write_tuning_plot(path: Path, before: Assessment, after: Assessment) -> None:
    """Write an image with a row for the starting settings, and a row for the fitted ones."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    rows = figure.subfigures(2, 1, squeeze=False)[:, 0]
    stages = {"Before tuning": before, "After tuning": after}
    for row, (title, assessment) in zip(rows, stages.items(), strict=True):
        row.suptitle(title, fontweight="bold")
        panels = row.subplots(1, 3)
        _draw_residuals(panels[0], assessment)
        _draw_correlation(panels[1], assessment)
        _draw_coverage(panels[2], assessment)
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)


def _draw_residuals(panel: Axes, assessment: Assessment) -> None:
    scores = assessment.residuals.scores
    edges = np.linspace(-_WIDEST_SIGMAS, _WIDEST_SIGMAS, 49)
    for name, own in zip(("azimuth", "elevation"), scores, strict=True):
        if len(own := own[~np.isnan(own)]):
            counts, _ = np.histogram(own, edges)
            label = f"{name}, {1 - counts.sum() / len(own):.1%} off the plot"
            panel.stairs(counts / (len(own) * (edges[1] - edges[0])), edges, label=label, lw=1.5)
    fine = np.linspace(-_WIDEST_SIGMAS, _WIDEST_SIGMAS, 200)
    panel.plot(fine, stats.norm.pdf(fine), "--", color=_MODEL, label="model")
    panel.set(title="Residuals", xlabel="error, in the model's sigmas", ylabel="density")
    panel.set_ylim(0, 1.3 * panel.get_ylim()[1])


def _draw_correlation(panel: Axes, assessment: Assessment) -> None:
    time_s = max(own.correlation_time_s for own in assessment.settings.values())
    points = []
    for lag in _LAGS:
        gaps_s, first, second = assessment.residuals.pairs(lag)
        if len(gaps_s) >= 10:
            model = np.exp(-gaps_s / time_s).mean() if time_s else 0.0
            points.append((lag, correlation_of(first, second), model))
    lags, measured, modelled = np.reshape(points, (-1, 3)).T
    panel.plot(lags, measured, "o-", color=_MEASURED, label="measured")
    panel.plot(lags, modelled, "--", color=_MODEL, label="model")
    panel.set(title="Correlation of an object's errors", xlabel="bearings apart", ylim=(-0.3, 1))


def _draw_coverage(panel: Axes, assessment: Assessment) -> None:
    levels = np.linspace(0, 0.99, 100)
    if len(assessment.nees):
        held = (assessment.nees[:, None] <= stats.chi2.ppf(levels, 2)).mean(axis=0)
        label = f"measured; {held[95]:.0%} in the 95% ellipse"
        panel.step(100 * levels, 100 * held, where="post", color=_MEASURED, label=label)
    panel.plot([0, 100], [0, 100], "--", color=_MODEL, label="honest")
    subject = "the parts' differences" if assessment.rmse_m is None else "the truth"
    panel.set(title=f"Coverage of {subject}", xlabel="ellipse, %", ylabel="share inside, %")
