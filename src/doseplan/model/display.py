"""How a scenario shows itself in a notebook."""

from typing import TYPE_CHECKING

import numpy as np

from doseplan.scenario.calendar import day_edges
from doseplan.scenario.description import Description
from doseplan.scenario.schema import Floats
from doseplan.supply.deliveries import Supply

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 15


def summary(scenario: Description, people: Floats, infected: Floats, supply: Supply) -> str:
    """Return a scenario in a few lines. `people` and those `infected` on day 0 have the shape (region,)."""
    groups = f" and {len(scenario.groups)} groups" if len(scenario.groups) > 1 else ""
    disease = scenario.pathogen or ("a declared model" if scenario.model else "the SEIRS model")
    totals = zip(scenario.treatments, _supplied_so_far(scenario, supply)[-1], strict=True)
    doses = ", ".join(f"{total:,.0f} doses of {name}" for name, total in totals if total)
    return (
        f"Scenario '{scenario.name}': {people.sum():,.0f} people in {len(people)} region{'s' * (len(people) > 1)}"
        f"{groups}.\nIt follows {disease} from {infected.sum():,.0f} infected, for {scenario.horizon_days:.0f} days.\n"
        f"It has {doses or 'no doses'}, and its objective is {scenario.objective}."
    )


def start_and_supply(scenario: Description, people: Floats, infected: Floats, supply: Supply) -> "Figure":
    """Draw the regions with most infected per head on day 0, and the doses supplied so far."""
    from doseplan import style

    names, per_100k = [region.label or name for name, region in scenario.regions.items()], 1e5 * infected / people
    shown = np.argsort(-per_100k, kind="stable")[:_MOST_BARS]
    figure, (start, doses) = style.panels(1, 2)
    start.barh(range(len(shown)), per_100k[shown], tick_label=[style.short(names[each], 24) for each in shown])
    start.set(title="Infected on day 0", xlabel="per 100,000 people", ylim=(len(shown) - 0.4, -0.6))
    for name, own in zip(scenario.treatments, _supplied_so_far(scenario, supply).T, strict=True):
        if own.any():
            doses.plot(day_edges(scenario.horizon_days), own, label=f" {name}")
            doses.legend()
    doses.set(title="Doses supplied so far", xlabel="day", ylim=(0, None))
    style.shorten_large_numbers(doses)
    return figure


def _supplied_so_far(scenario: Description, supply: Supply) -> Floats:
    """Return the doses that have been supplied by each day, with shape (day, treatment)."""
    so_far: Floats = np.vstack([supply.stockpile, supply.all_doses(day_edges(scenario.horizon_days))]).cumsum(axis=0)
    return so_far
