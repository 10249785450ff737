"""The analyses of Castonguay et al. (2020, 2023), in the papers' units: months, and per head of one jurisdiction."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from doseplan import style
from doseplan.control.collocation.search import plan_by_collocation
from doseplan.control.progress import Progress
from doseplan.control.rules import NoTreatment, ProRata
from doseplan.control.settings import Planner, Solver
from doseplan.control.starts import regional_starts
from doseplan.control.verification import Verified
from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.analysis.tables import frame, grid
from doseplan.experiments.papers.castonguay_claims import PROBLEM, WORLD, claims_of, extrapolations
from doseplan.experiments.papers.claims import paper_report, write_tables
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, pct
from doseplan.experiments.run.context import StudyContext
from doseplan.model.equations import equations_of
from doseplan.model.natural_history import INFECTIOUS
from doseplan.presets import two_jurisdictions
from doseplan.presets.two_jurisdictions import MONTH_DAYS, PEOPLE_PER_JURISDICTION
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Policy

_TREATMENTS = ("vaccine", "drug")
_SUPPLIES = (0.05, 0.10, 0.15)
_WORLDS = list(itertools.product(("permanent", "six_months"), ("compliant", "noncompliant")))
"""The papers' four worlds, as (how long immunity lasts, whether people comply with limits on travel)."""
_SWEEPS = {"workability": [10.0**power for power in range(1, 10)], "efficacy": [0.55, 0.65, 0.75, 0.85, 0.95]}
_PROBLEM_KEYS = 5
"""How many of the first fields of `_Problem` label a table row. The others vary only in the sweeps."""
_COARSE_INTERVAL_DAYS = 4.0
_J2_FIRST = "optimal from j2 first"
_BASE = [("vaccine", "base"), ("drug", "base")]
_VARIANTS = [("vaccine", "case_fatality"), ("vaccine", "contact")]
_ROBUSTNESS = "Each plan in each true world, in percent above that world's optimum."
_MARKERS = "osD^"
_MEASURES = {
    "deviation_variance": "variance of the deviation",
    "infected_months_pct": "infected months against ad hoc (%)",
    "workability_over_treatment": "workability / treatment cost",
}


class _Problem(NamedTuple):
    """The arguments of the preset `two_jurisdictions` for one of the papers' problems."""

    treatment: str
    variant: str
    supply: float
    immunity: str
    travel: str
    efficacy: float = 0.65
    workability: float = 1e4

    @property
    def keys(self) -> dict[str, Any]:
        return dict(list(self._asdict().items())[:_PROBLEM_KEYS])


def compute(context: StudyContext) -> None:
    """Solve and integrate every problem, and write the tables behind the papers' figures, and the claims."""
    base = [_Problem(t, "base", s, *w) for t in _TREATMENTS for s in _SUPPLIES for w in _WORLDS]
    published = base + [_Problem("vaccine", v, 0.10, *w) for v in ("case_fatality", "contact") for w in _WORLDS]
    tables = _tables(context, published, _SWEEPS)
    numbers = frame(itertools.chain(*extrapolations(tables["outcomes"]).values()))
    write_tables(context, tables | {"published": numbers, "claims": frame(claims_of(tables))})


