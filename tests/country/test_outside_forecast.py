"""Another team's forecast: reading it, refusing it, and making members of it."""

import datetime

import numpy as np
import polars as pl
import pytest
from commands import run
from polars.testing import assert_frame_equal
from scipy.stats import norm

from doseplan import InputError
from doseplan.country.joining import read_country
from doseplan.country.outside_forecast import in_hubverse_layout, outside_members, outside_notes
from doseplan.country.settings import FolderSettings

START, WEEK = datetime.date(2031, 3, 3), datetime.timedelta(7)
ENDS = [START + datetime.timedelta(6) + week * WEEK for week in range(3)]
REGIONS, LEVELS = [f"{n:02}" for n in range(1, 13)], [0.05, 0.25, 0.5, 0.75, 0.95]
MEDIANS = np.outer([1, 1.2, 1.5], np.linspace(40, 400, 12))


def truth(correlation, draws=20_000):
    """Return draws with shape (draw, week, region), of which log(1 + count) is normal with a deviation of 0.5."""
    rng = np.random.default_rng(2)
    scores = correlation**0.5 * rng.normal(size=(draws, 1, 1)) + (1 - correlation) ** 0.5 * rng.normal(
        size=(draws, 1, 12)
    )
    return (1 + MEDIANS) * np.exp(0.5 * scores) - 1


def quantiles_of(draws):
    found = np.quantile(np.concatenate([draws, draws.sum(axis=2, keepdims=True)], axis=2), LEVELS, axis=0).round(3)
    rows = [(ENDS[w], [*REGIONS, None][r], LEVELS[q], cases) for (q, w, r), cases in np.ndenumerate(found)]
    return pl.DataFrame(rows, ["date", "region", "quantile", "cases"], orient="row")


OWN = quantiles_of(truth(0.3))
HUB = in_hubverse_layout(OWN)


@pytest.fixture
def country(tmp_path):
    def read(table, **options):
        pl.DataFrame({"region": REGIONS, "population": 100_000}).write_csv(tmp_path / "regions.csv")
        if table is not None:
            table.write_csv(tmp_path / "forecast.csv")
        return read_country(tmp_path, FolderSettings.parse({"tables": {"forecast": options}}))

    return read


def test_both_layouts_are_read_to_the_same_figures(country):
    own = country(OWN).tidy["forecast"]
    assert_frame_equal(own.drop("reference_date"), OWN, check_row_order=False, check_column_order=False)
    assert HUB["horizon"].unique().sort().to_list() == [1, 2, 3]
    means = HUB.head(2).with_columns(output_type=pl.lit("mean"), output_type_id=None)
    for hub in (
        HUB,
        HUB.drop("target_end_date").rename({"reference_date": "origin_date"}),
        pl.concat([HUB, means], how="vertical_relaxed"),
    ):
        assert_frame_equal(country(hub).tidy["forecast"], own)


@pytest.mark.parametrize("members", [16, 32, 200])
def test_any_first_members_have_each_regions_distribution_and_keep_their_rank(country, members):
    found = country(OWN)
    first_day, counts = outside_members(found, START, members)
    assert (first_day, counts.shape) == (START, (members, 3, 12))
    np.testing.assert_allclose(outside_members(found, START, 256)[1][:members], counts)
    levels = np.sort(norm.cdf(np.log((1 + counts) / (1 + MEDIANS)) / 0.5), axis=0)
    even = (np.arange(members) + 0.5) / members
    assert np.abs(levels - even[:, None, None]).max() < 0.5 / members + 0.015
    assert (counts.argsort(axis=0) == counts[:, :1].argsort(axis=0)).all()


@pytest.mark.parametrize("correlation", [0, 0.3, 0.9])
def test_the_members_total_has_the_given_range(country, correlation):
    draws = truth(correlation)
    counts = outside_members(country(quantiles_of(draws)), START, 512)[1]
    found, wanted = (np.quantile(each.sum(axis=2), LEVELS, axis=0) for each in (counts, draws))
    np.testing.assert_allclose(found, wanted, rtol=0.06)


def test_without_a_total_the_correlation_is_the_stated_one(country):
    found = country(OWN.drop_nulls())
    correlations = np.corrcoef(np.log1p(outside_members(found, START, 512)[1][:, 0]).T)
    assert correlations[np.triu_indices(12, 1)].mean() == pytest.approx(0.5, abs=0.05)
    assert "correlation of 0.5" in " ".join(map(str, outside_notes(found, START)))


