"""Reports as they come: backlogs, silences, months, short series and line lists by onset."""

import datetime

import numpy as np
import polars as pl
import pytest
from cases import ROOT

from doseplan import InputError
from doseplan.country.joining import read_country
from doseplan.country.reports import outcome_reports
from doseplan.country.settings import FolderSettings
from doseplan.inference.cleaning import screened
from doseplan.scenario.estimation import Estimation

FAULTS = ROOT / "tests" / "faults" / "forecasts"
DAY, FIRST, PLAIN = datetime.timedelta(1), datetime.date(2031, 1, 6), Estimation()
DELAYED = Estimation(reporting_delay_days=5)


def reports_in(folder, until=None, estimation=PLAIN, **options):
    country = read_country(folder, FolderSettings.parse({"tables": {"cases": options}}))
    return outcome_reports(country, estimation, until)


def with_cases(folder, cases):
    (folder / "regions.csv").write_text("region,population\nA,1000000")
    (folder / "cases.csv").write_text(cases if isinstance(cases, str) else cases.write_csv())
    return folder


def by_day_and_week(weekly):
    """Return one region's weekly counts spread evenly, and drawn onto days."""
    days = np.random.default_rng(1).multinomial(weekly, np.full(7, 1 / 7)).reshape(-1, 1).astype(float)
    return np.repeat(np.array(weekly) / 7, 7)[:, None], days


@pytest.mark.parametrize("name", ["daily", "weekly"])
def test_a_backlog_is_named_and_counts_only_in_the_total(name):
    table = pl.read_csv(FAULTS / "backlog" / name / "cases.csv")
    reports, total = reports_in(FAULTS / "backlog" / name), table.filter(region="A")["new_cases"].sum()
    believed = reports.believed(PLAIN).counts
    assert np.isnan(believed[-7:, 0]).all()
    assert np.isnan(believed).sum() == 7
    assert reports.counts[:, 0].sum() + reports.earlier[0] == pytest.approx(total)
    assert reports.counts[-7:, 0].sum() == pytest.approx(70, rel=0.15)
    assert "A in the week to 2031-03-30 (+2,9" in " ".join(map(str, reports.notes))
    assert "taken for a backlog" in " ".join(map(str, reports.warnings(PLAIN, "ABC")))


@pytest.mark.parametrize("name", ["explosive", "few-cases-after-zeros", "a-single-case", "rising-for-months"])
def test_real_growth_and_real_zeros_are_believed(name):
    reports = reports_in(FAULTS / name)
    np.testing.assert_array_equal(reports.believed(PLAIN).counts, reports.counts)


@pytest.mark.parametrize(
    ("weekly", "missing_weeks"),
    [
        ([70, 65, 80, 72, 900], [4]),
        ([70, 65, 80, 72, 900, 75, 70], [4]),
        ([6, 8, 5, 7, 3000], [4]),
        ([70, 65, 80, 72, 0, 3000], [4, 5]),
        ([70, 65, 80, 72, 900, 1100], []),  # The next week shows that the leap was real.
        ([0, 0, 0, 0, 400], []),
        ([14, 7, 7, 7, 239], []),
        ([12, 40, 150, 600, 3500], []),
        ([200, 220, 210, 0, 0, 190], [3, 4]),
        ([200, 220, 210, 0, 0], [3, 4]),
        ([50, 45, 40, *[0] * 6], []),
        ([900, 900, 900, *[0] * 12], []),
        ([0, 0, 60, 0, 0], []),
        ([400, 150, 50, 0], []),
        ([80, 70, 75, 0, 0, 2, 0], []),
        ([700, 690, 720, 700, 200], [4]),
        ([2000, 1000, 480, 240, 110], []),
    ],
)
def test_the_same_reports_fare_alike_by_day_and_by_week(weekly, missing_weeks):
    for counts in by_day_and_week(weekly):
        # A second region keeps the nation's total from looking incomplete, unless that is what is tested.
        others = [np.full_like(counts, 1e4)] if weekly[-1] == 0 else []
        missing = np.isnan(screened(np.hstack([counts, *others])).counts[:, 0]).reshape(-1, 7)
        assert np.flatnonzero(missing.all(axis=1)).tolist() == missing_weeks
        assert missing.sum() == 7 * len(missing_weeks)


