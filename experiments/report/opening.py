"""The opening of a report, which words a `Decision`. It takes no figure from anywhere else."""

from collections.abc import Iterator, Mapping
from typing import Any

from doseplan.experiments.report.content import labelled
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.stakes import how_sure, in_people, saves, worse_off
from doseplan.experiments.report.wording import change, less_or_more, pct
from doseplan.experiments.store.decision import Decision, Moves, Shift, Stakes
from doseplan.messages import Note, listed, plural, say

_SMALL_GAIN_PCT = 1.0


def action_of(decision: Decision, run: ReportedRun) -> str:
    """Return what to do, in one sentence."""
    named = {"policy": decision.policy, "meaning": run.traits[decision.policy].meaning}
    return (
        say("Keep to {policy}, {meaning}.", **named)
        if decision.policy == decision.baseline
        else say("Use {policy}, {meaning}.", **named)
    )


def why(decision: Decision, run: ReportedRun) -> Iterator[str]:
    """Yield a sentence for each reason why a policy that looks better is not advised."""
    limit = pct(decision.negligible_pct)
    clauses = {
        "sees truth": say("that takes knowledge which nobody has at the time"),
        "no list": say("only a list of campaigns keeps to the teams and to whole regions"),
        "negligible": say("such a gain is within the {limit} that you count as negligible", limit=limit),
        "not shown": say("such a gain is not shown to be more than chance"),
        "untested": say("such a gain is not trusted until it has held on your own past data"),
        "outscored": say("{policy} has the higher score, which weighs any past dates too", policy=decision.policy),
        "unreliable": say("the loss at the worst of the latest past dates in your data was too large"),
        "lost": say("no such gain held at the latest past dates in your data"),
    }
    for reason in dict.fromkeys(decision.passed_over.values()):
        names = [name for name, own in decision.passed_over.items() if own == reason]
        if reason == "less simple":
            yield say("It is simpler than {policy}, and does about as well.", policy=names)
        else:
            yield plural(
                "{policies} looks better this time, but {reason}.",
                "{policies} look better this time, but {reason}.",
                len(names),
                policies=names,
                reason=clauses[reason],
            )
    if decision.policy == decision.yardstick and len(decision.standings) > 1 and not decision.passed_over:
        yield say("No other policy is shown to do better.")
    if decision.policy != decision.baseline and decision.stakes.gains[run.objective].verdict == "unresolved":
        yield say("The replay cannot tell it from {baseline}.", baseline=decision.baseline)


def reasons_of(decision: Decision, run: ReportedRun, no_record: Note | None) -> list[tuple[str, str]]:
    """Return the paragraphs that follow the action. `no_record` says why a folder has none."""
    stakes, is_kept = decision.stakes, decision.policy == decision.baseline
    if not stakes.gains:
        return []
    sure = " ".join([*how_sure(stakes, run), *on_the_past(decision, run, no_record)])
    if is_kept:
        reasons = labelled(
            why=" ".join([*why(decision, run), *saves(stakes, run)]),
            saves=_over_no_doses(decision.over_no_doses),
            sure=sure,
            worse_off=worse_off(stakes.gainers, stakes.policy, run),
            would_change=" ".join(_would_favour_it(decision, run)),
        )
    else:
        reasons = labelled(
            why=" ".join(why(decision, run)),
            does=" ".join(_moves(decision.moves, run)),
            saves=" ".join(saves(stakes, run)),
            sure=sure,
            worse_off=worse_off(stakes.losers, stakes.against, run),
            would_change=" ".join(_would_undo_it(decision, run)),
        )
    return reasons + [(say("One dose or two"), text) for text in [" ".join(_dose_schedules(decision))] if text]


def _over_no_doses(stakes: Stakes | None) -> str:
    if not (stakes and (people := in_people(stakes))):
        return ""
    text = say("{policy} leaves about {people} than giving no doses.", policy=stakes.policy, people=people)
    direct = in_people(stakes, is_direct=True)
    return " ".join([text, say("By direct protection alone it is about {people}.", people=direct)]) if direct else text


