"""The criteria of a grid of models."""

from typing import Any

_MOST_MODELS = 40


def selection_plot(table: Any, criterion: str) -> Any:
    from ._canvas import INK, figure_of, lettered, plain, shown_of

    shown = table.head(_MOST_MODELS)
    figure, axes = figure_of(7, 1.2 + 0.24 * len(shown))
    places = range(len(shown))
    values = shown[criterion].to_numpy()
    axes.hlines(places, values.min(), values, color="#dde1e6")
    axes.scatter(values, places, color=["#c98a00", *[INK] * (len(shown) - 1)], zorder=3)
    for place, (value, count) in enumerate(zip(values, shown.clusters, strict=True)):
        axes.annotate(f"{count:.0f}", (value, place), (7, -3), textcoords="offset points", size=8)
    axes.set_yticks(places, [plain(name, 48) for name in shown.model], fontsize=9)
    axes.set(
        xlabel=f"{plain(criterion.upper())}; higher is better. Each is marked with its clusters.",
        ylim=(len(shown) - 0.5, -0.5),
        title=shown_of(len(shown), len(table), "models"),
    )
    return lettered(figure)
