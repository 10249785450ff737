"""Saves a report's figure for papers, and turns it into the two pictures and the description that the page embeds."""

import io
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.legend import Legend
from matplotlib.ticker import FixedLocator, MaxNLocator

from doseplan import style
from doseplan.experiments.store.files import write_bytes
from doseplan.messages import listed, say

_LINE_LETTERS, _TICK_LETTERS = 44, 18
"""The letters that fit across a phone, and beside its y axis."""
_MOST_WRAPPED_TICKS, _LINE_INCHES = 12, 0.18
_COLOUR_BAR = "<colorbar>"


class Picture(NamedTuple):
    """A figure as inline SVG, whose text stays text, for a wide screen or a page and for a phone."""

    wide: str
    narrow: str
    description: str
    """What the figure shows, for a reader who cannot see it."""


def save(draw: Callable[[], Figure], stem: Path) -> Picture:
    """Draw a figure, save it as STEM.png and STEM.pdf, and return its picture."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with style.styled():
        figure = draw()
        figure.savefig(png, format="png", dpi=150)
        # The layout is settled. With any engine, even the one called "none", each save would draw the figure twice.
        figure.set_layout_engine(None)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        wide, description = _svg(figure, stem.name), " ".join(dict.fromkeys(_described(figure)))
    with style.styled(narrow=True):
        narrow = _svg(_fitted_to_a_phone(draw()), f"narrow {stem.name}")
    write_bytes(stem.with_suffix(".png"), [png.getvalue()])
    write_bytes(stem.with_suffix(".pdf"), [pdf.getvalue()])
    return Picture(wide, narrow, description)


def _svg(figure: Figure, name: str) -> str:
    """Return a figure as an `svg` element. `name` keeps its identifiers apart from those of the page's others."""
    text = io.StringIO()
    with mpl.rc_context({"svg.hashsalt": name}):
        figure.savefig(text, format="svg", dpi=120, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _panels(figure: Figure) -> list[Axes]:
    return [axes for axes in figure.axes if axes.get_visible() and axes.get_label() != _COLOUR_BAR]


def _described(figure: Figure) -> Iterator[str]:
    """Yield sentences made of the figure's own titles, axes and legends, so that they cannot fall out of step."""
    for axes in _panels(figure):
        sentences = [f"{title}." if (title := axes.get_title("left")) else say("A chart.")]
        if label := axes.get_xlabel():
            sentences.append(say("Across is {label}.", label=label))
        if label := axes.get_ylabel():
            sentences.append(say("Upwards is {label}.", label=label))
        if rows := _fixed_labels(axes.yaxis):
            sentences.append(say("It has rows for {names}.", names=rows))
        elif not axes.axison and (texts := [each.get_text() for each in axes.texts if each.get_text()]):
            sentences.append(say("It has the labels {names}.", names=listed(texts, 12)))
        yield " ".join(sentences).replace("\n", " ")
    for legend in figure.findobj(Legend):
        yield say("It shows {names}.", names=listed([each.get_text().strip() for each in legend.get_texts()], 8))
    for bar in figure.axes:
        if bar.get_label() == _COLOUR_BAR and (label := bar.get_ylabel() or bar.get_xlabel()):
            yield say("Colour gives {label}.", label=label)


def _fixed_labels(axis: mpl.axis.Axis) -> list[str]:
    """Return the labels of an axis of names, or nothing for an axis of numbers."""
    is_fixed = isinstance(axis.get_major_locator(), FixedLocator)
    return [each.get_text() for each in axis.get_ticklabels()] if is_fixed else []


def _fitted_to_a_phone(figure: Figure) -> Figure:
    """Return a figure of stacked panels, with each labelled in full, its text wrapped, and its legends below."""
    assert isinstance(figure, style.Chart)
    panels, columns = _panels(figure), figure.columns
    labels = [(axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel()) for axes in panels]
    most_lines = 0
    for at, axes in enumerate(panels):
        # In a grid, only the panels at its edges may have been labelled.
        column, first_in_row = labels[at % columns :: columns], labels[at - at % columns]
        title, across, upwards = labels[at]
        is_grid = len(panels) > columns > 1
        beside, lines = _wrap_ticks(axes)
        axes.set_title(_wrapped(title or column[0][0] * is_grid, _LINE_LETTERS - 6 - beside))
        axes.set_xlabel(_wrapped(across or column[-1][1] * is_grid, _LINE_LETTERS - beside))
        axes.set_ylabel(_wrapped(upwards or first_in_row[2] * is_grid, 28))
        if legend := axes.get_legend():
            assert axes.figure is not None
            lines += _move_below(legend, axes.figure)
        most_lines = max(most_lines, lines + axes.get_xlabel().count("\n") + axes.get_title("left").count("\n"))
    shared = sum(_move_below(legend, figure) for legend in list(figure.legends))
    figure.set_figheight(figure.get_figheight() + _LINE_INCHES * (most_lines * len(panels) + shared))
    return figure


def _wrap_ticks(axes: Axes) -> tuple[int, int]:
    """Fit named ticks to a phone. Return the letters that they take beside the panel, and the lines that they add."""
    lines = 0
    if len("  ".join(names := _fixed_labels(axes.xaxis))) > _LINE_LETTERS - 10:
        names = [_wrapped(name, _TICK_LETTERS) for name in names]
        axes.set_xticks(axes.get_xticks(), names, rotation=90, ha="center")
        lines += min(max(map(len, names)), _TICK_LETTERS) // 3
    elif isinstance(axes.xaxis.get_major_locator(), MaxNLocator):
        axes.locator_params(axis="x", nbins=4)
    if not (names := _fixed_labels(axes.yaxis)):
        return 5, lines
    fit = _wrapped if len(names) <= _MOST_WRAPPED_TICKS else style.short
    names = [fit(name, _TICK_LETTERS) for name in names]
    axes.set_yticks(axes.get_yticks(), names)
    lines += len(names) * max(name.count("\n") for name in names) * 2 // 3
    return max(len(line) for name in names for line in name.split("\n")), lines


def _move_below(legend: Legend, part: FigureBase) -> int:
    """Put a legend below a figure or a subfigure, and return the lines that it takes."""
    labels = [_wrapped(each.get_text(), _LINE_LETTERS) for each in legend.get_texts()]
    handles = filter(None, legend.legend_handles)
    columns = 2 if max(map(len, labels), default=0) <= _TICK_LETTERS else 1
    legend.remove()
    part.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1)
    return -(-sum(label.count("\n") + 1 for label in labels) // columns)


def _wrapped(text: str, letters: int) -> str:
    return "\n".join(textwrap.fill(line, letters) for line in text.split("\n"))
