"""Figures as inline SVG. Their words stay text, so the browser sets them in a font that has every letter.

Matplotlib's settings belong to the host, and are shared by its threads. So the page's look is given to each
artist, and the renderer does what the `svg.*` settings would otherwise be changed for.
"""

import hashlib
import io
import logging
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from markupsafe import Markup
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Bbox

from georel import plot
from georel.plot.style import GREY, INK
from georel.results.reading import Absent, Reading

_HALF, _WHOLE = 262.0, 540.0
"""The widths in points that a figure may fill. The page scales both alike."""
_SHEET = 800.0
_FONT, _FONT_SIZE = "DejaVu Sans", 8.0
_ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}


class _Renderer(RendererSVG):
    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        """A letter that Matplotlib's font lacks, as a kanji, is measured as one em wide."""
        font = font_manager.get_font(font_manager.findfont(prop))
        measurable = "".join(letter if font.get_char_index(ord(letter)) else "—" for letter in s)
        return super().get_text_width_height_descent(measurable, prop, ismath)  # type: ignore[no-untyped-call]

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = 0, mtext: Any = None
    ) -> None:
        """As text, anchored where it is aligned, since the browser's font has other widths."""
        anchor, share = _ANCHORS[mtext.get_horizontalalignment() if mtext else "left"]
        self.writer.element(  # type: ignore[no-untyped-call]
            "text",
            s,
            x=f"{share * self.get_text_width_height_descent(s, prop, ismath)[0]:.2f}",
            transform=f"translate({x:.2f} {y:.2f}) rotate({-angle:g})",
            style=f"font-size: {prop.get_size():.3g}px; text-anchor: {anchor}",
            fill=to_hex(gc.get_rgb()),
        )


def _style_frame(ax: Axes) -> None:
    """The axes' lines, ticks and labels. A figure sizes its title and its legend by the label."""
    ax.set_facecolor("white")
    ax.spines[:].set(color=GREY, linewidth=0.6)
    ax.tick_params(color=GREY, width=0.6, direction="out", pad=3.5)
    ax.tick_params(labelcolor=INK, labelsize=_FONT_SIZE, labelfontfamily=_FONT)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_tick_params(length=2.5)
        axis.label.set_fontsize(_FONT_SIZE)
        axis.offsetText.set(fontsize=_FONT_SIZE, color=INK)
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_useMathText(False)
            formatter.set_usetex(False)


def _style_contents(ax: Axes) -> None:
    """The colour bar, and the texts that have taken their size, colour or font from the host."""
    for bar in ax.child_axes:
        _style_frame(bar)  # type: ignore[arg-type]
    for text in ax.texts:
        text.set_fontsize(float(text.get_fontsize()) * _FONT_SIZE / rcParams["font.size"])
    for text in ax.findobj(Text):
        text.set(fontfamily=_FONT, fontweight="normal", usetex=False, parse_math=True)
        if text.get_color() in (rcParams["text.color"], rcParams["axes.labelcolor"]):
            text.set_color(INK)


def _extent(ax: Axes, width: float, renderer: RendererSVG) -> Bbox:
    """Everything that is drawn, in points, after narrowing the axes if their labels leave too little room."""
    outside = [own for own in ax.get_default_bbox_extra_artists() if isinstance(own, Text | Legend | Axes)]
    box = ax.get_tightbbox(renderer, bbox_extra_artists=outside)
    assert box is not None
    if box.width > 1.04 * width:
        left, bottom, across, height = ax.get_position(original=True).bounds
        ax.set_position((left, bottom, max(across - (box.width - width) / _SHEET, across / 2), height))
        box = ax.get_tightbbox(renderer, bbox_extra_artists=outside) or box
    return box.padded(3)


def _inline(document: str, prefix: str) -> Markup:
    """The drawing alone, without what would clash with the page or with other figures."""
    body = document[document.index("</defs>") + len("</defs>") :]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    for number, name in enumerate(re.findall(r'<[^<>]*\sid="(\w+)"', body)):  # Matplotlib's are random
        body = body.replace(name, f"{prefix}-{number}")
    body = re.sub(r"<path d=\"[^\"]*\"", lambda path: re.sub(r"(\.\d\d)\d+| (?=\n)", r"\1", path[0]), body)
    return Markup(re.sub(r"\n +<", "\n<", body))


def _svg(draw: Callable[[Axes], Axes], width: float, height: float, prefix: str) -> Markup:
    figure = Figure(figsize=(_SHEET / 72, _SHEET / 72), dpi=72, frameon=False)
    figure.set_layout_engine("none")
    FigureCanvasSVG(figure)
    ax = figure.add_axes((0.2, 0.2, (width - 52) / _SHEET, height / _SHEET))
    ax.grid(False)
    _style_frame(ax)
    _style_contents(draw(ax))
    renderer = _Renderer(_SHEET, _SHEET, document := io.StringIO(), image_dpi=72)  # type: ignore[no-untyped-call]
    box = _extent(ax, width, renderer)
    figure.draw(renderer)
    renderer.finalize()  # type: ignore[no-untyped-call]
    title = ax.get_title("left").replace("\n", " ").replace(r"\$", "$")
    view = f"{box.x0:.1f} {_SHEET - box.y1:.1f} {box.width:.1f} {box.height:.1f}"
    start = Markup('<svg role="img" aria-label="{}" viewBox="{}" style="width:{:.1f}%">')
    return start.format(title, view, min(100 * box.width / width, 100)) + _inline(document.getvalue(), prefix)


def section_file(reading: Reading) -> bytes:
    """The section as an SVG file of its own."""
    drawn = str(_svg(partial(plot.section, reading), 700.0, 380.0, "section"))
    own = f'xmlns="http://www.w3.org/2000/svg" font-family="{_FONT}, sans-serif" style="background:white"'
    start, rest = (
        re.sub(r'style="width:[^"]*"', own, drawn, count=1),
        'xmlns:xlink="http://www.w3.org/1999/xlink"',
    )
    return start.replace("<svg ", f"<svg {rest} ", 1).encode()


def picture(reading: Reading, figure: str, height: float, wide: bool = False, **options: Any) -> Markup:
    """A figure of `georel.plot`, unless the results hold nothing for it. One that goes wrong says so."""
    prefix = f"{figure}-{hashlib.sha256(ascii(options).encode()).hexdigest()[:6]}"
    draw = partial(getattr(plot, figure), reading, **options)
    try:
        drawn = _svg(draw, _WHOLE if wide else _HALF, height, prefix)
    except Absent:
        return Markup()
    except Exception as error:
        trouble = f"The figure '{figure}' could not be drawn ({type(error).__name__}: {error})."
        logging.getLogger("georel").warning(f"Warning: {trouble}")
        drawn = Markup("<figcaption>{}</figcaption>").format(trouble)
    return Markup('<figure class="{}">{}</figure>').format("wide" * wide, drawn)
