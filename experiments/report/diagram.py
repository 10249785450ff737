"""The diagram of a declared model: a box for each compartment, and an arrow for each way out of it."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from doseplan.experiments.report.content import Section, Table, listed, words
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.natural_history import NaturalHistory
from doseplan.scenario.declaration import DEAD, SUSCEPTIBLE
from doseplan.scenario.schema import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOXES_ACROSS = 7
"""With more columns than this, the text shrinks so that the boxes still fit."""


def model_section(scenario: Scenario) -> Iterator[Section]:
    """Yield a section that draws the scenario's model and says what it counts, if the scenario declares one."""
    if (model := scenario.model) is None:
        return
    text = "Orange compartments are infectious. A range spans the regions and groups."
    reservoir = ""
    if model.reservoir:
        lag = _range(scenario.strata.per_stratum(model.reservoir.days, "model.reservoir.days"))
        reservoir = f"reservoir\n{lag} days\n{model.reservoir.share:.0%} of spread"
        text += f" {model.reservoir.share:.0%} of transmission goes through a reservoir, with a mean lag of {lag} days."
    if (count := len(equations_of(scenario).compartments)) > len(model.compartments):
        text += f" With their stages and with what the products do, the equations have {count:,} compartments."
    rows = [
        [
            words(name),
            f"people entering {listed(each.entering)}" if each.entering else f"days in {listed(each.time_in)}",
        ]
        for name, each in model.outcomes.items()
    ]
    table = Table(["outcome", "counts"], rows) if rows else None
    yield Section("The model", text, table, ("model", partial(_draw, equations_of(scenario).layout.history, reservoir)))


def _draw(history: NaturalHistory, reservoir: str) -> "Figure":
    """Return the diagram. `reservoir` is the text of the reservoir's box, or empty if there is none."""
    from doseplan.experiments.report import style

    forks = {name: history.infection if name == SUSCEPTIBLE else stay.branches for name, stay in history.stays.items()}
    graph = nx.DiGraph({name: list(fork.shares) for name, fork in forks.items()})
    if not graph.degree[DEAD]:
        graph.remove_node(DEAD)
    places = _positions(graph)
    across, heights = 1 + max(x for x, _ in places.values()), [y for _, y in places.values()]
    figure, (axes,) = style.panels(height=min(1.9 + 1.15 * np.ptp(heights) + 0.5 * bool(reservoir), 30))
    size = max(8.5 * min(1, _BOXES_ACROSS / across), 3)
    boxes = {}
    for name, place in places.items():
        colour = style.ORANGE if name in history.infectious else style.SKY if name in history.ill else "#BBBBBB"
        look = {"boxstyle": "round,pad=0.45", "facecolor": (colour, 0.3), "edgecolor": colour}
        text = "\n".join([style.short(name, 18), *_facts(history, name)])
        boxes[name] = axes.text(*place, text, ha="center", va="center", size=size, bbox=look).get_bbox_patch()
    for source, target in graph.edges:
        start, end = np.array(places[source]), np.array(places[target])
        bend = _bend(start, end, places)
        arrow: Any = {"arrowstyle": "-|>", "color": style.GREY, "patchA": boxes[source], "patchB": boxes[target]}
        arrow["connectionstyle"] = f"arc3,rad={bend}"
        arrow["linestyle"] = "--" if source == SUSCEPTIBLE else "-"
        axes.annotate("", tuple(end), tuple(start), arrowprops=arrow, annotation_clip=False)
    if reservoir:
        above = (0.5, max(heights) + 0.8)
        heights.append(above[1] - 0.4)
        look = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": style.ORANGE, "linestyle": ":"}
        box = axes.text(*above, reservoir, ha="center", va="center", size=size, bbox=look).get_bbox_patch()
        dotted = {"arrowstyle": "-|>", "color": style.ORANGE, "linestyle": ":"}
        for name in history.infectious:
            axes.annotate("", above, places[name], arrowprops=dotted | {"patchA": boxes[name], "patchB": box}, zorder=0)
        axes.annotate("", (0.5, places[SUSCEPTIBLE][1]), above, arrowprops=dotted | {"patchA": box})
    axes.set(xlim=(-0.55, across - 0.45), ylim=(min(heights) - 0.9, max(heights) + 0.9))
    axes.set_axis_off()
    return figure


def _positions(graph: nx.DiGraph) -> dict[str, tuple[float, float]]:
    """Return each compartment's column, which is the longest way to it from the susceptible, and its height there."""
    finished = list(nx.dfs_postorder_nodes(graph))
    # In a depth-first search, the edges that close a loop are those to a node that finishes later.
    onward = nx.subgraph_view(graph, filter_edge=lambda a, b: finished.index(a) > finished.index(b))
    places: dict[str, tuple[float, float]] = {}
    for column, names in enumerate(nx.topological_generations(onward)):
        ordered = sorted(names, key=lambda name: -np.mean([places[each][1] for each in onward.pred[name]] or [0]))
        places |= {name: (column, (len(names) - 1) / 2 - row) for row, name in enumerate(ordered)}
    return places


def _bend(start: Floats, end: Floats, places: dict[str, tuple[float, float]]) -> float:
    """Return the curvature of an arrow, which is 0 if it runs forwards and no box is in its way."""
    columns = end[0] - start[0]
    if columns <= 0:
        return -0.75 / max(-columns, 1.5)
    passed = [(x, y) for x, y in places.values() if start[0] < x < end[0]]
    if all(abs(start[1] + (end[1] - start[1]) * (x - start[0]) / columns - y) > 0.4 for x, y in passed):
        return 0.0
    return float((-0.8 if start[1] + end[1] >= 0 else 0.8) / columns)


def _facts(history: NaturalHistory, name: str) -> Iterator[str]:
    """Yield the lines under a compartment's name: its stay, its infectiousness, and the shares of its fork."""
    stay = history.stays[name]
    if stay.days is not None:
        yield f"{_range(stay.days)} days" + (f", {stay.steps} stages" if stay.steps > 1 else "")
    if stay.infectiousness is not None:
        yield f"infectiousness {_range(stay.infectiousness)}"
    shares, rest = history.infection if name == SUSCEPTIBLE else stay.branches
    if len(shares) > 1:
        yield from (f"{_range(100 * share)}% to {target[:12]}" for target, share in shares.items() if target != rest)


def _range(values: Floats) -> str:
    """Return the least and the most of some values, as a range, or one number if they are the same."""
    ends = (f"{end:,.0f}" if end >= 100 else f"{end:.3g}" for end in (values.min(), values.max()))
    return "\N{EN DASH}".join(dict.fromkeys(ends))