def test_a_backlog_that_only_daily_reports_can_show():
    counts = np.full((35, 1), 100.0)
    counts[-2] = 900
    assert np.flatnonzero(np.isnan(screened(counts).counts)).tolist() == [33]


@pytest.mark.parametrize("labels", [("Jan 2031", "Feb 2031", "Mar 2031"), ("2031-01-31", "2031-02-28", "2031-03-31")])
def test_monthly_counts_are_spread_over_their_days(tmp_path, labels):
    rows = (f"{label},A,{count}" for label, count in zip(labels, (620, 280, 930), strict=True))
    reports = reports_in(with_cases(tmp_path, "\n".join(["date,region,new_cases", *rows])))
    assert (reports.first_date, reports.period_days) == (datetime.date(2031, 1, 1), 31)
    np.testing.assert_allclose(reports.believed(PLAIN).counts[:, 0], np.repeat([20, 10, 30], [31, 28, 31]))


@pytest.mark.parametrize(
    ("last_months", "believed"),
    [
        ([3000, 310], [np.nan, 310]),
        ([0, 610], [300, 310]),
        ([300, 3100], [300, 3100]),  # A real rise can be as steep.
        ([3000, 1550], [3000, 1550]),
    ],
)
def test_a_month_that_holds_the_cases_of_others_is_known_by_those_around_it(tmp_path, last_months, believed):
    months = zip(("Jan", "Feb", "Mar", "Apr", "May"), [330, 270, 320, *last_months], strict=True)
    rows = (f"{month} 2031,A,{count}" for month, count in months)
    reports = reports_in(with_cases(tmp_path, "\n".join(["date,region,new_cases", *rows])))
    np.testing.assert_allclose(np.add.reduceat(reports.believed(PLAIN).counts[-61:, 0], [0, 30]), believed)
    assert reports.counts.sum() == pytest.approx(920 + sum(last_months))
    assert ("A in the month to 2031-04-30" in " ".join(map(str, reports.notes))) == np.isnan(believed[0])


def test_a_short_series_is_enough(tmp_path):
    reports = reports_in(FAULTS / "three-weeks")
    assert (reports.believed(PLAIN).counts.shape, reports.period_days) == ((21, 2), 7)
    two = reports_in(with_cases(tmp_path, "date,region,cumulative_cases\n2031-01-04,A,50\n2031-01-11,A,120"))
    assert (two.believed(PLAIN).counts.sum(), two.earlier[0]) == pytest.approx((70, 50))
    with_cases(tmp_path, pl.DataFrame({"date": [FIRST + n * DAY for n in range(14)], "region": "A", "new_cases": 9}))
    assert len(reports_in(tmp_path).believed(PLAIN).counts) == 14
    with pytest.raises(InputError, match="needs 14 days"):
        reports_in(tmp_path, FIRST + 12 * DAY).believed(PLAIN)


def test_a_first_count_that_holds_all_before_it_is_no_day_of_reports(tmp_path):
    dates = [FIRST + n * DAY for n in range(20)]
    reports = reports_in(
        with_cases(tmp_path, pl.DataFrame({"date": dates, "region": "A", "new_cases": [900] + [9] * 19}))
    )
    assert (reports.earlier[0], reports.counts.max()) == (900, 9)


@pytest.fixture(scope="module")
def people():
    """Return a growing outbreak's cases, who are reported after 5 days on average, and its true onsets a day."""
    rng, truth = np.random.default_rng(4), np.rint(60 * np.exp(0.03 * np.arange(80))).astype(int)
    onsets = np.datetime64(FIRST) + np.repeat(np.arange(80), truth)
    reported = onsets + np.rint(rng.gamma(2, 2.5, len(onsets))).astype(int)
    return pl.DataFrame(
        {"case_id": [f"E{n}" for n in range(len(onsets))], "region": "A", "date_onset": onsets, "date_report": reported}
    ), truth


