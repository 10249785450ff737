"""What a list averts, with its range over the ensemble, and the functions that plan and score a list from Python."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from doseplan.control.campaigns.best import BestList
from doseplan.control.campaigns.effects import Effects
from doseplan.control.campaigns.lists import CampaignList, OwnList, effects_in
from doseplan.control.campaigns.operations import Calendar
from doseplan.control.rules import NoTreatment
from doseplan.errors import InputError, SolveError
from doseplan.messages import say
from doseplan.model.equations import Scenario
from doseplan.scenario.products import Treatment
from doseplan.scenario.schema import Floats
from doseplan.simulate.integrate import integrate
from doseplan.supply.campaigns import Campaign

Lots = Mapping[int | str | datetime.date, float]

_RELATIVE_TOLERANCE, _SHARE_OF_ALL = 0.03, 1e-5
"""How far a list's gain may be from the integrated one: as a share of that, plus a share of the harm without doses."""


@dataclass(frozen=True)
class CampaignScore:
    """What a list of campaigns averts within the horizon, against no vaccine, if all goes as planned.

    The figures are of the scenario's objective, and count all people, reported or not.

    Attributes:
        campaigns: The campaigns, as in `CampaignList`.
        averted: The mean over the forecast's ensemble.
        averted_p05: The 5th percentile over its members.
        averted_p95: The 95th.
        direct: What is averted by direct protection alone, or by the least onward share that the ensemble has.
        means: The mean that is averted of the objective, of cases, deaths and infections, and of any strains' cases.
        by_region: The mean of the objective in each region, with shape (region,).
        members: What is averted of the objective in each member and region, with shape (member, region).

    Example:
        >>> import doseplan
        >>> scenario = doseplan.Scenario(
        ...     horizon_days=42,
        ...     regions={"port": {"population": 50_000, "infectious": 100}, "city": {"population": 200_000}},
        ...     disease={"r0": 1.5, "infectious_days": 5},
        ...     vaccine={"efficacy": 0.8, "deliveries": {7: 45_000}},
        ...     campaigns=True,
        ... )
        >>> score = doseplan.score_campaigns(scenario, ["port"])
        >>> score.averted > 0, score.means["deaths"]
        (True, 0.0)
    """

    campaigns: tuple[Campaign, ...]
    averted: float
    averted_p05: float
    averted_p95: float
    direct: float
    means: dict[str, float]
    by_region: Floats = field(repr=False)
    members: Floats = field(repr=False)


def scores_of(effects: Effects, lists: Sequence[Sequence[Campaign]]) -> list[CampaignScore]:
    """Return the score of each list."""
    found = []
    for campaigns, averted in zip(lists, effects.averted(lists), strict=True):
        means, members = np.einsum("s,smwr->mr", effects.weights, averted), effects.in_members(averted[:, 0])
        low, high = np.percentile(members.sum(axis=1), [5, 95]).tolist()
        totals = dict(zip(effects.metrics, means.sum(axis=1).tolist(), strict=True))
        direct, mean = float(averted[0, 0].sum()), totals[effects.metrics[0]]
        found.append(CampaignScore(tuple(campaigns), mean, low, high, direct, totals, means[0], members))
    return found


def verify(effects: Effects, lists: Sequence[tuple[Sequence[Campaign], float]]) -> None:
    """Raise `SolveError` if a list breaks a limit, or if the gain beside it, by SciPy, is not the one found here."""
    found = effects.averted([campaigns for campaigns, _ in lists], [effects.equations.onward_share])
    for (campaigns, gain), own in zip(lists, found[:, 0, 0].sum(axis=(1, 2)), strict=True):
        calendar = Calendar(effects.operations)
        for each in campaigns:
            if not each.is_fixed:
                calendar.book(each)
        if calendar.broken:
            raise SolveError(say("a list of campaigns breaks {broken}", broken=calendar.broken))
        if abs(own - gain) > _RELATIVE_TOLERANCE * abs(gain) + _SHARE_OF_ALL * abs(effects.undosed[0].sum()):
            raise SolveError(
                say(
                    "a list of campaigns was found to avert {own:,.4g}, but by integration it is {gain:,.4g}",
                    own=own,
                    gain=gain,
                )
            )


