"""The figure of compared ways to choose nodes."""

from matplotlib.figure import Figure

from infodemic._control.targeting import Targeting
from infodemic._views.scenario_figures import case_colours, case_panels, short_numbers
from infodemic._views.style import Target, figure_of, legend_beside, look, time_label, titled
from infodemic._views.targeting_text import headline


@look()
def targeting_figure(result: Targeting, ax: Target = None) -> Figure:
    """The infected under each strategy through time, and then what each averts of each outcome."""
    colours, curves = case_colours(list(result.nodes)), result.curves
    main = case_panels(ax, result.outcomes, curves.attrs, colours)
    for name, colour in colours.items():
        value, low, high = curves["load"].sel(strategy=name).values
        main.plot(curves["time"], value, color=colour, label=name)
        main.fill_between(curves["time"], low, high, color=colour, alpha=0.15, linewidth=0)
    titled(main, f"{headline(result)}; means, and 95% of runs")
    main.set(xlabel=time_label(curves.attrs["time_unit"]), ylabel="infected (people)")
    main.margins(x=0)
    short_numbers(main, "y")
    legend_beside(main)
    return figure_of(main)