def _moves(moves: Moves, run: ReportedRun) -> Iterator[str]:
    """Yield sentences on how the policy's doses differ from the baseline's."""
    baseline = run.baseline
    yield say("It is compared with {baseline}, {meaning}.", baseline=baseline, meaning=run.traits[baseline].meaning)
    if moves == Moves():
        yield say("It sends much the same doses to the same places.")
    if moves.first_favours:
        yield say("It first favours {regions}.", regions=list(map(run.label, moves.first_favours)))
    yield from (_shift(each, run) for each in moves.shifts)
    if moves.is_retimed:
        yield (
            say("It changes when each region is served.")
            if len(run.scenario.regions) > 1
            else say("It changes when each group is served.")
        )
    if moves.more_doses_pct:
        yield say(
            "It sends {change} {doses}.",
            change=change(-moves.more_doses_pct, "doses", "{:.0f}%".format),
            doses=run.doses,
        )
    if shares := moves.later_doses_pct:
        yield say(
            "It uses {own:.0f}% of them as second doses, in place of {other:.0f}%.", own=shares[0], other=shares[1]
        )
    if days := moves.lockdown_days:
        yield say(
            "It has the equivalent of {own:.0f} days of full lockdown, in place of {other:.0f}.",
            own=days[0],
            other=days[1],
        )


def _shift(shift: Shift, run: ReportedRun) -> str:
    is_region = shift.axis == "region"
    names = list(map(run.label, shift.to)) if is_region else list(shift.to)
    to = listed(names) if is_region else plural("the group {names}", "the groups {names}", len(names), names=names)
    if not names:
        return say("Over the whole plan it moves {moved:.0f}% of the doses.", moved=shift.moved_pct)
    if not shift.are_all:
        return say(
            "Over the whole plan it moves {moved:.0f}% of the doses, mostly to {to}.", moved=shift.moved_pct, to=to
        )
    if shift.gets_pct is None:
        return say("Over the whole plan it moves {moved:.0f}% of the doses to {to}.", moved=shift.moved_pct, to=to)
    return say(
        "Over the whole plan it moves {moved:.0f}% of the doses to {to}, which gets {gets:.0f}% of them in all.",
        moved=shift.moved_pct,
        to=to,
        gets=shift.gets_pct,
    )


def on_the_past(decision: Decision, run: ReportedRun, no_record: Note | None) -> Iterator[str]:
    """Yield sentences on how the examined policy did on a folder's own past."""
    if not (record := decision.record):
        if run.is_of_a_folder:
            yield say(
                "{policy} has not been tried on your own past data, so this rests on the forecast alone.",
                policy=decision.examined,
            )
        if no_record:
            yield say("That is because {reason}.", reason=no_record)
        return
    yield plural(
        "Tried at one past date in your data, {date}, {policy} had {mean}.",
        "Tried at {count} past dates in your data, up to {date}, {policy} did better at {wins}, with {mean} on average "
        "and {worst} at worst.",
        record.dates,
        policy=decision.examined,
        date=record.last_date,
        wins=record.wins,
        mean=less_or_more(record.mean_gain_pct, run.objective),
        worst=change(record.worst_gain_pct, run.objective),
    )
    direct = change(record.direct_gain_pct, run.objective)
    yield say("That counts all onward transmission; direct protection alone gave {change}.", change=direct)
    if record.was_larger:
        yield say("The epidemic was different then, so do not expect as much now.")
    yield say(
        "At those dates, a region's forecast was typically off by a factor of {factor:.1f}.",
        factor=record.forecast_error_factor,
    )


