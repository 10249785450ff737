"""The recommendation that a run's tables lead to, and the words for it."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from doseplan.experiments.analysis.recommendation import PLAN, Candidate, kind_of, ranked, records_in
from doseplan.experiments.report.content import Section, Subject, Table
from doseplan.experiments.report.wording import amount, change, less_or_more, words
from doseplan.experiments.store.stored_run import StoredRun

_RESTATED = ("cases_averted", "multiple_of_pro_rata", "extra_doses")
_FOR_THE_BASELINE = {
    "negligible": ("the simple rule, as {} gains no more than is negligible", "Such a gain is negligible."),
    "lost": ("the simple rule, as no gain survived in the past", "No gain survived on your own past data."),
    "unreliable": (
        "the simple rule, as no gain holds both at its worst past date and this time",
        "No gain holds both this time and at its worst past date.",
    ),
    "untested": (
        "until a backtest shows that such gains survive",
        "A forecast gain is not trusted until it has held on your own past data.",
    ),
    "not shown": ("the simple rule, as no gain is shown", "So no gain is shown."),
}
"""Each reason to recommend the baseline, as a clause of the verdict and as a sentence of the report's opening."""


def recommendation_of(results: StoredRun) -> pl.DataFrame | None:
    """Return `ranked` for a run that compares policies with a baseline, and None for any other."""
    experiment = results.manifest.get("experiment")
    if not experiment or not ("comparison" in results or "backtest" in results):
        return None
    setup, objective = experiment["setup"], experiment["scenario"]["objective"]
    kinds: Mapping[str, Any] = {name: name for name in setup.get("candidates") or ()} | experiment["policies"]
    records = records_in(next((results[each] for each in ("backtest", "records", "record") if each in results), None))
    forecasts: dict[str, tuple[float | None, bool]] = dict.fromkeys(records, (None, True))
    if "gains" in results:
        forecasts |= {name: (gain or 0.0, True) for name, gain in results["gains"].select("policy", "gain_pct").rows()}
    for row in results["comparison"].filter(metric=objective).to_dicts() if "comparison" in results else ():
        gain = row["deterministic_gain_pct"] if row["verdict"] is None else row["gain_pct"]
        forecasts[row["policy"]] = gain or 0.0, row["verdict"] in (None, "better")
    candidates = [
        Candidate(name, kind_of(kinds[name]), records.get(name, ()), *forecast)
        for name, forecast in forecasts.items()
        if name in kinds and name != setup["baseline"] and not _sees_truth(kinds[name])
    ]
    return ranked(candidates, setup["baseline"], setup["negligible_pct"], "country" in results.manifest)


def _sees_truth(description: Any) -> bool:
    return description == "hindsight" or (
        isinstance(description, dict) and str(description.get("code")).endswith("Hindsight")
    )


def recommendation_sentence(results: StoredRun, subject: Subject) -> str:
    """Return the recommendation with its reason. The run must have the table `recommendation`."""
    table, baseline = results["recommendation"], subject.baseline
    chosen, best = table.row(0, named=True), table.sort("score_pct", descending=True).row(0, named=True)
    name = chosen["policy"]
    if name != baseline:
        reasons = []
        if dates := chosen["past_dates"]:
            mean, worst = (less_or_more(chosen[f"{key}_gain_pct"], subject.objective) for key in ("past", "worst_past"))
            several = f"At {dates} past dates it realised {mean} than {baseline} on average, and at worst {worst}."
            reasons.append(several if dates > 1 else f"At the one past date it realised {mean} than {baseline}.")
        elif "country" in results.manifest:
            reasons.append("It has no record here yet, so this rests on the forecast alone.")
        if best["policy"] != name:
            reasons.append(f"{best['policy']} does about as well, but is less simple.")
        return " ".join([f"Recommendation: {name}.", *reasons, *restated(_gains_of(results, name), baseline)])
    clause, _ = _FOR_THE_BASELINE[_baseline_reason(results, subject)]
    return f"Recommendation: {baseline}, {clause.format(best['policy'])}."


