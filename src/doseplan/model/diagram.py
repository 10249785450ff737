"""The diagram of a model: a box for each compartment, and an arrow for each way out of it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from doseplan.errors import InputError
from doseplan.model.natural_history import NaturalHistory
from doseplan.model.reservoir import lagged_share, lags_per_day
from doseplan.scenario.declaration import DEAD, SUSCEPTIBLE, Reservoir
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DRAWN = 100
"""With more compartments than this the boxes cover each other, and drawing takes minutes."""
_BOXES_ACROSS = 5
"""With more steps than this from the susceptible, and on a phone, the diagram runs down the page."""


def reservoir_lag(scenario: Description) -> str:
    """Return the mean lag of the scenario's reservoir or vector in days, as one number or a range."""
    return _range((1 / lags_per_day(scenario)).sum(axis=0))


def diagram(scenario: Description, history: NaturalHistory) -> "Figure":
    """Return the diagram of a scenario's stages of infection, with any reservoir or vector."""
    from doseplan import style

    if len(history.stays) > MOST_DRAWN:
        raise InputError(f"a diagram can show {MOST_DRAWN} compartments, and the model has {len(history.stays):,}")
    graph = nx.DiGraph({name: list(stay.branches.shares) for name, stay in history.stays.items()})
    infections = [
        (stage, target)
        for stage in history.at_risk
        for strain in history.susceptibility(stage, history.first_strain(stage))
        for target in history.infections[strain].shares
    ]
    graph.add_edges_from(infections)
    if not graph.degree[DEAD]:
        graph.remove_node(DEAD)
    places = _positions(graph)
    steps, heights = 1 + max(x for x, _ in places.values()), [y for _, y in places.values()]
    reservoir = scenario.model and (scenario.model.reservoir or scenario.model.vector)
    beside = (0.5, max(heights) + 1)
    low, high = min(heights) - 0.7, beside[1] + 0.5 if reservoir else max(heights) + 0.7
    # An arrow that leads back passes under the boxes.
    low += 1.5 * min(heights) * (not nx.is_directed_acyclic_graph(graph))
    runs_down = steps > _BOXES_ACROSS or style.is_narrow()
    figure, (axes,) = style.panels(height=min(1.15 * (steps if runs_down else high - low), 60))

    def at(place: Any) -> tuple[float, float]:
        return (-place[1], -place[0]) if runs_down else tuple(place)

    def box(place: Any, text: str, **look: Any) -> Any:
        look["boxstyle"] = "round,pad=0.35"
        return axes.text(*at(place), text, ha="center", va="center", bbox=look).get_bbox_patch()

    def arrow(start: Any, end: Any, **look: Any) -> None:
        axes.annotate("", at(end), at(start), arrowprops={"arrowstyle": "-|>", **look}, annotation_clip=False, zorder=0)

    boxes = {}
    for name, place in places.items():
        colour = style.ORANGE if name in history.infectious else style.SKY if name in history.ill else "#BBBBBB"
        text = "\n".join([style.short(name, 18), *_facts(history, name), *_arrivals(scenario, name)])
        boxes[name] = box(place, text, facecolor=(colour, 0.3), edgecolor=colour)
    for source, target in graph.edges:
        # Turning the diagram mirrors it, and so also each curve.
        bend = _bend(np.array(places[source]), np.array(places[target]), places) * (-1 if runs_down else 1)
        look = {"color": style.GREY, "linestyle": "--" if (source, target) in infections else "-"}
        ends = {"patchA": boxes[source], "patchB": boxes[target]}
        arrow(places[source], places[target], connectionstyle=f"arc3,rad={bend}", **look, **ends)
    if reservoir:
        kind = "reservoir" if isinstance(reservoir, Reservoir) else "vector"
        text = f"{kind}\n{reservoir_lag(scenario)} days\n{lagged_share(scenario):.0%} of spread"
        own = box(beside, text, facecolor="white", edgecolor=style.ORANGE, linestyle=":")
        for name in history.infectious:
            arrow(places[name], beside, color=style.ORANGE, linestyle=":", patchA=boxes[name], patchB=own)
        arrow(beside, (0.5, places[SUSCEPTIBLE][1]), color=style.ORANGE, linestyle=":", patchA=own)
    corners = np.sort([at((-0.55, low)), at((steps - 0.45, high))], axis=0)
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1])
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
        depth = max((-y for x, y in places.values() if end[0] < x < start[0]), default=0)
        return -float((0.75 + 2.2 * max(depth, 0)) / max(-columns, 1.5))
    passed = [(x, y) for x, y in places.values() if start[0] < x < end[0]]
    if all(abs(start[1] + (end[1] - start[1]) * (x - start[0]) / columns - y) > 0.4 for x, y in passed):
        return 0.0
    return float((-0.8 if start[1] + end[1] >= 0 else 0.8) / columns)


def _facts(history: NaturalHistory, name: str) -> Iterator[str]:
    """Yield the lines under a compartment's name: its stay, its infectiousness, its risk, and its fork."""
    stay = history.stays[name]
    if stay.days is not None:
        yield f"{_range(stay.days)} days" + (f", {stay.steps} stages" if stay.steps > 1 else "")
    if stay.infectiousness is not None:
        yield f"infects at {_range(stay.infectiousness)}"
    for strain, met in history.susceptibility(name, history.first_strain(name)).items() if name != SUSCEPTIBLE else ():
        yield f"{_range(100 * met)}% at risk" + f" of {history.strains[strain][:10]}" * (len(history.strains) > 1)
    forks = history.infections if name == SUSCEPTIBLE else [stay.branches]
    shares = (each for fork, rest in forks if len(fork) > 1 for each in fork.items() if each[0] != rest)
    yield from dict.fromkeys(f"{_range(100 * share)}% to {target[:12]}" for target, share in shares)


def _arrivals(scenario: Description, name: str) -> Iterator[str]:
    """Yield the lines of the susceptible on what changes them as time passes: births, ageing, imports and seasons."""
    if name != SUSCEPTIBLE:
        return
    strata = scenario.strata
    if births := scenario.births:
        yield f"{_range(100 * strata.per_region(births.per_year, 'births.per_year'))}% born a year"
    if scenario.ageing:
        yield "all people age"
    if scenario.imports:
        yield f"{sum(each.people for each in scenario.imports.values()):,.0f} exposed away"
    if seasons := scenario.disease.seasons:
        yield f"seasons \N{PLUS-MINUS SIGN}{_range(100 * strata.per_region(seasons.amplitude, 'amplitude'))}%"


def _range(values: Floats) -> str:
    """Return the least and the most of some values, as a range, or one number if they are the same."""
    ends = (f"{end:,.0f}" if end >= 100 else f"{end:.3g}" for end in (values.min(), values.max()))
    return "\N{EN DASH}".join(dict.fromkeys(ends))
