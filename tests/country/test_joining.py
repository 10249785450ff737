"""A folder's tables are joined by their places, and all that they leave open is asked together."""

import json

import polars as pl
import pytest
import shapely

from doseplan import InputError
from doseplan.country.joining import read_country
from doseplan.country.reports import reports_of
from doseplan.country.settings import FolderSettings
from doseplan.errors import Question

REGIONS = """code,province,district,population
08017,Norte,Juárez,100000
08019,Norte,Pinos,300000
09017,Sur,Juárez,250000
09002,Sur,Kailahun,170000"""
NEW = {"08017": (5, 3, 9, 4), "08019": (20, 31, 12, 17), "09017": (7, 2, 6, 1), "09002": (40, 22, 35, 11)}
TOTALS = {code: sum(counts) for code, counts in NEW.items()}


def cases(header, *places):
    rows = (
        f"2031-03-0{day},{place},{count}"
        for place, own in zip(places, NEW.values(), strict=True)
        for day, count in enumerate(own, 1)
    )
    return "\n".join([f"date,{header},new cases", *rows])


MISSPELT = cases("province,district", "Norte,Juarez", "Norte,Elsewhere", "SUR,JUAREZ", "Sur,Kailahum")


@pytest.fixture
def read(tmp_path):
    def read(settings=(), **tables):
        for name, text in ({"regions": REGIONS} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        return read_country(tmp_path, FolderSettings.parse(dict(settings)))

    return read


def totals(country):
    return dict(country.tidy["cases"].group_by("region").agg(pl.last("cases")).rows())


@pytest.mark.parametrize(
    "text",
    [
        cases("state code,district code", "8,17", "8,19", "9,17", "9,2"),
        cases("province,district", "NORTE,JUAREZ", "NORTE,PINOS", "SUR,JUAREZ", "SUR,KAILAHUN District"),
        cases("fips,county,state", "8017,Juarez,Norte", ",Pinos,Norte", "9017,Juarez,Sur", "9002,Kailahun,Sur"),
    ],
    ids=["a code in parts", "names within their parents", "a name where the code lacks"],
)
def test_a_place_is_known_by_its_code_or_its_parents(text, read):
    assert totals(read(cases=text)) == TOTALS


def test_codes_in_the_headings_are_no_dates(read):
    regions, text = "region,population\n48201,900\n48287,70", "date,48201,48287\n2031-03-01,9,4\n2031-03-02,3,1"
    assert totals(read(regions=regions, cases=text)) == {"48201": 12, "48287": 5}


@pytest.mark.parametrize(
    "headings", [",Norte,,Sur,\ndate,Juarez,Pinos,Juarez,Kailahun", "date,X08017,X08019,X09017,X09002"]
)
def test_places_may_head_the_columns_under_their_parents_or_as_r_writes_them(headings, read):
    rows = (f"2031-03-0{day},{','.join(map(str, own))}" for day, own in enumerate(zip(*NEW.values(), strict=True), 1))
    assert totals(read(cases="\n".join([headings, *rows]))) == TOTALS


def test_one_setting_plans_for_provinces_and_shares_are_weighted_by_people(read):
    shares = "code,hesitant\n08017,0.1\n08019,0.3\n09017,0.2\n09002,0.2"
    country = read({"level": "province"}, cases=cases("code", *NEW), hesitancy=shares)
    assert country.tidy["regions"].rows() == [("Norte", 400_000), ("Sur", 420_000)]
    assert totals(country) == {"Norte": 101, "Sur": 124}
    assert country.tidy["hesitancy"].rows() == [("Norte", 0.25), ("Sur", 0.2)]


def test_shares_of_places_whose_people_are_not_known_are_not_joined(read):
    coverage = "date,region,village,district,coverage\n2030-01-01,A,x,One,0.3\n2030-01-01,A,y,Two,0.4"
    with pytest.raises(InputError, match="only by their people"):
        read(regions="region,population\nA,900\nB,70", past_campaigns=coverage)


def test_cases_by_province_are_not_split_among_districts(read):
    with pytest.raises(Question, match=r"scenario\.level=province"):
        read(cases="date,province,new cases\n2031-03-01,Norte,5\n2031-03-01,Sur,9")


def test_a_code_and_a_name_that_disagree_are_asked_about(read):
    text = cases("code,district", "08017,Juarez", "09002,Pinos", "09017,Juarez", "08019,Kailahun")
    with pytest.raises(Question, match="name different regions"):
        read(cases=text)
    assert totals(read({"tables": {"cases": {"columns": {"region": "code"}}}}))["09002"] == TOTALS["08019"]


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")])
def test_the_aliases_are_proposed_and_corrected_in_a_spreadsheet(separator, encoding, read, tmp_path):
    with pytest.raises(Question, match=r"2 places in the cases .* 188 cases"):
        read(cases=MISSPELT)
    listed = pl.read_csv(tmp_path / "aliases.csv", infer_schema=False).sort("label")
    assert listed["label"].to_list() == ["Elsewhere, Norte", "Kailahum, Sur"]
    assert listed["proposed"][1] == "09002"
    corrected = listed.with_columns(region=pl.Series(["Pinos", "9002"]), remark=pl.lit("vérifié"))
    (tmp_path / "aliases.csv").write_text(corrected.write_csv(separator=separator), encoding)
    assert totals(read()) == TOTALS


def test_answers_and_remarks_outlive_the_next_question(read, tmp_path):
    with pytest.raises(Question, match="1 place in the cases"):
        read(cases=MISSPELT, aliases="label,region,remark\nKailahum,09002,asked the ministry")
    listed = pl.read_csv(tmp_path / "aliases.csv", infer_schema=False).select("label", "region", "remark")
    assert listed.rows() == [("Kailahum", "09002", "asked the ministry"), ("Elsewhere, Norte", None, None)]


def test_all_of_a_folders_questions_come_together(read):
    supply = "date,doses\n2031-03-03,50\n2031-03-10,110\n2031-03-17,180"
    with pytest.raises(Question) as asked:
        read(cases=MISSPELT, supply=supply, hesitancy="code,hesitant\n08017,12\n08019,30")
    keys = [key for each in (asked.value, *asked.value.others) for key in each.choices[0].settings]
    assert keys == ["scenario.tables.supply.cumulative", "scenario.tables.hesitancy.unit", "scenario.unmatched"]


def test_rising_deliveries_are_new_doses_if_they_share_out_the_supply(read):
    deliveries = "date,code,doses\n2031-03-03,08017,20\n2031-03-03,09017,30\n2031-03-10,08017,45\n2031-03-10,09017,65"
    country = read(supply="date,new doses\n2031-03-03,50\n2031-03-10,110", deliveries=deliveries)
    assert country.tidy["deliveries"]["doses"].sum() == 160
    with pytest.raises(Question, match="cumulative=true"):
        read(supply="date,new doses\n2031-03-03,50\n2031-03-10,60")


@pytest.mark.parametrize(("choice", "expected"), [("unknown", 0.4), ("zero", 0.1)])
def test_a_share_for_only_some_places_of_a_region_is_asked_about(choice, expected, read):
    with pytest.raises(Question, match=f"only some places of 'Norte'.*missing={choice}"):
        read({"level": "province"}, immunity="code,immune\n08017,0.4")
    country = read({"level": "province", "tables": {"immunity": {"missing": choice}}})
    assert country.tidy["immunity"].rows() == [("Norte", expected)]


def without(text, *lines):
    return "\n".join(line for line in text.splitlines() if not line.startswith(lines))


RUNNING = "date,code,cumulative cases\n" + "\n".join(
    f"2031-03-0{day},{code},{100 + sum(own[:day])}" for code, own in NEW.items() for day in range(1, 5)
)


@pytest.mark.parametrize(
    ("text", "missing", "in_norte"),
    [
        (without(cases("code", *NEW), "2031-03-02,08019"), "zero", [25, 3, 21, 21]),
        (without(cases("code", *NEW), "2031-03-02,08019"), "later", [25, 9, 15, 21]),
        (without(cases("code", *NEW), "2031-03-02,08019"), "unknown", [25, 19, 21, 21]),
        (without(RUNNING, "2031-03-02,08019"), None, [24.5, 30.5, 21]),
        (without(RUNNING, "2031-03-01,08019"), None, [3, 21, 21]),
        (without(RUNNING, "2031-03-04,08019"), None, [34, 21, 25.5]),
    ],
    ids=["none", "later", "unknown", "a gap in totals", "a late start", "an early end"],
)
def test_a_province_has_the_sum_of_its_districts_when_one_lacks_a_report(text, missing, in_norte, read):
    if missing:
        with pytest.raises(Question, match=r"no count of cases.*'08019'"):
            read({"level": "province"}, cases=text)
    by_district, by_province = (
        reports_of(read({"level": level, "tables": {"cases": {"missing": missing}}}, cases=text), "cases", None).counts
        for level in ("district", "province")
    )
    assert by_province[:, 0] == pytest.approx(in_norte)
    assert by_province == pytest.approx(by_district.reshape(-1, 2, 2).sum(axis=2))


def test_a_district_without_any_report_is_noted(read):
    text = "\n".join(line for line in cases("code", *NEW).splitlines() if "08019" not in line)
    country = read({"level": "province"}, cases=text)
    assert totals(country) == {"Norte": 21, "Sur": 124}
    assert "'Norte' with no report" in str(country.accounts[1].notes[0])


@pytest.mark.parametrize("column", ["adults", "capacity_per_week"])
@pytest.mark.parametrize(("missing", "expected"), [("unknown", 240_000), ("zero", 60_000)])
def test_a_figure_that_a_district_lacks_is_not_taken_for_zero(column, missing, expected, read):
    regions = "\n".join(map(",".join, zip(REGIONS.splitlines(), (column, "60000", "", "90000", "80000"), strict=True)))
    with pytest.raises(Question, match="only some places of 'Norte'"):
        read({"level": "province"}, regions=regions)
    country = read({"level": "province", "tables": {"regions": {"missing": missing}}}, regions=regions)
    assert country.tidy["regions"][column].to_list() == [expected, 170_000]


def test_the_ages_of_some_districts_are_not_taken_for_their_provinces(read):
    ages = "code,0-14,15+\n08017,30,70\n09017,40,60\n09002,45,55"
    with pytest.raises(Question, match="only some places of 'Norte'"):
        read({"level": "province"}, region_ages=ages)
    country = read({"level": "province", "tables": {"region_ages": {"missing": "unknown"}}})
    assert country.people[0] == pytest.approx([120_000, 280_000])


def test_a_district_with_cases_and_no_people_is_asked_about_at_any_level(read, tmp_path):
    text = cases("province,district", "Norte,Juarez", "Norte,Pinos", "Sur,Juarez", "Sur,Kailahun")
    with pytest.raises(Question, match=r"1 place in the cases .* 80 cases"):
        read({"level": "province"}, regions=without(REGIONS, "08019"), cases=text)
    assert pl.read_csv(tmp_path / "aliases.csv")["proposed"].to_list() == ["Norte"]
    for settings, answer, norte in (({"unmatched": "as_proposed"}, "", 101), ({}, "Norte", 101), ({}, "none", 21)):
        aliases = f"label,region\nPinos,{answer}"
        country = read({"level": "province", **settings}, regions=without(REGIONS, "08019"), aliases=aliases)
        assert totals(country) == {"Norte": norte, "Sur": 124}


def test_a_gap_is_asked_about_when_a_setting_chooses_the_provinces(read):
    text = cases("province,district", "Norte,Juarez", "Norte,Pinos", "Sur,Lago", "Sur,Kailahun")
    with pytest.raises(Question, match=r"no count of cases.*'Pinos, Norte'"):
        read(
            {"tables": {"cases": {"columns": {"region": "province"}}}},
            regions="region,population\nNorte,400\nSur,420",
            cases=without(text, "2031-03-02,Norte,Pinos"),
        )


def test_a_total_of_people_above_its_districts_is_warned_of(read):
    regions = f"{REGIONS}\n,Norte,Total,500000\n,Sur,Total,420000"
    (said,) = read({"level": "province"}, regions=regions).accounts[0].guesses()
    assert "'Total, Norte' is more than the places" in str(said)


def test_a_word_and_its_abbreviation_head_one_level(read):
    regions = "UF;COD. MUNIC;NOME DO MUNICÍPIO;pop\nPI;01903;Bom Jesus;900\nPI;11001;Picos;75\nRS;02303;Bom Jesus;45"
    assert read(regions=regions).names == ("Bom Jesus, PI", "Picos", "Bom Jesus, RS")


def test_an_only_district_is_not_offered_as_its_provinces_total(read):
    rows = ("02,028,454768", "02,030,381956", "02,000,836724", "09,168,1104285", "09,000,1104285")
    with pytest.raises(Question, match="add up exactly to '02-000', '09-000'"):
        read(regions="\n".join(["state code,district code,population", *rows]))


def test_districts_may_head_the_columns_beside_remarks_when_provinces_are_planned(read):
    text = "date,Pinos,Kailahun,entered by\n2031-03-01,5,7,AB\n2031-03-02,3,2,CD"
    assert totals(read({"level": "province"}, cases=text)) == {"Norte": 8, "Sur": 9}


def test_cases_of_an_unknown_district_count_for_their_province_and_leave_no_gaps(read):
    text = cases("province,district", "Norte,Juarez", "Norte,Pinos", "Sur,Juarez", "Sur,Kailahun")
    country = read({"level": "province"}, cases=f"{text}\n2031-03-01,Norte,Unknown,4\n2031-03-03,Norte,Unknown,2")
    assert reports_of(country, "cases", None).counts[:, 0].tolist() == [29, 34, 23, 21]


@pytest.mark.parametrize(("level", "expected"), [("district", 0.8), ("province", 0.6)])
def test_a_campaign_without_its_coverage_is_asked_about(level, expected, read):
    with pytest.raises(Question, match="row 3: has no coverage"):
        read({"level": level}, past_campaigns="date,code,coverage\n2030-01-01,08019,0.8\n2030-01-01,08017,")
    country = read({"level": level, "tables": {"past_campaigns": {"missing": "zero"}}})
    assert country.tidy["past_campaigns"]["coverage"].to_list() == pytest.approx([expected])


def write_map(folder, properties):
    """Write squares side by side, so that the longitude of each one's centre is its position."""
    shapes = (shapely.geometry.mapping(shapely.box(x - 0.5, 0, x + 0.5, 1)) for x in range(len(properties)))
    features = [{"properties": own, "geometry": shape} for own, shape in zip(properties, shapes, strict=True)]
    (folder / "map.geojson").write_text(json.dumps({"features": features}))


@pytest.mark.parametrize("heading", ["NAME_2", "libelle"])
def test_a_map_whose_names_all_differ_is_in_the_one_question(heading, read, tmp_path):
    names = {"Alpha": "09002", "Bravo": "08017", "Charlie": "09017", "Delta": "08019"}
    write_map(tmp_path, [{heading: name, "perimeter": 4} for name in names])
    with pytest.raises(Question, match="6 places in the cases and boundaries") as asked:
        read(cases=MISSPELT)
    assert not asked.value.others
    assert read({"unmatched": "as_proposed"}).areas is None
    answers = {"Elsewhere": "Pinos", "Kailahum": "09002", **names}
    country = read(aliases="\n".join(["label,region", *map(",".join, answers.items())]))
    assert country.coordinates[:, 1].tolist() == pytest.approx([1, 3, 2, 0])


def test_of_a_larger_map_only_the_areas_that_could_be_a_lacking_region_are_asked_about(read, tmp_path):
    places = [("Norte", "Juarez"), ("Norte", "Pinos"), ("Norte", "Lago"), ("Sur", "Juarez"), ("Sur", "Old Name")]
    places += [("Oeste", f"Far {letter}") for letter in "ABCDEFG"]
    write_map(tmp_path, [{"NAME_1": province, "NAME_2": district} for province, district in places])
    with pytest.raises(Question, match=r"1 place in the boundaries.*'Old Name, Sur'"):
        read()
