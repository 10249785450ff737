"""Made-up tables that can be misread as a plausible wrong number, each with its right value."""

import shutil
import warnings

import numpy as np
import polars as pl
import pytest
from advice import follow, read, total
from cases import ROOT

import doseplan
from doseplan import InputError
from doseplan.country.joining import read_country
from doseplan.country.settings import FolderSettings
from doseplan.errors import Question
from doseplan.experiments.studies.calibrate.observed import read_counts
from doseplan.inputs.samples import read_samples
from doseplan.inputs.tables import TableOptions
from doseplan.scenario.user_table import UserTable

FAULTS = ROOT / "tests" / "faults" / "tables"
WEEKS = ("dhis2-sunday", "spelt-out", "w-first", "year-and-week", "yyyy-ww", "yyyyww")


@pytest.mark.parametrize(
    ("file", "kind", "expected"),
    [
        *((f"epi-week-formats/{form}.csv", "cases", 23_185) for form in WEEKS),
        ("epi-week-formats/mmwr-53.csv", "cases", 165),
        ("rising-weekly-read-as-cumulative/cases.csv", "cases", 23_185),
        ("line-list-with-ones/cases.csv", "cases", 2229),
        ("line-list-sums-ids/cases.csv", "cases", 2229),
        ("hxl-tag-row/cases.csv", "cases", 23_185),
        ("undated-rows/cases.csv", "cases", 23_185),
        ("overlapping-age-bands/cases.csv", "cases", 23_185),
        ("data-row-taken-as-header/cases.csv", "cases", 7576),
        ("scaled-or-other-column/sup_12.csv", "supply", 190_000),
        ("scaled-or-other-column/sup_2col2.csv", "supply", 190_000),
        ("scaled-or-other-column/sup_Dosen_in_Mio_.csv", "supply", 286e6),
        ("scaled-or-other-column/sup_doses__in_1000s_.csv", "supply", 286e3),
        ("scaled-or-other-column/sup_doses__x1000_.csv", "supply", 286e3),
        ("scaled-or-other-column/sup_m.csv", "supply", 3.6e6),
        ("population-in-thousands/regions.csv", "regions", 15_484_400),
        ("round-total-kept/tot2.csv", "regions", 2e6),
        ("year-column-as-age-group/region_ages.csv", "region_ages", 25_000),
        ("workbooks/percent-hesitancy.xlsx", "hesitancy", 0.12 + 0.244),
        ("workbooks/percent-severity.xlsx", "severity", 0.0015 + 0.0675),
        ("workbooks/merged-year-regions.xlsx", "regions", 83_000),
        ("workbooks/hidden-sheet-regions.xlsx", "regions", 70_000),
        ("workbooks/label-percent.xls", "severity", 0.0001 + 0.002 + 0.009),
        ("workbooks/thousands-format.xlsx", "regions", 700_000),
        ("cumulative-supply-as-new/supply.csv", "supply", 85_000),
        ("discarded-cases-counted/cases.csv", "cases", 60),
        ("weather-offered-as-cases/cases.csv", "cases", 223),
    ],
)
def test_following_the_advice_gives_the_right_total(file, kind, expected):
    assert total(follow(FAULTS / file, kind)[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("file", "first", "count"),
    [
        ("code-pages-garbled/polish.csv", "Łódzkie", 3),
        ("code-pages-garbled/turk.csv", "İstanbul", 3),
        ("code-pages-garbled/russ.csv", "Москва", 3),
        ("distinct-regions-merged/codes.csv", "01-101", 3),
        ("distinct-regions-merged/codes4.csv", "3.100", 3),
        ("distinct-regions-merged/hindi2.csv", "मंडी", 4),
    ],
)
def test_regions_keep_their_names_and_stay_apart(file, first, count):
    regions = read(FAULTS / file, "regions").tidy["region"]
    assert (regions[0], regions.n_unique()) == (first, count)


@pytest.mark.parametrize(
    ("file", "kind", "message"),
    [
        ("rising-weekly-read-as-cumulative/cases.csv", "cases", "cumulative=false"),
        ("acceptance-read-as-hesitancy/hesitancy.csv", "hesitancy", "complement=true"),
        ("scaled-or-other-column/sup_vials.csv", "supply", "scale="),
        ("scaled-or-other-column/sup_courses.csv", "supply", "scale="),
        ("round-total-kept/tot2.csv", "regions", "leave_out="),
        ("workbooks/error-cell-supply.xlsx", "supply", "#REF!"),
        ("cumulative-supply-as-new/supply.csv", "supply", "cumulative=true"),
        ("rising-daily-as-cumulative/cases.csv", "cases", "cumulative=false"),
        ("missing-days-count-as-zero/cases.csv", "cases", "missing=unknown .*missing=zero .*missing=later"),
        ("no-row-means-zero/cases.csv", "cases", "missing=zero"),
        ("blank-supply-week/supply.csv", "supply", "missing=zero .*missing=unknown"),
        ("contacts-incomplete/contacts.csv", "contacts", "lacks the contacts of '0-19' with '0-19'"),
    ],
)
def test_what_the_file_leaves_open_is_asked(file, kind, message):
    with pytest.raises(InputError, match=message):
        read(FAULTS / file, kind)


@pytest.mark.parametrize(
    ("file", "words", "regions", "expected"),
    [
        ("same-label-in-two-provinces-merged/cases.csv", ["line_list=true"], 6, 120),
        ("subtotals-of-two-levels-counted/cases.csv", [], 7, 787),
        ("national-rows-by-age/cases.csv", [], 5, 24_326),
        ("sparse-places-called-renamed/cases.csv", [], 6, 59),
        ("weeks-over-cases-and-deaths/cases.xlsx", ["year=2031"], 3, 356),
        ("region-in-the-heading/cases.csv", [], 3, 95),
    ],
)
def test_each_place_is_counted_once_and_by_itself(file, words, regions, expected):
    table, _ = follow(FAULTS / file, "cases", *words)
    assert (table.tidy["region"].n_unique(), total(table)) == (regions, expected)


@pytest.mark.parametrize(
    ("file", "words", "codes", "name"),
    [
        ("code-taken-as-name/regions.csv", [], ["77001", "77003", "77005", "77007"], "Alder County"),
        (
            "code-column-not-offered/regions.csv",
            ["columns.population=2031"],
            ["01001", "01002", "02001", "02002"],
            "Juarez, Norte",
        ),
        ("r-row-names/regions.txt", [], ["09001", "09002", "09003"], "ALDER"),
    ],
)
def test_the_column_that_identifies_the_rows_is_the_region(file, words, codes, name):
    tidy = read(FAULTS / file, "regions", *words).tidy
    assert (tidy["region"].to_list(), tidy["name"][0]) == (codes, name)


def test_dates_are_those_that_their_author_meant():
    assert str(read(FAULTS / "workbooks" / "serial1904.xlsx", "supply").tidy["date"][0]) == "2031-03-03"
    table, words = follow(FAULTS / "week-start-sunday" / "cases.csv", "cases", facts=["date_marks=start"])
    assert (words, str(table.tidy["date"][0])) == (["date_marks=start"], "2031-01-04")


def test_a_column_of_remarks_beside_samples_is_left_out_and_named():
    samples = read_samples(UserTable.parse(FAULTS / "samples-with-remarks" / "samples.csv"))
    assert samples.keys == ("disease.r0", "vaccine.efficacy", "vaccine.doses_per_day")
    assert "Not used: 'draw', 'Remarks'" in str(samples.account.briefly()[0])


def test_a_map_whose_codes_and_names_disagree_is_asked_about():
    folder = FAULTS / "map-codes-contradict-names"
    with pytest.raises(Question, match="name different regions") as asked:
        read_country(folder, FolderSettings())
    assert [each.settings["scenario.boundaries.key"] for each in asked.value.choices] == ["shapeName", "shapeISO"]
    by_name, by_code = (
        read_country(folder, FolderSettings.parse({"boundaries": {"key": key}})).areas.centres
        for key in ("shapeName", "shapeISO")
    )
    assert (by_name["X-2"][0], by_code["X-2"][0]) == pytest.approx((1.5, 2.5))


def test_all_unknown_places_are_one_question(tmp_path):
    folder = shutil.copytree(FAULTS / "unknown-places-twenty-at-a-time", tmp_path / "folder")
    with pytest.raises(Question, match=r"50 places in the cases .* with 1,107 cases"):
        read_country(folder, FolderSettings())
    listed = pl.read_csv(folder / "aliases.csv")
    assert (len(listed), listed["figure"].sum()) == (50, 1107)
    assert len(read_country(folder, FolderSettings(unmatched="as_proposed")).regions) == 6


def load(folder, **tables):
    with warnings.catch_warnings(action="ignore"):
        return doseplan.load_scenario(FAULTS / folder, changes={"tables": tables} if tables else None)


def forecast(scenario):
    return doseplan.integrate(scenario, doseplan.NoTreatment()).regional


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "tables"), [("week-dated-by-its-start", {}), ("missing-days-count-as-zero", {"missing": "unknown"})]
)
def test_the_same_epidemic_gives_the_same_forecast(folder, tables):
    found, clean = forecast(load(folder, cases=tables)), forecast(load("clean"))
    assert found["infections"] == pytest.approx(clean["infections"], rel=2e-3)


