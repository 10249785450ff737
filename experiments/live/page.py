"""The page that Solara serves. It shows one day of two finished runs, and a `Player` says which.

No thread plays the run. The browser asks for a frame, and asks for the next only once that has come. So a page's
clicks and frames are handled one at a time, in order, and a click waits for at most one frame however busy the machine.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import ipyvuetify
import solara
import traitlets

from doseplan.errors import DoseplanError
from doseplan.experiments.live import pictures, status, tables
from doseplan.experiments.live.experiment import LiveExperiment
from doseplan.experiments.live.side_by_side import SideBySide, side_by_side

_CLOCK = """
<template><span></span></template>
<script>
module.exports = {
  watch: { playing() { this.wind(); }, answered() { this.wind(); } },
  mounted() { this.wind(); },
  destroyed() { clearTimeout(this.timer); },
  methods: {
    wind() {
      clearTimeout(this.timer);
      if (this.playing && this.asked <= this.answered) {
        this.timer = setTimeout(() => { this.asked = this.answered + 1; }, this.interval_ms);
      }
    },
  },
};
</script>
"""
_LAST_REPLICATE = 99
_MOST_FRAMES = 150
_STYLE = """
.v-navigation-drawer .v-input__slider .v-label { width: 140px; font-size: 14px; }
.v-navigation-drawer .v-input__slider { margin-top: 0; }
.v-navigation-drawer .v-slider__thumb-label-container { display: block !important; }
.v-navigation-drawer .v-slider__thumb-label {
  transform: translate(-50%, 4px) !important; background: none !important; color: inherit; font-size: 14px;
}
.v-navigation-drawer .v-slider__thumb-label > * { transform: none !important; }
.planning { position: fixed !important; bottom: 8px; left: 50%; transform: translateX(-50%); z-index: 300; }
.buttons { position: sticky; top: -12px; z-index: 2; padding: 8px 0; background: white !important; }
.buttons .v-btn { min-width: 84px !important; }
.day { font-size: 18px; line-height: 36px; white-space: nowrap; }
.result { font-size: 22px; font-weight: 600; line-height: 1.3; }
.pair > * { width: 50% !important; max-height: 420px; object-fit: contain; }
.key, .numbers { font-size: 13px; }
.key span { display: inline-block; margin-right: 10px; }
.key i { display: inline-block; width: 11px; height: 11px; margin-right: 4px; }
.numbers table { width: 100%; border-spacing: 0; font-variant-numeric: tabular-nums; }
.numbers th, .numbers td { padding: 1px 6px; text-align: right; border-bottom: 1px solid #EEEEEE; }
.numbers th:first-child, .numbers .side { text-align: left; }
.numbers tbody th { font-weight: normal; }
.numbers .first { border-left: 2px solid #BBBBBB; }
.regions thead { position: sticky; top: 40px; background: white; }
.regions td { width: 7%; background: linear-gradient(to left, var(--bar) var(--share), transparent 0); }
"""


class Clock(ipyvuetify.VuetifyTemplate):  # type: ignore[misc]
    """A timer in the browser. While `playing`, it adds 1 to `asked` an interval after `answered` has caught up."""

    template = traitlets.Unicode(_CLOCK).tag(sync=True)
    playing = traitlets.Bool(False).tag(sync=True)
    interval_ms = traitlets.Int(0).tag(sync=True)
    asked = traitlets.Int(0).tag(sync=True)
    answered = traitlets.Int(0).tag(sync=True)


@dataclass(frozen=True)
class Player:
    """All that a page shows. A click or a frame replaces it whole."""

    runs: SideBySide
    day: int = 0
    playing: bool = False
    answered: int = 0
    """The number of the clock's latest request."""
    problem: str | None = None
    """Why the latest settings could not be run. It is shown in place of the runs."""

    @property
    def can_advance(self) -> bool:
        """Whether there is a later day to show."""
        return self.day < self.runs.last_day and not self.problem

    def advanced(self, days: int) -> Self:
        """Return the player some days later. It stops at the horizon."""
        day = min(self.day + days, self.runs.last_day)
        return replace(self, day=day, playing=self.playing and day < self.runs.last_day)

    def answering(self, request: int, days: int) -> Self:
        """Return the player after the clock's request for a frame. One that comes after a Pause moves nothing."""
        return replace(self.advanced(days if self.playing else 0), answered=request)


@solara.component  # type: ignore[untyped-decorator]
def Page() -> None:
    """Show the whole page. Each open browser tab has its own."""
    opening = SideBySide.opening
    player, settings = solara.use_reactive(Player(opening)), solara.use_reactive(opening.settings)
    interval_ms = solara.use_reactive(100)
    days_per_frame = solara.use_reactive(math.ceil(opening.last_day / _MOST_FRAMES))
    notice = solara.use_memo(lambda: ipyvuetify.Alert(type="info", value=False, class_="planning"), [])
    solara.Title(f"doseplan: {opening.live.scenario.name}")
    solara.Style(_STYLE)
    with solara.Sidebar():
        Controls(opening.live, settings, interval_ms, days_per_frame)
    shown = player.value
    with solara.Column(gap="8px", style={"padding": "0 12px 64px"}):
        Buttons(player, lambda: player.set(_reset(player.peek(), settings.peek(), notice)))
        if shown.problem:
            solara.Text(f"This cannot be shown: {shown.problem}", classes=["status"], style={"color": "#D55E00"})
        else:
            Day(shown.runs, shown.day)
        solara.Div(children=[notice])
        Clock.element(
            playing=shown.playing,
            interval_ms=interval_ms.value,
            answered=shown.answered,
            on_asked=lambda request: player.set(player.peek().answering(request, days_per_frame.peek())),
        )


def _reset(player: Player, settings: dict[str, Any], notice: Any) -> Player:
    """Return the player on day 0, with new runs if the settings have changed."""

    def announce(text: str) -> None:
        # Solara draws nothing until the click has been handled, but a change to a widget reaches the browser at once.
        notice.children, notice.value = [text], True

    rewound = Player(player.runs, answered=player.answered)
    if settings == player.runs.settings:
        return rewound
    try:
        return replace(rewound, runs=side_by_side(player.runs.live, settings, announce))
    except DoseplanError as error:
        return replace(rewound, problem=str(error))
    finally:
        notice.value = False


@solara.component  # type: ignore[untyped-decorator]
def Buttons(player: Any, reset: Callable[[], None]) -> None:
    """Show the buttons and the day, which stay in view. `player` is the page's reactive `Player`."""
    shown: Player = player.value

    def button(label: str, change: Callable[[Player], Player]) -> None:
        solara.Button(label, lambda: player.set(change(player.peek())), color="primary", disabled=not shown.can_advance)

    with solara.Row(classes=["buttons"]):
        solara.Button("Reset", reset, color="primary")
        button(
            "Pause" if shown.playing else "Play", lambda now: replace(now, playing=now.can_advance and not now.playing)
        )
        button("Step", lambda now: now.advanced(1))
        button("End", lambda now: now.advanced(now.runs.last_day))
        solara.Text(f"Day {shown.day} of {shown.runs.last_day}", classes=["day"])


@solara.component  # type: ignore[untyped-decorator]
def Day(runs: SideBySide, day: int) -> None:
    """Show the words, pictures and tables of one day.

    The words use `solara.Text`, which shows a user's names as they are. Markdown could read them as markup.
    """
    treatments = list(runs.live.scenario.treatments)
    treatment = solara.use_reactive(next(iter(treatments), None))
    with solara.Column(gap="0", classes=["status"]):
        solara.Text(status.result(runs, day), classes=["result"])
        for line in status.lines(runs, day):
            solara.Text(line)
    _pair(pictures.NETWORKS, runs, day)
    if treatments:
        solara.HTML(unsafe_innerHTML=tables.key(runs), classes=["key"])
    _pair(pictures.CHARTS, runs, day)
    if treatments:
        solara.HTML(unsafe_innerHTML=tables.ledger(runs, day), classes=["numbers", "ledger"])
    if len(treatments) > 1:
        solara.Select("Doses in the table of regions", treatments, treatment)
    solara.HTML(unsafe_innerHTML=tables.regions(runs, day, treatment.value), classes=["numbers", "regions"])


def _pair(drawings: tuple[pictures.Drawing, ...], runs: SideBySide, day: int) -> None:
    with solara.Row(gap="0", classes=["pair"]):
        for draw in drawings:
            solara.Image(pictures.png(draw, runs, day))


@solara.component  # type: ignore[untyped-decorator]
def Controls(live: LiveExperiment, settings: Any, interval_ms: Any, days_per_frame: Any) -> None:
    """Show the controls of the runs and of the speed. All arguments but the first are reactive."""

    def bound(name: str) -> dict[str, Any]:
        return {"value": settings.value[name], "on_value": lambda value: settings.set(settings.peek() | {name: value})}

    with solara.Card("Settings", "They take effect at Reset."):
        for side in ("left", "right"):
            solara.Select(f"{side.capitalize()} policy", list(live.experiment.policies), **bound(side))
        for name, slider in (live.supplies | live.behaviours).items():
            solara.SliderFloat(slider.label, min=slider.least, max=slider.most, step=slider.step, **bound(name))
        solara.SliderInt("Replicate (luck)", max=_LAST_REPLICATE, **bound("replicate"))
    with solara.Card("Speed"):
        solara.SliderInt("Play interval (ms)", interval_ms, min=0, max=500, step=10)
        solara.SliderInt("Days per frame", days_per_frame, min=1, max=max(28, days_per_frame.peek()))