def plan_campaigns(scenario: Scenario) -> CampaignList:
    """Return the list of campaigns that averts most, on average over the scenario's ensemble.

    It is chosen by integer programming, and its gain is confirmed by integration. docs/reference/campaigns.md has more.

    Args:
        scenario: A scenario with `campaigns`.

    Returns:
        The list, which is a policy.

    Raises:
        InputError: If the scenario has no `campaigns`, or those that are fixed or included do not fit.
        SolveError: If the solver fails.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.Scenario(
        ...     horizon_days=42,
        ...     regions={"port": {"population": 50_000, "infectious": 100}, "city": {"population": 200_000}},
        ...     disease={"r0": 1.5, "infectious_days": 5},
        ...     vaccine={"efficacy": 0.8, "deliveries": {7: 44_500}},
        ...     campaigns={"coverage": 0.8, "wastage": 0.1, "days": 5},
        ... )
        >>> [(each.region, each.first_day, each.doses) for each in doseplan.plan_campaigns(scenario).campaigns]
        [('port', 7, 44445)]
    """
    best = BestList().list_for(scenario)
    without, own = (integrate(scenario, each).totals[scenario.objective] for each in (NoTreatment(), best))
    verify(effects_in(scenario), [(best.campaigns, without - own)])
    return best


def score_campaigns(
    scenario: Scenario,
    regions: Sequence[str] | CampaignList,
    *,
    ages: str | Mapping[str, str] | None = None,
    lots: Lots | None = None,
) -> CampaignScore:
    """Schedule some regions' campaigns in their order, and return what they avert.

    Calls with the same scenario object share its forecast, so all but the first take a second or so.

    Args:
        scenario: A scenario with `campaigns`.
        regions: The regions to serve, after those that are fixed or included. One that is named twice gets its second
            round, and one that does not fit is left out. A `CampaignList` is scored as it is, unless there are `lots`.
        ages: The name of the age range, for all the regions or by region. By default it is the first.
        lots: Doses by day or date, in place of the scenario's lots and stock.

    Returns:
        The campaigns with their dates, and what they avert against no vaccine.

    Raises:
        InputError: If a name is unknown, a region is excluded, or the fixed and included campaigns do not fit.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.Scenario(
        ...     horizon_days=42,
        ...     regions={"port": {"population": 50_000, "infectious": 100}, "city": {"population": 200_000}},
        ...     disease={"r0": 1.5, "infectious_days": 5},
        ...     vaccine={"efficacy": 0.8, "deliveries": {7: 45_000}},
        ...     campaigns=True,
        ... )
        >>> late = doseplan.score_campaigns(scenario, ["port"], lots={21: 45_000})
        >>> late.campaigns[0].first_day, late.averted < doseplan.score_campaigns(scenario, ["port"]).averted
        (21, True)
    """
    effects = effects_in(scenario)
    operations = effects.operations
    if isinstance(regions, str):
        raise InputError(say("regions: must be a list, as in ['{regions}']", regions=regions))
    if lots is not None:
        by_day = scenario.by_day(Treatment.parse({"deliveries": lots}).deliveries, "lots")
        operations = operations.with_lots({day + operations.needs.vaccine.lead_days: by_day[day] for day in by_day})
    if isinstance(regions, CampaignList):
        if lots is None:
            return scores_of(effects, [regions.campaigns])[0]
        own = sorted((each for each in regions.campaigns if not each.is_fixed), key=lambda each: each.is_partial)
        regions, ages = [each.region for each in own], ages or {each.region: each.ages for each in own}
    return scores_of(effects, [OwnList(tuple(regions), ages).choose(effects, operations).campaigns])[0]