@pytest.mark.slow
def test_a_setting_says_that_no_row_is_zero(tmp_path):
    folder = shutil.copytree(FAULTS / "no-row-means-zero", tmp_path / "written")
    cases = pl.read_csv(folder / "cases.csv")
    every = cases.select("date").unique().join(cases.select("region").unique(), how="cross")
    every.join(cases, on=["date", "region"], how="left").fill_null(0).sort("date").write_csv(folder / "cases.csv")
    told = load("no-row-means-zero", cases={"missing": "zero"})
    written = doseplan.load_scenario(folder, changes={"estimation.zeros_are_real": True})
    assert forecast(told)["infections"] == pytest.approx(forecast(written)["infections"])


@pytest.mark.slow
def test_a_transposed_matrix_is_asked_about_and_its_setting_mends_it(tmp_path):
    with pytest.raises(InputError, match="rows_are=contact_group"):
        load("contacts-transposed")
    wrong = load("contacts-transposed", contacts={"rows_are": "group"})
    folder = shutil.copytree(FAULTS / "contacts-transposed", tmp_path / "turned")
    rows = [line.split(",") for line in (folder / "contacts.csv").read_text().splitlines()]
    (folder / "contacts.csv").write_text("\n".join(map(",".join, zip(*rows, strict=True))))
    mended, right = load("contacts-transposed", contacts={"rows_are": "contact_group"}), forecast(load(folder))
    assert forecast(mended)["deaths"] == pytest.approx(right["deaths"])
    assert forecast(wrong)["deaths"] != pytest.approx(right["deaths"], rel=0.1)