def _tables(
    context: StudyContext, published: list[_Problem], sweeps: dict[str, list[float]]
) -> dict[str, pl.DataFrame]:
    """Return the tables of some problems by name. `sweeps` holds the values to try of each key, at supply 0.10."""
    base = [problem for problem in published if problem.variant == "base"]
    swept = {
        (problem, key, value): problem._replace(**{key: value})  # type: ignore[arg-type]
        for problem in base
        for key, values in sweeps.items()
        for value in values
        if problem.supply == 0.10
    }
    wanted = {(problem, "optimal") for problem in (*published, *swept.values())}
    wanted |= {(problem._replace(workability=1e4), "ad_hoc") for problem, _ in wanted}
    # The authors' saved solutions of these problems are a second local optimum, which serves j2 first.
    twofold = [
        each for each in base if (each.treatment, each.immunity, each.travel) == ("drug", "six_months", "compliant")
    ]
    solved = _solved(context, sorted(wanted | {(problem, _J2_FIRST) for problem in twofold}))
    others = {problem: solved.pop((problem, _J2_FIRST)).course for problem in twofold}

    # A run's key is (the true problem, the policy, the problem that it was planned for).
    runs: dict[tuple[_Problem, str, _Problem], Policy] = {
        (true, "optimal", assumed): solved[assumed, "optimal"].plan
        for true in published
        for assumed in (true._replace(immunity=immunity, travel=travel) for immunity, travel in _WORLDS)
        if assumed != true and assumed in published
    }
    untreated = [problem for problem in base if problem.treatment == "vaccine" and problem.supply == 0.10]
    runs |= {(problem, "none", problem): NoTreatment() for problem in untreated}
    courses = {(problem, policy, problem): each.course for (problem, policy), each in solved.items()}
    courses |= context.map("Integrating", {key: partial(_course, key[0], policy) for key, policy in runs.items()})

    pairs = [(problem, policy) for problem in published for policy in ("optimal", "ad_hoc")]
    labelled = [(problem.keys | {"policy": policy}, courses[problem, policy, problem]) for problem, policy in pairs]
    return {
        "outcomes": frame(labels | _outcomes(course) for labels, course in labelled),
        "schedules": pl.concat(_schedule(labels, course) for labels, course in labelled),
        "robustness": frame(row for true in published for row in _robustness(true, courses)),
        "sweeps": frame(
            problem.keys | {"parameter": key, "value": value} | _swept(changed, courses)
            for (problem, key, value), changed in swept.items()
        ),
        "untreated": pl.concat(_schedule(each.keys, courses[each, "none", each]) for each in untreated).drop(
            "treatment", "supply", "rate"
        ),
        "other_optima": frame(problem.keys | _outcomes(course) for problem, course in others.items()),
    }


def _solved(context: StudyContext, wanted: list[tuple[_Problem, str]]) -> dict[tuple[_Problem, str], Verified]:
    """Return the plan of each (problem, policy), with the course that confirmed it.

    There are about two hundred plans, so each gets a coarse mesh and a single start. That start is pro rata, from which
    every one of them reaches the better optimum. The problems of a sweep share it, which saves most of the integrating.
    """
    setup = context.experiment.setup
    quick = {"refine": False, "interval_days": setup.planner.interval_days or _COARSE_INTERVAL_DAYS}
    planner = setup.planner.model_copy(update=quick)
    sweeps = [list(own) for _, own in itertools.groupby(wanted, key=lambda each: each[0].keys)]
    # The long tasks go first, so that the workers finish together.
    tasks = {own[0]: partial(_solve_each, own, planner, setup.solver) for own in sorted(sweeps, key=len, reverse=True)}
    solved = {key: each for found in context.map("Planning", tasks).values() for key, each in found.items()}
    for (problem, policy), each in solved.items():
        context.folder.manifest["plans"][", ".join(map(str, (policy, *problem)))] = each.plan.summary()
    return solved


def _solve_each(
    wanted: list[tuple[_Problem, str]], planner: Planner, solver: Solver
) -> dict[tuple[_Problem, str], Verified]:
    """Solve some problems that differ only in what the sweeps vary."""
    rule = integrate(two_jurisdictions(**wanted[0][0].keys), ProRata(), daily=True)
    solved = {}
    for problem, policy in wanted:
        equations = equations_of(two_jurisdictions(**problem._asdict()))
        *_, start = regional_starts(equations, rule, 3 if policy == _J2_FIRST else 1)
        solved[problem, policy] = plan_by_collocation(
            equations, policy == "ad_hoc", planner, solver, [start], rule, Progress()
        )
    return solved


def _course(problem: _Problem, policy: Policy) -> Course:
    return integrate(two_jurisdictions(**problem._asdict()), policy)


def _rates(course: Course) -> Floats:
    """Return the treatments given a month per head, with shape (day, jurisdiction)."""
    rates: Floats = course.doses_given[:, 0] / np.diff(course.days)[:, None] * MONTH_DAYS / PEOPLE_PER_JURISDICTION
    return rates