def test_a_region_with_hardly_any_cases_gets_no_wild_tail(country):
    counts = outside_members(country(OWN.with_columns(cases=(pl.col("quantile") > 0.9) * 1.0)), START, 512)[1]
    assert (counts == 0).mean() == pytest.approx(0.75, abs=0.01)
    assert 1 < counts.max() < 4


@pytest.mark.parametrize("shares_names", [True, False])
def test_samples_are_used_as_they_are(country, shares_names):
    draws = truth(0.3, 5).round()
    rows = [
        (ENDS[w], REGIONS[r], f"s{s}" if shares_names else f"{r}-{s}", cases)
        for (s, w, r), cases in np.ndenumerate(draws)
    ]
    table = pl.DataFrame(rows, ["date", "region", "sample", "cases"], orient="row")
    if shares_names:
        table = pl.concat([table.filter(region="01"), table.filter(pl.col("region") != "01").reverse()])
    hub = in_hubverse_layout(table.rename({"sample": "quantile"})).with_columns(output_type=pl.lit("sample"))
    for each in (table, hub):
        np.testing.assert_array_equal(outside_members(country(each), START, 7)[1], draws[[0, 1, 2, 3, 4, 0, 1]])


def test_the_latest_forecast_made_by_the_start_is_used(country):
    assert outside_members(country(None), START, 16) is None
    found = country(pl.concat([HUB, HUB.with_columns(pl.col(pl.Date) + WEEK, pl.col("value") * 2)]))
    early, late = (outside_members(found, START + each * WEEK, 16) for each in (0, 1))
    assert (early[0], late[0]) == (START, START + WEEK)
    assert late[1].mean() == pytest.approx(2 * early[1].mean(), rel=0.01)
    for start in (START - WEEK, START + 4 * WEEK):
        assert outside_members(found, start, 16) is None
        assert next(outside_notes(found, start)).is_warning


def two(column, first, second):
    return pl.concat([HUB.with_columns(pl.lit(each).alias(column)) for each in (first, second)])


IN_THE_US = HUB.with_columns(pl.col("location").replace("total", "US"))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (OWN.with_columns(quantile=1 - pl.col("quantile")), "cross"),
        (OWN.with_columns(pl.col("quantile") * 100), "level must be from 0 to 1"),
        (OWN.filter(quantile=0.5), "needs a range"),
        (OWN.with_columns(-pl.col("cases")), "0 or more"),
        (OWN.drop("quantile"), "no column is clearly the quantile"),
        (OWN.filter(pl.col("date") != ENDS[1]), "goes from 2031-03-09 to 2031-03-23"),
        (OWN.slice(1), "lacks the week to 2031-03-09 for '01'"),
        (OWN.filter(pl.col("region").ne_missing("03")), "lacks 1 region: '03'"),
        (OWN.filter(pl.col("region").is_null()), "lacks 12 regions"),
        (pl.concat([OWN, OWN]), "give the same quantile"),
        (IN_THE_US, "not in the table of regions.*'US' as total"),
        (two("model_id", "a", "b"), "several models.*where.model_id=a"),
        (two("target", "inc case", "inc death"), "several targets"),
        (two("scenario_id", "low", "high"), "differ in 'scenario_id'"),
        (HUB.with_columns(target=pl.lit("cum case")), "not the count of new reports"),
        (HUB.with_columns(output_type=pl.lit("pmf")), "no quantiles or samples"),
    ],
)
def test_a_forecast_is_refused_with_the_cause(country, table, cause):
    with pytest.raises(InputError, match=cause):
        country(table)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (IN_THE_US, {"rename": {"US": "total"}}),
        (two("target", "inc case", "inc death"), {"where": {"target": "inc_case"}}),
    ],
)
def test_the_offered_settings_settle_it(country, table, options):
    assert_frame_equal(country(table, **options).tidy["forecast"], country(OWN).tidy["forecast"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("forecast", HUB.write_csv()),
        ("immunity", "region,age,immune\nA,0-4,80%\nA,5+,95%"),
        ("past_campaigns", "date,region,coverage\n2030-01-05,A,80%\n2030-06-05,A,0.9"),
    ],
    ids=lambda each: each[:8],
)
def test_the_tables_can_be_inspected(tmp_path, kind, text):
    (file := tmp_path / f"{kind}.csv").write_text(text)
    assert not run("study=inspect", f"study.file={file}", f"hydra.run.dir={tmp_path / 'out'}")
    assert len(pl.read_csv(tmp_path / "out" / "tidy.csv")) == len(text.splitlines()) - 1