@pytest.mark.parametrize(
    ("folder", "message"),
    [("open-age-band", r"ages.csv.*'5\+'"), ("unprintable-name-unnamed", "regions.csv.*'default'")],
)
def test_a_folder_that_cannot_be_read_names_the_file_and_the_label(folder, message):
    with pytest.raises(InputError, match=message):
        load(folder)


@pytest.mark.parametrize("file", sorted((FAULTS / "own-readers-thousands" / "refused").iterdir()), ids=lambda f: f.stem)
def test_calibration_data_is_read_like_any_table(file):
    cities = doseplan.load_scenario(ROOT / "examples" / "two_cities")
    clean = read_counts(ROOT / "examples" / "deaths.csv", cities, "deaths", TableOptions()).daily
    daily = read_counts(file, cities, "deaths", TableOptions(cumulative=True)).daily
    assert len(daily) > 14
    np.testing.assert_array_equal(daily, clean[: len(daily)])


@pytest.mark.full
def test_weekly_deaths_give_the_same_r0_as_daily_ones():
    cities = doseplan.load_scenario(ROOT / "examples" / "two_cities")
    settings = {"parameters": {"disease.r0": [1, 3], "disease.fatality": [0.001, 0.05]}, "draws": 30, "workers": 1}
    settings |= {"cumulative": True, "date_marks": "end"}
    results = doseplan.study("calibrate", cities, file=str(FAULTS / "calibrate-weekly" / "deaths.csv"), **settings)
    assert results["calibration"]["value"][0] == pytest.approx(1.53, abs=0.03)