def _outcomes(course: Course) -> dict[str, float]:
    """Return a run's totals per head of one jurisdiction, and the first jurisdiction's shares of the doses."""
    totals = {metric: value / PEOPLE_PER_JURISDICTION for metric, value in course.totals.items()}
    given = course.doses_given[:, 0].cumsum(axis=0)

    def share_j1(day: float) -> float:
        first, second = (np.interp(day, course.days[1:], doses) for doses in given.T)
        return float(first / (first + second))

    kept = ("cost", "damages", "treatment_cost", "workability_cost", "cases", "deaths")
    return {metric: totals[metric] for metric in kept} | {
        "infected_months": totals["infectious_days"] / MONTH_DAYS,
        "expenditure": totals["treatment_cost"] + totals["workability_cost"],
        "first_week_share_j1": share_j1(7),
        "first_month_share_j1": share_j1(MONTH_DAYS),
        "share_j1": share_j1(course.days[-1]),
        "infected_months_j1": float(course.regional["infectious_days"][0]) / PEOPLE_PER_JURISDICTION / MONTH_DAYS,
    }


def _schedule(labels: dict[str, Any], course: Course) -> pl.DataFrame:
    """Return a row for each day and jurisdiction, with the rate of treatment, and those infectious now and so far."""
    months = np.diff(course.days) / MONTH_DAYS
    infectious = course.people[:, course.compartments.index(INFECTIOUS)] / PEOPLE_PER_JURISDICTION
    infectious = (infectious[1:] + infectious[:-1]) / 2
    infected_months = (infectious * months[:, None]).cumsum(axis=0)
    once = {key: [value] for key, value in labels.items()}
    rows = grid(**once, month=months.cumsum() - months / 2, region=course.strata.regions)
    columns = {"rate": _rates(course), "infected_months": infected_months, "infectious": infectious}
    return rows.with_columns(pl.Series(name, values.ravel()) for name, values in columns.items())


def _robustness(true: _Problem, courses: dict[tuple[_Problem, str, _Problem], Course]) -> Iterator[dict[str, Any]]:
    """Yield a row for each plan that was run in the true problem, with its percent excess over the optimum."""
    best = _outcomes(courses[true, "optimal", true])
    for (world, policy, assumed), course in courses.items():
        if world == true and policy != "none":
            own = _outcomes(course)
            row = true.keys | {"policy": policy, "assumed_immunity": assumed.immunity, "assumed_travel": assumed.travel}
            metrics = ("cost", "damages", "cases", "infected_months", "expenditure")
            excess = {f"{key}_pct": percent(own[key] - best[key], best[key]) for key in metrics}
            yield row | {"cost": own["cost"]} | excess


def _swept(problem: _Problem, courses: dict[tuple[_Problem, str, _Problem], Course]) -> dict[str, float]:
    """Return one point of a sweep: how the optimum differs from the ad hoc plan.

    The deviation is that of the first jurisdiction's rate of treatment. It is relative for the vaccine and absolute for
    the drug.
    """
    usual = problem._replace(workability=1e4)
    optimal, ad_hoc = courses[problem, "optimal", problem], courses[usual, "ad_hoc", usual]
    best, rule, rates = _outcomes(optimal), _outcomes(ad_hoc), _rates(optimal)
    # Doses count as scarce up to the last day on which the optimum gives them at its highest total rate.
    scarce = slice(np.flatnonzero(rates.sum(axis=1) > 0.999 * rates.sum(axis=1).max())[-1] + 1)
    own, by_rule = rates[scarce, 0], _rates(ad_hoc)[scarce, 0]
    deviation = (own - by_rule) / by_rule if problem.treatment == "vaccine" else own - by_rule
    return {
        "cost": best["cost"],
        "ad_hoc_cost": rule["cost"],
        "deviation_variance": float(deviation.var()),
        "infected_months_pct": percent(best["infected_months"] - rule["infected_months"], rule["infected_months"]),
        "workability_over_treatment": best["workability_cost"] / best["treatment_cost"],
    }


