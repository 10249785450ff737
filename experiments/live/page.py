"""The page that Solara serves: Mesa's SolaraViz, below a few lines of status."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.live import pictures
from doseplan.experiments.live.experiment import LiveExperiment
from doseplan.experiments.live.side_by_side import SideBySide
from doseplan.experiments.report.content import amount, doses_word, less_or_more, words

_LAST_REPLICATE = 99
_MOST_FRAMES = 150
_DRAWINGS = (partial(pictures.regions, index=0), partial(pictures.regions, index=1), pictures.epidemic, pictures.gain)
_STYLE = """
.v-tabs { display: none; }
.v-navigation-drawer .v-input__slider .v-label { width: 140px; font-size: 14px; }
.v-navigation-drawer .v-input__slider { margin-top: 0; }
.solara-image { max-height: 390px; object-fit: contain; }
"""


@solara.component  # type: ignore[untyped-decorator]
def Page() -> None:
    """Show the whole page. Each open browser tab has its own, with its own runs."""
    live = LiveExperiment.shown
    runs = solara.use_reactive(solara.use_memo(lambda: SideBySide(live), []))
    controls = solara.use_memo(lambda: _controls(live), [])
    solara.Title(f"doseplan: {live.scenario.name}")
    solara.Style(_STYLE)
    Status(runs.value)
    SolaraViz(
        runs,
        components=[(partial(_picture, draw), 0) for draw in _DRAWINGS],
        model_params=controls,
        name=live.scenario.name,
        # Skip days to draw about `_MOST_FRAMES` frames at most. Mesa's slider for this has only odd numbers.
        render_interval=1 + 2 * round(live.scenario.horizon_days / _MOST_FRAMES / 2),
    )


@solara.component  # type: ignore[untyped-decorator]
def Status(runs: SideBySide) -> None:
    """Show the lines of status, or the error that stopped the runs.

    They use `solara.Text`, which shows a user's names as they are. Markdown and alerts could read them as markup.
    """
    # Reading Mesa's counter makes Solara redraw this component whenever the pictures are redrawn.
    update_counter.get()
    with solara.Column(gap="0", classes=["status"], style={"padding": "8px 16px", "min-height": "112px"}):
        for line in [f"This cannot be shown: {runs.problem}"] if runs.problem else _lines(runs):
            solara.Text(line, style={"color": "#D55E00"} if runs.problem else {})


def _lines(runs: SideBySide) -> Iterator[str]:
    """Yield the lines of status: the day, the supply and cases, the behaviour and, at the horizon, the gain."""
    (left, right), replay, objective = runs.sides, runs.replay, runs.live.scenario.objective
    days, people = left.model.days, replay.population / replay.agents
    scale = f", each for {amount(people)} people" if people > 1.01 else ""
    yield (
        f"Day {days[left.model.day]:.0f} of {days[-1]:.0f} in replicate {runs.replicate}, with "
        f"{replay.agents:,} agents{scale}. The controls take effect at Reset."
    )
    cases = ", ".join(f"{side.cases_so_far[-1]:,.0f} under {side.name}" for side in runs.sides)
    both = "" if doses_word(left.scenario) == "doses" else ", first and second together"
    yield f"Supply: {amount(left.expected.course.ledger['doses_supplied'])} doses{both}. Cases so far: {cases}."
    settings = (
        f"{slider.label.lower()} {getattr(replay.behaviour, name):g}" for name, slider in runs.live.behaviours.items()
    )
    yield f"Behaviour: {', '.join(settings) or 'as given by region'}."
    if left.totals and right.totals:
        agents = _gain(left.totals[objective], right.totals[objective], objective)
        equations = _gain(left.expected.course.totals[objective], right.expected.course.totals[objective], objective)
        yield (
            f"Against {right.name}, {left.name} has {agents} here, and {equations} by the equations. "
            "One replicate is no verdict: doseplan runs many."
        )


def _gain(own: float, other: float, objective: str) -> str:
    """Return words for how one policy's total of the objective compares with the other's."""
    if own == other:
        return f"the same {words(objective)}"
    return less_or_more(percent(other - own, other), objective) if other else f"{amount(own)} more {words(objective)}"


def _picture(draw: Callable[[Figure, SideBySide], None], runs: SideBySide) -> Any:
    return solara.Text("") if runs.problem else solara.Image(pictures.png(draw, runs), width="100%")


def _controls(live: LiveExperiment) -> dict[str, Any]:
    """Return the controls in SolaraViz's format, keyed by the arguments of `SideBySide` that they set."""
    experiment = live.experiment
    choice = {"type": "Select", "values": list(experiment.policies)}
    return {
        "left": choice | {"label": "Left policy", "value": experiment.focus},
        "right": choice | {"label": "Right policy", "value": experiment.setup.baseline},
        **{
            name: Slider(slider.label, slider.start, slider.least, slider.most, slider.step)
            for name, slider in (live.supplies | live.behaviours).items()
        },
        "replicate": Slider("Replicate (luck)", 0, 0, _LAST_REPLICATE),
    }