def why_the_baseline(results: StoredRun, subject: Subject) -> str:
    """Return the reason to keep to the baseline, to follow a sentence on what the best alternative gains."""
    return _FOR_THE_BASELINE[_baseline_reason(results, subject)][1]


def _baseline_reason(results: StoredRun, subject: Subject) -> str:
    """Return the key in `_FOR_THE_BASELINE` of the reason why the baseline is recommended."""
    others = results["recommendation"].filter(pl.col("policy") != subject.baseline)
    if (others["score_pct"] > 0).any():
        return "negligible"
    if others["past_dates"].sum():
        return "unreliable" if (others["past_gain_pct"] > 0).any() else "lost"
    is_untested = "country" in results.manifest and any(
        gain > 0 and kind_of(subject.kinds.get(each, each)) >= PLAN
        for each, gain in others.select("policy", "forecast_gain_pct").rows()
    )
    return "untested" if is_untested else "not shown"


def restated(gain: Mapping[str, Any], baseline: str) -> Iterator[str]:
    """Yield a sentence that gives a gain in the three ways of `Equivalents`, if it has them."""
    if gain.get("multiple_of_pro_rata") is None:
        return
    cases, doses = gain["cases_averted"], gain["extra_doses"]
    match = (
        "pro rata could not match it with seven times the doses"
        if doses is None
        else f"pro rata would match it with {amount(abs(doses))} {'more' if doses >= 0 else 'fewer'} doses"
    )
    yield (
        f"{gain['when']} it has {amount(abs(cases))} {'fewer' if cases >= 0 else 'more'} cases than {baseline}, and "
        f"averts {gain['multiple_of_pro_rata']:.2f} times what pro rata does; {match}."
    )


def recommendation_section(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield the table of all the candidates, with the evidence on each."""
    if "recommendation" not in results or len(results["recommendation"]) < 2:
        return
    rows = []
    for row in results["recommendation"].filter(pl.col("policy") != subject.baseline).to_dicts():
        gain = _gains_of(results, row["policy"])
        multiple = gain.get("multiple_of_pro_rata")
        rows.append(
            [
                row["policy"] + (" (recommended)" if row["recommended"] else ""),
                *(
                    change(row[f"{key}_pct"], subject.objective)
                    for key in ("score", "forecast_gain", "past_gain", "worst_past_gain")
                ),
                change(gain.get("cases_averted"), "cases", amount),
                "n/a" if multiple is None else f"{multiple:.2f}",
                change(gain.get("extra_doses") and -gain["extra_doses"], "doses", amount),
            ]
        )
    headings = [
        "policy",
        "score",
        "this time",
        "past, mean",
        "past, worst",
        "cases",
        "times pro rata",
        "doses for pro rata to match",
    ]
    shown = [column for column in range(len(headings)) if any(row[column] != "n/a" for row in rows)]
    text = (
        f"The change in {words(subject.objective)} from {subject.baseline}. A score is the mean of a policy's past "
        "gains, its worst past gain, and its gain this time, which is that of the replay if it was replayed. The "
        "simplest policy within a tenth of the best score is recommended."
    )
    if restated_as := _gains_of(results, results["recommendation"]["policy"][-1]).get("when"):
        text += f" The columns from 'cases' on are {restated_as.lower()}, and are not from the replay."
    table = Table([headings[column] for column in shown], [[row[column] for column in shown] for row in rows])
    yield Section("All the candidates", text, table)


def _gains_of(results: StoredRun, policy: str) -> dict[str, Any]:
    """Return a policy's restated gain: the mean over a backtest's dates, or else that by the equations."""
    table, when = ("backtest", "At an average date") if "backtest" in results else ("gains", "By the equations")
    if table not in results or _RESTATED[0] not in results[table].columns:
        return {}
    # A date at which pro rata could not match the gain leaves no mean.
    means = (pl.when(pl.col(each).is_not_null().all()).then(pl.mean(each)).alias(each) for each in _RESTATED)
    return results[table].filter(policy=policy).select(means).row(0, named=True) | {"when": when}