def report(run: ReportedRun) -> Report:
    """Return the report of study=reproduce for the two-jurisdiction preset."""
    variants, robustness = (run[name].filter(supply=0.10) for name in ("schedules", "robustness"))
    sections = list(_at_supply(run, 0.10))
    text = "Figures S11 to S14 of 2023. j1 has the higher fatality; j2 has the higher contact."
    figure = "variants", partial(_by_world, variants, _VARIANTS, _courses)
    sections.append(Section("Fatality and contact variants", text, figure=figure))
    figure = "variants_robustness", partial(_wrong_worlds, robustness, _VARIANTS)
    sections.append(Section("Robustness in the variants", f"Figures 4 and 5 of 2023. {_ROBUSTNESS}", figure=figure))
    for name in ("workability", "efficacy"):
        figure = name, partial(_sweep, run["sweeps"], name)
        sections.append(Section(f"{name.capitalize()} sweep", "Planned again at each value.", figure=figure))
    sections += [*_at_supply(run, 0.05), *_at_supply(run, 0.15), _outcomes_section(run["outcomes"])]
    limits = [
        "Sources: doi:10.1101/2020.12.18.20248439 (the preprint) and doi:10.1038/s41598-023-28697-8.",
        "Plans use one start and a coarse mesh; planner.interval_days=2 is finer and slower.",
    ]
    authors = "Castonguay, Blackwood, Howerton, Shea, Sims and Sanchirico (2020, 2023)"
    return paper_report(run, authors, sections, limits)


def _at_supply(run: ReportedRun, supply: float) -> Iterator[Section]:
    """Yield the figures that the papers have for each level of supply. Results of format 1 may lack some."""
    schedules, robustness = (run[name].filter(supply=supply) for name in ("schedules", "robustness"))
    curves: dict[str, tuple[str, str, Callable[[Axes, pl.DataFrame], str]]]
    curves = {"schedules": ("Schedules", "j1 starts with the smaller outbreak.", _courses)}
    if "untreated" in run:
        untreated = run["untreated"].select(*WORLD, "month", "region", untreated="infected_months")
        schedules = schedules.join(untreated, on=[*WORLD, "month", "region"], maintain_order="left")
        curves |= {
            "infectious": ("Infections over time", "The share of each jurisdiction who are infectious.", _infectious),
            "relative": ("Against no treatment, in percent", "The change in infected months so far.", _relative),
            "absolute": ("Against no treatment, per million", "The same in months per million people.", _absolute),
        }
    curves["infections"] = "Optimal against ad hoc", "The difference in infected months so far, per head.", _infections
    figures = {
        name: (title, text, partial(_by_world, schedules, _BASE, draw)) for name, (title, text, draw) in curves.items()
    }
    if len(robustness):
        figures["robustness"] = "Robustness", _ROBUSTNESS, partial(_wrong_worlds, robustness, _BASE)
    for name, (title, text, figure) in figures.items():
        suffix = "" if supply == 0.10 else f"_{100 * supply:.0f}"
        yield Section(f"{title}, at supply {supply:.2f}", text, figure=(name + suffix, figure))


def _outcomes_section(outcomes: pl.DataFrame) -> Section:
    rows = outcomes.filter(policy="optimal").with_columns(ad_hoc=outcomes.filter(policy="ad_hoc")["cost"])
    columns: dict[str, Cell] = {key: "{" + key + "}" for key in PROBLEM}
    columns["optimal cost"] = "{cost:,.0f}"
    columns["gain over ad hoc"] = lambda row: pct(100 * (1 - row["cost"] / row["ad_hoc"]))
    columns["share to j1"] = "{share_j1:.0%}"
    return Section("Outcomes", "Cost is in dollars per head of one jurisdiction.", Table.of(rows, columns))


