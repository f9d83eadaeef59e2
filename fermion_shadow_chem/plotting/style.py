"""What the plots share."""

from typing import Any

from matplotlib.axes import Axes

#: In mHa.
CHEMICAL_ACCURACY = 1.6
ACCURACY_STYLE: dict[str, Any] = {"color": "#009E73", "label": "chemical accuracy"}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Text from a user's file, which Matplotlib must not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
