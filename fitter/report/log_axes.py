"""Logarithmic axes with labels in plain text, since matplotlib's mathematics is slow to start."""

from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(value: float, _: Any = None) -> str:
    return "10" + str(round(np.log10(value))).translate(_RAISED)


def logarithmic(axes: Any, x: Any, y: Any) -> None:
    axes.set(xscale="log", yscale="log", xlim=x, ylim=y)
    for axis, (low, high) in ((axes.xaxis, np.log10(x)), (axes.yaxis, np.log10(y))):
        decades, every = 10 ** np.arange(low // 1, high + 1), int((high - low) // 7) + 1
        between = np.outer(decades, range(2, 10)).ravel() if every == 1 else decades
        axis.set_major_locator(FixedLocator(decades[::every].tolist()))
        axis.set_minor_locator(FixedLocator(between.tolist()))
        axis.set_major_formatter(FuncFormatter(power_of_ten))
        axis.set_minor_formatter(NullFormatter())