def _worlds(table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {", ".join(map(str, world)): rows for world, rows in table.group_by(WORLD, maintain_order=True)}


def _by_world(
    schedules: pl.DataFrame, rows: list[tuple[str, str]], draw: Callable[[Axes, pl.DataFrame], str]
) -> Figure:
    """Draw a panel for each (treatment, variant) of `rows` and each world. `draw` fills one and returns its y label."""
    figure, axes = style.panels(2, 4, height=5, sharex=True, sharey="row")
    for line, (treatment, variant) in enumerate(rows):
        worlds = _worlds(schedules.filter(treatment=treatment, variant=variant))
        for each, (world, table) in zip(axes[4 * line :], worlds.items(), strict=False):
            label = draw(each, table)
            each.set(title="" if line else world, xlabel="month" if line else "")
        axes[4 * line].set_ylabel(f"{treatment if variant == 'base' else variant}\n{label}")
    style.legend_below(figure)
    return figure


def _lines(values: pl.Expr, label: str, axes: Axes, table: pl.DataFrame) -> str:
    """Draw a line for each policy and jurisdiction, and return the label of the y axis."""
    for (policy, region), rows in table.with_columns(y=values).group_by("policy", "region", maintain_order=True):
        look = {"color": style.BLUE if region == "j1" else style.ORANGE, "ls": "-" if policy == "optimal" else "--"}
        axes.plot(rows["month"], rows["y"], lw=1.3, label=f"{region}, {policy}", **look)  # type: ignore[arg-type]
    return label


_courses = partial(_lines, pl.col("rate"), "courses a month per head")
_infectious = partial(_lines, 100 * pl.col("infectious"), "infectious (%)")
_relative = partial(_lines, 100 * (pl.col("infected_months") / pl.col("untreated") - 1), "change (%)")
_absolute = partial(_lines, 1e6 * (pl.col("infected_months") - pl.col("untreated")), "change per million")


def _infections(axes: Axes, table: pl.DataFrame) -> str:
    optimal, rule = (table.filter(policy=policy) for policy in ("optimal", "ad_hoc"))
    extra = (optimal["infected_months"] - rule["infected_months"]).to_numpy().reshape(-1, 2)
    months = optimal["month"][::2]
    axes.plot(months, extra, lw=1.3, label=["j1", "j2"])
    axes.plot(months, extra.sum(axis=1), color="black", lw=1.3, ls="--", label="both")
    axes.axhline(0, color="black", lw=0.5)
    return "extra infected months"


def _wrong_worlds(table: pl.DataFrame, problems: list[tuple[str, str]]) -> Figure:
    """Draw the extra harm against the extra expenditure of each wrong-world plan and of the ad hoc plan."""
    figure, axes = style.panels(1, 2, height=3.8)
    wrong_immunity, wrong_travel = (pl.col(key) != pl.col(f"assumed_{key}") for key in WORLD)
    kinds = {
        "wrong immunity": wrong_immunity & ~wrong_travel,
        "wrong travel": wrong_travel & ~wrong_immunity,
        "both wrong": wrong_immunity & wrong_travel,
        "ad hoc": pl.col("policy") == "ad_hoc",
    }
    for each, (treatment, variant) in zip(axes, problems, strict=True):
        harm = "damages" if variant == "case_fatality" else "infected_months"
        for (label, kind), marker, colour in zip(kinds.items(), _MARKERS, style.COLOURS, strict=False):
            for travel, fill in (("compliant", "full"), ("noncompliant", "none")):
                rows = table.filter(kind, treatment=treatment, variant=variant, travel=travel)
                name = label if fill == "full" else "hollow: truly noncompliant" if label == "ad hoc" else None
                points = rows["expenditure_pct", f"{harm}_pct"]
                each.plot(*points, marker, color=colour, fillstyle=fill, label=name)
        each.axhline(0, color="black", lw=0.5)
        each.set(title=f"{treatment}, {variant}", xlabel="expenditure (%)", ylabel=f"{harm.replace('_', ' ')} (%)")
    style.legend_below(figure)
    return figure


def _sweep(sweeps: pl.DataFrame, parameter: str) -> Figure:
    """Draw each measure against the swept parameter, with a row for each treatment and a line for each world."""
    figure, axes = style.panels(2, 3, height=5.4, sharex=True)
    for index, each in enumerate(axes):
        treatment, (column, label) = _BASE[index // 3][0], list(_MEASURES.items())[index % 3]
        worlds = _worlds(sweeps.filter(treatment=treatment, parameter=parameter))
        for (world, rows), marker in zip(worlds.items(), _MARKERS, strict=True):
            each.plot(rows["value"], rows[column], marker=marker, ms=3.5, lw=1.1, label=world)
        each.set(title=treatment, ylabel=label, xlabel=parameter if index >= 3 else "")
        if parameter == "workability":
            each.set_xscale("log")
            each.xaxis.set_major_formatter("{x:.0e}")
    style.legend_below(figure)
    return figure
