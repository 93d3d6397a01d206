"""The profile likelihood of each constant."""

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from infodemic._inference.result import Fit
from infodemic._views.fit_text import estimate_label
from infodemic._views.style import BLUE, GREY, look, new_figure

_COLUMNS, _MOST_PANELS = 4, 24


@look()
def profile_figure(fit: Fit) -> Figure:
    profiles = list(fit.profiles.items())[:_MOST_PANELS]
    rows, columns = -(-len(profiles) // _COLUMNS), min(len(profiles), _COLUMNS)
    figure = new_figure(max(2.6 * columns + 0.4, 5.6), 2.1 * rows + 0.6)
    for i, (name, profile) in enumerate(profiles):
        ax, threshold = figure.add_subplot(rows, columns, i + 1), profile["threshold"].iloc[0]
        shown = profile[profile["deviance"] < 100 * threshold].drop_duplicates("value")
        value, deviance = shown["value"].to_numpy(), shown["deviance"].to_numpy()
        wide = value[0] > 0 and value[-1] > 30 * value[0]
        if len(value) > 1:
            # The signed root of the deviance is nearly straight, so a few points fix the curve.
            roots = np.sqrt(deviance) * np.sign(np.arange(len(value)) - deviance.argmin())
            axis = np.log(value) if wide else value
            fine = np.linspace(axis[0], axis[-1], 200)
            ax.plot(np.exp(fine) if wide else fine, PchipInterpolator(axis, roots)(fine) ** 2, color=BLUE)
        ax.plot(value, deviance, ".", color=BLUE)
        ax.axhline(threshold, color=GREY, linewidth=0.8, linestyle=":")
        ax.set(xscale="log" if wide else "linear", ylim=(-0.05 * threshold, 1.25 * threshold))
        if not wide:
            ax.locator_params(axis="x", nbins=4)
            ax.ticklabel_format(axis="x", scilimits=(-3, 5))
        ax.set_xlabel(estimate_label(fit, name))
        ax.set_ylabel("" if i % _COLUMNS else "rise in deviance")
    figure.suptitle("Profile likelihoods: the 95% interval lies below the dotted line", fontsize=11)
    return figure