def _would_undo_it(decision: Decision, run: ReportedRun) -> Iterator[str]:
    """Yield sentences on what would make the baseline the better choice."""
    judged, baseline = decision.stakes.gains[run.objective], decision.baseline
    if 0 < (judged.gain_pct or 0) < _SMALL_GAIN_PCT and decision.yardstick == baseline:
        yield say(
            "The gain is small, so keep to {baseline} if a change would cost much effort or trust.", baseline=baseline
        )
    if (days := decision.tracing_delay_days) is not None:
        yield say(
            "Slower tracing wears the gain down. Contacts are taken to be found {days:g} days after a report.",
            days=days,
        )
    if not judged.replicates:
        yield say("People may not do as planned; study=stress policies=[{policy}] tests that.", policy=decision.policy)
    elif (expected := judged.expected_gain_pct or 0) < 0 < judged.gain:
        yield say(
            "It gains by coping better with what cannot be foreseen. If all went as expected, it would have {change} "
            "than {baseline}.",
            change=less_or_more(expected, run.objective),
            baseline=baseline,
        )
    elif not run.is_of_a_folder:
        yield say("Inputs that are wrong could erase the gain, and study=breakeven finds how wrong they must be.")
    if run.is_of_a_folder:
        yield say("Late or wrong reports could erase the gain, and new ones move the advice, so run this each week.")


def _would_favour_it(decision: Decision, run: ReportedRun) -> Iterator[str]:
    """Yield sentences on what would make the examined policy the better choice."""
    judged, policy = decision.stakes.gains[run.objective], decision.examined
    if judged.verdict == "unresolved" and judged.gain > 0 and judged.replicates_needed:
        yield say(
            "About {runs:,} replicates would show whether the gain of {policy} is real.",
            runs=judged.replicates_needed,
            policy=policy,
        )
    elif judged.gain <= 0 < (expected := judged.expected_gain_pct or 0):
        yield say(
            "If all went as planned, {policy} would have {change}.",
            policy=policy,
            change=less_or_more(expected, run.objective),
        )
    elif not run.is_of_a_folder:
        yield say("Other inputs could favour another policy, and study=robustness tries them.")
    if run.is_of_a_folder:
        yield say("New reports may show a gain that lasts, so run this again each week.")


def _dose_schedules(decision: Decision) -> Iterator[str]:
    """Yield a sentence for each comparison between the schedules of second doses."""
    own = (each for each in decision.dose_schedules if each.policy == decision.dose_schedules[0].policy)
    is_clear = all(each.gains[each.metric].verdict in (None, "better") for each in own)
    for stakes in decision.dose_schedules:
        judged = stakes.gains[stakes.metric]
        values = {
            "policy": stakes.policy,
            "against": stakes.against,
            "change": less_or_more(judged.gain_pct or 0, stakes.metric),
        }
        if stakes is decision.dose_schedules[0] and is_clear:
            yield say("Of the schedules, {policy} comes first.", policy=stakes.policy)
        elif stakes is decision.dose_schedules[0]:
            yield say("Where the replay cannot tell, the equations put {policy} first.", policy=stakes.policy)
        if judged.verdict in (None, "better", "worse"):
            yield say("{policy} has {change} than {against}.", **values)
        else:
            yield say("{policy} has {change} than {against}, which is too close to call.", **values)


def ledger_sentences(ledger: Mapping[str, Any], horizon_days: float) -> str:
    """Return what has arrived, what was sent, what is in stock and what is to come, from the row of ledger.csv."""
    values = {**ledger, "days": horizon_days, "difference": change(-ledger["correction"], "doses", "{:,}".format)}
    if ledger["correction"]:
        before = say(
            "Before {date}, {arrived:,} doses arrived and {sent:,} were sent. You count {stock:,} in stock, which is "
            "{difference} than that leaves.",
            **values,
        )
    elif ledger["arrived"]:
        before = say(
            "Before {date}, {arrived:,} doses arrived and {sent:,} were sent, so {stock:,} are in stock.", **values
        )
    else:
        before = say("No doses arrived or were sent before {date}, so none are in stock.", **values)
    if ledger["after_horizon"]:
        ahead = say(
            "In the {days:g} days planned {to_come:,} doses are to come, and {after_horizon:,} after those.", **values
        )
    else:
        ahead = say("In the {days:g} days planned {to_come:,} doses are to come.", **values)
    return f"{before} {ahead}"
