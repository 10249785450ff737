"""What is at stake between two choices, in words: how many people one of them saves, and who it leaves worse off."""

from collections.abc import Iterator, Sequence
from functools import partial

from doseplan.experiments.analysis.tables import ROUNDING_PCT
from doseplan.experiments.report.forecast import counted
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import about, change, change_span, less_or_more, words
from doseplan.experiments.store.decision import Losses, Stakes
from doseplan.messages import listed, plural, say
from doseplan.model.outcomes import SPENDING
from doseplan.scenario.burden import TOTAL_COSTS

_MOST_NAMED = 3
_NEARLY_ALL_REPORTED = 1.05
"""With up to so many people to each report, all count as reported."""


def in_people(stakes: Stakes, is_direct: bool = False) -> str:
    """Return the gains in health, as in "120 fewer cases and 3 more deaths", or "" if there is no difference."""
    gains = {metric: each.direct_gain if is_direct else each.gain for metric, each in stakes.gains.items()}
    return listed(
        [
            less_or_more(gain, name, about)
            for name, gain in gains.items()
            if gain and name not in (*TOTAL_COSTS, SPENDING)
        ]
    )


def saves(stakes: Stakes, run: ReportedRun) -> Iterator[str]:
    """Yield sentences on what the one choice saves, or loses, against the other."""
    if not (judged := stakes.gains.get(stakes.metric)):
        return
    names = {"policy": stakes.policy, "against": stakes.against}
    if not (people := in_people(stakes)):
        yield say("As many people fall ill and die under {policy} as under {against}.", **names)
    else:
        yield say(
            "In {days:.0f} days, {policy} leaves about {people} than {against}.",
            days=stakes.horizon_days,
            people=people,
            **names,
        )
    if judged.gain and judged.gain_pct and stakes.metric in TOTAL_COSTS:
        yield from _in_money(stakes, run)
    elif judged.gain and judged.gain_pct:
        found = less_or_more(judged.gain_pct, stakes.metric)
        yield say("That is {change}, out of about {total}.", change=found, total=about(judged.out_of))
    if people and (direct := in_people(stakes, is_direct=True)):
        yield say(
            "By direct protection alone, with no onward transmission and everyone doing as planned, it is about "
            "{people}.",
            people=direct,
        )
    yield from all_people_counted(stakes, run)
    if stakes.people_per_report and stakes.people_per_report <= _NEARLY_ALL_REPORTED:
        yield say("All {outcome} are taken to be reported.", outcome=counted(run))


def all_people_counted(stakes: Stakes, run: ReportedRun) -> Iterator[str]:
    """Yield a sentence that tells the figures from the reports, if only a part of the cases is reported."""
    if (people := stakes.people_per_report or 1) > _NEARLY_ALL_REPORTED:
        yield say(
            "These figures count all people, reported or not; about one in {people} {outcome} is taken to be reported.",
            people=about(people),
            outcome=counted(run),
        )


def _in_money(stakes: Stakes, run: ReportedRun) -> Iterator[str]:
    judged, money = stakes.gains[stakes.metric], partial(run.money, show=about)
    yield say(
        "It has {change}, or {money}. That is not money paid: it counts illness and deaths at their value in money.",
        change=less_or_more(judged.gain_pct or 0, stakes.metric),
        money=money(abs(judged.gain)),
    )
    if paid := stakes.gains.get(SPENDING):
        gain = 0 if paid.gain_pct and abs(paid.gain_pct) < ROUNDING_PCT else paid.gain
        yield say("What is paid for doses and care is {change}.", change=change(gain, SPENDING, money))


def how_sure(stakes: Stakes, run: ReportedRun) -> Iterator[str]:
    """Yield sentences on the range of the gain over the simulated epidemics, and then on the error of its mean."""
    if not (judged := stakes.gains.get(stakes.metric)):
        return
    if not judged.replicates:
        yield say("These figures are by the equations, in which everyone does as planned.")
        return
    metric = words(stakes.metric)
    if judged.range_pct and judged.replicates > 1:
        found = change_span(*judged.range_pct, stakes.metric, lambda each: f"{about(each)}%")
        yield say(
            "Nine in ten simulated epidemics had {span} {metric} under {policy}.",
            span=found,
            metric=metric,
            policy=stakes.policy,
        )
    yield say("It did better in {wins:,} of {runs:,}.", wins=judged.wins, runs=judged.replicates)
    if judged.interval_pct:
        yield say(
            "The {level:g}% interval of the mean is {span}, if the assumptions hold.",
            span=change_span(*judged.interval_pct, stakes.metric),
            level=judged.confidence_pct,
        )


def worse_off(found: Sequence[Losses], than: str, run: ReportedRun) -> str:
    """Return sentences on the regions and groups that do worse `than` under another choice."""
    sentences = []
    for each in found:
        is_region = each.axis == "region"
        named = [(run.label(name) if is_region else name, about(loss)) for name, loss in each.losses.items()]
        most = [say("{name} (about {loss} more)", name=name, loss=loss) for name, loss in named[:_MOST_NAMED]]
        values = {"metric": words(each.metric), "other": than, "all": each.out_of, "most": most}
        values["places"] = say("regions") if is_region else say("groups")
        if each.count > _MOST_NAMED:
            text = say(
                "{count} of the {all} {places} have more {metric} than under {other}, led by {most}.",
                count=each.count,
                **values,
            )
        elif each.count:
            text = plural(
                "{count} of the {all} {places} has more {metric} than under {other}: {most}.",
                "{count} of the {all} {places} have more {metric} than under {other}: {most}.",
                each.count,
                **values,
            )
        else:
            text = say("None of the {places} is shown to have more {metric} than under {other}.", **values)
        sentences.append(text)
    return " ".join(sentences)
