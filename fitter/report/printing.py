"""Write a figure as PDF and PNG, quickly.

Most of matplotlib's time goes on its ticks: five artists each, laid out anew for every file. A
figure that is only to be written gets their picture from one plain artist an axes.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform
from PIL import Image

from fitter.base import style
from forward_model.base.storage import replacing

_DPI = 100
_MAJOR, _MINOR, _PAD = 3.5, 2.0, 3.5  # points


def write_figure(
    figure: Figure, stem: Path | None, *, ours: bool = True, pdf: bool = True
) -> bytes:
    """Returns the PNG, and without a `stem` writes no file.

    The figure is used up, unless it is not `ours` and may hold anything.
    """
    with style.without_latex(figure):
        return _written(figure, stem, ours, pdf)


def _written(figure: Figure, stem: Path | None, ours: bool, pdf: bool) -> bytes:
    if ours:
        for axes in figure.axes:
            if axes.axison and axes.get_visible():
                figure.add_artist(_Frame(axes))
                axes.set_axis_off()
    if stem and pdf:
        style.save(figure, Path(f"{stem}.pdf"))
    figure.set_dpi(_DPI)
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    _with_palette(picture).save(buffer, "png", compress_level=4, dpi=(_DPI, _DPI))
    if stem:
        with replacing(Path(f"{stem}.png")) as aside:
            aside.write_bytes(buffer.getvalue())
    return buffer.getvalue()


def _with_palette(picture: Image.Image) -> Image.Image:
    """256 colours take a third of the room. Quantising would leave the white a little grey."""
    small = picture.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.reshape(small.getpalette() or [], (-1, 3))
    palette[palette.min(1) > 250] = 255
    small.putpalette(palette.ravel().tolist())
    return small


class _Scale:
    """What one axis shows. Places run from 0 to 1 along it."""

    def __init__(self, axis: Any) -> None:
        options = axis.get_tick_params()
        labelled = options.get("labelbottom", options.get("labelleft", True))
        self.font = FontProperties(size=options.get("labelsize", rcParams["xtick.labelsize"]))
        self.angle = options.get("labelrotation", options.get("rotation", 0))
        self.title, self.marks, self.labels = axis.label, [], []
        low, high = axis.get_transform().transform(axis.get_view_interval())
        for length, values, formatter in (
            (_MAJOR, axis.get_majorticklocs(), axis.get_major_formatter()),
            (_MINOR, axis.get_minorticklocs(), axis.get_minor_formatter()),
        ):
            places = (axis.get_transform().transform(np.array(values, float)) - low) / (high - low)
            texts = formatter.format_ticks(values) if labelled else [""] * len(values)
            for place, text in zip(places, texts, strict=True):
                if -1e-9 <= place <= 1 + 1e-9:
                    self.marks.append((place, length))
                    self.labels += [(place, text)] * bool(text)
        self.offset = axis.get_major_formatter().get_offset() if labelled else ""


class _Frame(Artist):
    """The box, ticks and labels of an axes whose limits are final."""

    zorder = 3

    def __init__(self, axes: Any) -> None:
        super().__init__()
        self._box, self._x, self._y = axes.bbox, _Scale(axes.xaxis), _Scale(axes.yaxis)

    def draw(self, renderer: Any) -> None:
        (left, bottom, right, top), point = self._box.extents, renderer.points_to_pixels(1)
        x, y, width, height = self._x, self._y, right - left, top - bottom
        lines = [[(left, bottom), (right, bottom)], [(left, top), (right, top)]]
        lines += [[(left, bottom), (left, top)], [(right, bottom), (right, top)]]
        lines += [[(left + at * width, bottom - n * point) for n in (0, to)] for at, to in x.marks]
        lines += [[(left - n * point, bottom + at * height) for n in (0, to)] for at, to in y.marks]
        outline = Outline(np.reshape(lines, (-1, 2)), [Outline.MOVETO, Outline.LINETO] * len(lines))
        pen = renderer.new_gc()
        pen.set_linewidth(0.8)
        pen.set_capstyle("projecting")
        renderer.draw_path(pen, outline, IdentityTransform())
        pen.restore()

        text = Text()
        text.set_figure(self.figure)  # type: ignore[arg-type]

        def put(words: str, across: float, up: float, ha: Any, va: Any) -> Any:
            text.set_text(words)
            text.set_position((across, up))
            text.set_horizontalalignment(ha)
            text.set_verticalalignment(va)
            text.draw(renderer)

        def reach(scale: _Scale) -> tuple[float, float]:
            text.set_text(max((words for _, words in scale.labels), key=len, default=""))
            return text.get_window_extent(renderer).size

        gap = (_MAJOR + _PAD) * point
        text.set_fontproperties(x.font)
        put(x.offset, right, bottom - gap - 14 * point, "right", "top")
        text.set_rotation(x.angle)
        for at, words in x.labels:
            put(words, left + at * width, bottom - gap, "center", "top")
        if title := x.title.get_text():
            below = bottom - gap - reach(x)[1] - 4 * point
            text.set_rotation(0)
            text.set_fontproperties(x.title.get_fontproperties())
            put(title, left + width / 2, below, "center", "top")
        text.set_rotation(0)
        text.set_fontproperties(y.font)
        put(y.offset, left, top + 3 * point, "left", "baseline")
        for at, words in y.labels:
            put(words, left - gap, bottom + at * height, "right", "center_baseline")
        if title := y.title.get_text():
            beside = left - gap - reach(y)[0] - 4 * point
            text.set_rotation(90)
            text.set_fontproperties(y.title.get_fontproperties())
            put(title, beside, bottom + height / 2, "right", "center")
