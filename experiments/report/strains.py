"""The section of a report that gives the cases by strain."""

from collections.abc import Iterator

from doseplan.experiments.report.content import Section, Table
from doseplan.experiments.report.wording import amount
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.messages import say


def strain_section(results: StoredRun) -> Iterator[Section]:
    """Yield each policy's cases of each strain, if there are several and the study has integrated its policies."""
    strains = list(results.scenario.strains)
    if len(strains) > 1 and "deterministic" in results:
        totals = results["deterministic"].select("policy", *(f"cases_{name}" for name in strains))
        table = Table([say("policy"), *strains], [[policy, *map(amount, cases)] for policy, *cases in totals.rows()])
        text = say("The cases of each strain, by the equations. deterministic.csv also has infections and deaths.")
        yield Section(say("By strain"), text, table)