def last_known_week(reports, truth):
    """Return how many last days are unknown, and the week before them as a share of the truth."""
    counts = reports.believed(DELAYED).counts[:, 0]
    assert reports.first_date == FIRST
    known = np.flatnonzero(np.isfinite(counts))[-7:]
    return len(counts) - 1 - known[-1], counts[known].sum() / truth[known].sum()


@pytest.mark.parametrize("share_without_onset", [0, 0.3])
def test_a_list_with_both_dates_is_nowcast_from_its_own_delays(tmp_path, people, share_without_onset):
    (rows, truth), until = people, FIRST + 65 * DAY
    lacks = pl.Series(np.random.default_rng(0).random(len(rows)) < share_without_onset)
    rows = rows.with_columns(date_onset=pl.when(~lacks).then("date_onset"))
    reports = reports_in(with_cases(tmp_path, rows), until, Estimation(reporting_delay_days=1))
    unknown_days, share = last_known_week(reports, truth)
    assert (reports.last_date, reports.days_early(DELAYED)) == (until, 5)
    assert unknown_days in (4, 5)
    assert share == pytest.approx(1, abs=0.04)
    then = reports_in(with_cases(tmp_path, rows.filter(pl.col("date_report") <= until)), until)
    np.testing.assert_array_equal(then.reported, reports.reported)


@pytest.mark.parametrize("written_after_days", [0, 14])
def test_onsets_alone_are_nowcast_from_the_mean_delay(tmp_path, people, written_after_days):
    (rows, truth), until = people, FIRST + 65 * DAY
    rows = rows.filter(pl.col("date_report") <= until + written_after_days * DAY).drop("date_report")
    unknown_days, share = last_known_week(reports_in(with_cases(tmp_path, rows), until, DELAYED), truth)
    assert unknown_days == 5
    assert share == pytest.approx(1, abs=0.04)


def test_a_list_can_still_be_counted_by_report(tmp_path, people):
    reports = reports_in(with_cases(tmp_path, people[0]), columns={"date": "date_report"})
    assert (reports.is_by_onset, reports.days_early(DELAYED)) == (False, 0)


def test_the_same_people_give_the_same_recent_cases_by_onset_and_by_report():
    start, recent = datetime.date(2031, 3, 3), []
    for name in ("by-onset", "by-report"):
        reports = reports_in(FAULTS / "line-list" / name, start, DELAYED)
        history = np.array(list(reports.history(DELAYED, "ABC")["reports"].values()), dtype=float)
        assert reports.last_date == start - DAY
        recent.append(history[:, -7:].sum())
    assert recent[0] == pytest.approx(recent[1], rel=0.1)


@pytest.mark.parametrize("dates", ["date_onset", "date_onset,date_report"])
def test_the_last_case_of_a_sparse_list_is_not_lost(tmp_path, dates):
    cells = [
        ",".join([str(FIRST + day * DAY), str(FIRST + (day + 2) * DAY)][: dates.count("date")])
        for day in (0, 9, 20, 31)
    ]
    with_cases(tmp_path, "\n".join([f"case_id,region,{dates}", *(f"E{n},A,{each}" for n, each in enumerate(cells))]))
    reports = reports_in(tmp_path, FIRST + 45 * DAY, DELAYED)
    assert np.nansum(reports.believed(DELAYED).counts) == pytest.approx(4, rel=0.05)


def test_dates_of_onset_and_of_report_that_are_swapped_are_refused(tmp_path, people):
    swapped = people[0].head(100).rename({"date_onset": "date_report", "date_report": "date_onset"})
    with pytest.raises(InputError, match="most onsets are after their report"):
        reports_in(with_cases(tmp_path, swapped))
