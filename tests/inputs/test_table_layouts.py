"""The layouts that analysts really have. Following the first suggestion of each message ends in the right total."""

import contextlib
import datetime

import numpy as np
import pytest
from advice import choices_in, follow, read, total

from doseplan import InputError
from doseplan.inputs.tables import Known, Labels, daily_counts

RNG, DAY, REGIONS = np.random.default_rng(1), datetime.timedelta(1), ("North", "South", "East")
DAILY = [
    (datetime.date(2021, 1, 4) + n * DAY, region, int(RNG.integers(20, 90))) for n in range(14) for region in REGIONS
]
WEEKLY = [
    (datetime.date(2021, 1, 10) + 7 * n * DAY, region, int(RNG.integers(100, 900)))
    for n in range(10)
    for region in REGIONS
]
PEOPLE = [(day, region) for day, region, count in DAILY for _ in range(count // 10)]
CASES, WEEKLY_CASES = (sum(count for *_, count in rows) for rows in (DAILY, WEEKLY))
slow = pytest.mark.slow


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return tmp_path / "table.csv"

    return write


def counts(header, row, rows=DAILY):
    """Return a table from a pattern for its rows, in which `d` is the date, `r` the region and `n` the new count."""
    lines = [header]
    for day, region, count in rows:
        so_far = [(each, n) for each, place, n in rows if place == region and each <= day]
        values = {"d": day, "r": region, "n": count, "rest": count - 4, "sum": sum(n for _, n in so_far)}
        lines.append(row.format(**values, monday=day - 6 * DAY, sunday=day - 7 * DAY, early=day - 28 * DAY))
    return "\n".join(lines)


def people(header, row):
    """Return a line list, in which `id` rises unevenly, `age` is random, and `odd` is 0 and 1 in turn."""
    ages = np.random.default_rng(2).integers(1, 90, len(PEOPLE))
    lines = (
        row.format(d=day, r=region, id=1000 + 7 * n + n % 3, age=age, odd=n % 2, result=("neg", "pos")[n % 2])
        for n, ((day, region), age) in enumerate(zip(PEOPLE, ages, strict=True))
    )
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("case_id,date,region", "{id},{d} 10:36,{r}", len(PEOPLE)),
        ("case_id,date,region,cases", "{id},{d},{r},1", len(PEOPLE)),
        ("Case No,date,region", "{id},{d},{r}", len(PEOPLE)),
        ("MRN,date,region", "{id},{d} 09:{odd}0,{r}", len(PEOPLE)),
        ("date,region,age,weight", "{d},{r},{age},{age}", len(PEOPLE)),
        ("onset,region,age", "{d},{r},{age}", len(PEOPLE)),
        ("case_id,year,epiweek,district", "{id},2021,{d:%V},{r}", len(PEOPLE)),
        ("case_id,date,region,confirmed", "{id},{d},{r},{odd}", len(PEOPLE) // 2),
        ("id,date,region,pcr", "x{id},{d},{r},{result}", len(PEOPLE) // 2),
        ("id,date,region,conclusion", "x{id},{d},{r},{result}", len(PEOPLE) // 2),
        ("id,date_onset,date_report,region", "x{id},,{d},{r}", len(PEOPLE)),
    ],
)
def test_a_line_list_is_counted_and_its_numbers_are_never_added_up(header, row, expected, file):
    table, words = follow(file(people(header, row)), "cases")
    assert total(table) == expected
    assert "repeats=sum" not in words


def test_a_line_list_is_counted_by_the_chosen_date_and_place_and_reports_undated_rows(file):
    path = file(
        people("id,onset date,report date,home district,hospital district", "x{id},{d},2021-02-0{odd}1,{r},H{odd}")
        .replace("02-001", "02-01")
        .replace("02-011", "02-02")
        + "\ny,,2021-02-01,North,H1"
    )
    with pytest.raises(InputError, match="could each be the date") as asked:
        read(path, "cases", "columns.reported=[]")
    assert choices_in(str(asked.value)) == [["columns.date=report_date"], ["columns.date=onset_date"]]
    with pytest.raises(InputError, match="could each be the region"):
        read(path, "cases", "columns.date=onset_date")
    table = read(path, "cases", "columns.date=onset_date", "columns.reported=[]", "columns.region=home_district")
    assert (total(table), set(table.tidy["region"])) == (len(PEOPLE), set(REGIONS))
    assert "1 cases are undated" in str(table.account.guesses()[0])


def test_only_the_dead_of_a_line_list_are_deaths(file):
    text = people("id,date,region,outcome", "x{id},{d},{r},{result}").replace("pos", "Died").replace("neg", "Alive")
    assert total(follow(file(text), "deaths")[0]) == len(PEOPLE) // 2


@pytest.mark.parametrize(
    ("header", "row", "last", "words"),
    [
        ("week,region,cases", "{d:%G-W%V},{r},{n}", "03-14", []),
        ("week,region,cases", "2021SunW{d:%V},{r},{n}", "03-13", []),
        ("MMWR Year,MMWR Week,Reporting Area,cases", "2021,{d:%V},{r},{n}", "03-13", []),
        ("ano,SE,municipio,casos", "2021,{d:%V},{r},{n}", "03-13", []),
        ("Meldejahr;Meldewoche;Bundesland;Fälle", "2021.0;{d:%V}.0;{r};{n}", "03-14", []),
        ("week,region,cases", "{early:%V},{r},{n}", "02-14", ["year=2020"]),
        ("week,region,cases", "{monday:%d %b} - {d:%d %b %Y},{r},{n}", "03-14", []),
        ("period,region,cases", "Week of {monday},{r},{n}", "03-14", []),
        ("date,region,cases", "{monday},{r},{n}", "03-14", []),
        ("date,mmwr_week,region,cases", "{sunday},{d:%V},{r},{n}", "03-13", ["date_marks=start"]),
        ("date,region,total_cases", "{d},{r},{sum}", "03-14", []),
        ("Data,Period,Organisation unit,Value", "deaths,{d:%GW%V},{r},2\ncases,{d:%GW%V},{r},{n}", "03-14", []),
    ],
)
def test_a_week_is_dated_by_its_last_day(header, row, last, words, file):
    table, _ = follow(file(counts(header, row, WEEKLY)), "cases", *words)
    assert (total(table), str(table.tidy["date"].max())) == (WEEKLY_CASES, f"2021-{last}")


def test_week_53_tells_the_calendar(file):
    table = read(file("week,region,new cases\n2025-52,A,10\n2025-53,A,15\n2026-01,A,30"), "cases")
    assert [str(day) for day in table.tidy["date"]] == ["2025-12-27", "2026-01-03", "2026-01-10"]


@pytest.mark.parametrize("header", ["area,Jan 2021,Feb 2021", ",2021,\narea,Jan,Feb", "area,2021M01,2021M02"])
def test_months_may_stand_across_the_table(header, file):
    tidy = read(file(f"{header}\nA,30,20\nB,7,5"), "cases").tidy.filter(region="A")
    assert tidy.select("date", "cases").rows() == [(datetime.date(2021, 1, 31), 30), (datetime.date(2021, 2, 28), 50)]


@pytest.mark.parametrize("heading", ["cumulative cases", "cases YTD"])
def test_totals_that_start_again_each_year_are_joined(heading, file):
    weeks = {"2021-W50": 400, "2021-W51": 450, "2021-W52": 490, "2022-W01": 30, "2022-W02": 70, "2022-W03": 95}
    table, _ = follow(
        file(f"week,region,{heading}\n" + "".join(f"{week},A,{n}\n" for week, n in weeks.items())), "cases"
    )
    assert table.tidy["cases"].to_list() == [400, 450, 490, 520, 560, 585]


def test_rising_weekly_counts_are_asked_about(file):
    text = "date,region,cases\n" + "".join(
        f"{day},{region},{round(100 * 1.1**n)}\n" for n, (day, region, _) in enumerate(WEEKLY)
    )
    table, words = follow(file(text), "cases")
    assert (words, total(table)) == (
        ["cumulative=false", "date_marks=end"],
        sum(round(100 * 1.1**n) for n in range(30)),
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Fecha,Depto,X,Y\n#date,#adm1+name,#affected+tested,#affected+infected+new", "{d},{r},900,{n}"),
        ("date,region,age,cases", "{d},{r},00_29,4\n{d},{r},30+,{rest}\n{d},{r},00+,{n}"),
        ("date,region,age,cases", "{d},{r},0-4,1\n{d},{r},5-17,3\n{d},{r},children,4\n{d},{r},18+,{rest}"),
        ("date,region,cumulative cases", "{d} 09:00,{r},{rest}\n{d} 18:00,{r},{sum}"),
        ("date,region,type,cases", "{d},{r},recovered,4\n{d},{r},confirmed,{n}"),
        pytest.param("date,region,cases_male,cases_female", "{d},{r},{rest},4", marks=slow),
        pytest.param("date,region,sex,cases", "{d},{r},T,{n}\n{d},{r},M,{rest}\n{d},{r},F,4", marks=slow),
        pytest.param("region;date;cases;cl_age90", "{r};{d};{n};0\n{r};{d};{rest};09\n{r};{d};4;19", marks=slow),
        pytest.param(
            "date,region,age,sex,cases", "{d},{r},0+,M,4\n{d},{r},0+,F,{rest}\n{d},{r},0+,All,{n}", marks=slow
        ),
        pytest.param("Landkreis,Meldedatum,Refdatum,AnzahlFall", "{r},{d},{d},{rest}\n{r},{d},{monday},4", marks=slow),
        pytest.param("date,state,county,cases", "{d},{r},Lee,{n}", marks=slow),
        pytest.param(
            "location,date,total_cases,new_cases,new_cases_smoothed,new_tests", "{r},{d},{sum},{n},4.5,900", marks=slow
        ),
    ],
)
def test_everybody_is_counted_once(header, row, file):
    assert total(follow(file(counts(header, row)), "cases")[0]) == CASES


@pytest.mark.parametrize("later", ["East Province", "Eats", "Oriente"])
def test_a_region_whose_spelling_changes_midway_is_one(later, file):
    lines = counts("date,region,cases", "{d},{r},{sum}").splitlines()
    table, _ = follow(file("\n".join([*lines[:25], *(line.replace("East", later) for line in lines[25:])])), "cases")
    assert (total(table), table.tidy["region"].n_unique()) == (CASES, 3)


def test_districts_are_added_up_to_known_regions_without_the_row_of_their_total(file):
    path = file(counts("date,region,district,cases", "{d},{r},{r} 1,{rest}\n{d},{r},{r} 2,4\n{d},{r},{r},{n}"))
    assert total(read(path, "cases", known=Known(Labels(REGIONS)))) == CASES


def test_a_known_region_is_not_lost_under_another_spelling(file):
    path = file(counts("date,region,cases", "{d},{r},{n}").replace("South", "Souht"))
    table, words = follow(path, "cases", known=Known(Labels(REGIONS)))
    assert (total(table), words) == (CASES, ["rename.Souht=South"])


@pytest.mark.parametrize(("choice", "expected"), [("middle", 7.5), ("zero", 0), ("unknown", 0)])
def test_suppressed_counts_are_settled_by_a_setting(choice, expected, file):
    path = file(
        counts("date,region,new cases", "{d},{r},{n}")
        + "\n2021-01-18,North,<5\n2021-01-18,South,< 5\n2021-01-18,East,1-4"
    )
    with pytest.raises(InputError, match=f"row 44: '<5'.*suppressed={choice}"):
        read(path, "cases")
    table = read(path, "cases", f"suppressed={choice}")
    assert (total(table), table.tidy["date"].max().day) == (CASES + expected, 17 if choice == "unknown" else 18)


def test_a_code_for_a_missing_count_is_no_correction(file):
    assert (
        total(follow(file(counts("date,region,new cases", "{d},{r},{n}") + "\n2021-01-18,East,-999"), "cases")[0])
        == CASES
    )


@pytest.mark.parametrize(
    "heading", ["tests", "cases per 100k", "Fälle/100.000", "positivity", "CFR", "cases_7d", "active cases"]
)
def test_another_quantity_is_never_taken_for_cases_and_is_offered_only_with_its_doubt(heading, file):
    with pytest.raises(InputError, match="no column is clearly the cases") as refused:
        read(file(counts(f"date,region,{heading}", "{d},{r},{n}")), "cases")
    assert all("though it seems to be" in str(each.condition) for each in refused.value.choices if each.settings)


SUPPLY = "date,{}\n2021-01-04,70\n2021-01-11,50\n2021-01-18,60"
AREAS = "Northland,30123\nA,10100\nB,20023\nSouthland,70456\nC,30400\nD,40056"
MATRIX = "1.5,2,0.3\n1,4,0.5\n0.4,1.2,2"


@slow
@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("supply", SUPPLY.format("doses (x1000)"), 180e3),
        ("supply", SUPPLY.format("Dosen in Mio."), 180e6),
        ("supply", SUPPLY.format("doses (m)"), 180e6),
        ("supply", SUPPLY.format("6-dose vials"), 1080),
        ("supply", SUPPLY.format("doses per day"), 1260),
        ("supply", "date,Pfizer doses,Moderna\n2021-01-04,70,30\n2021-01-11,60,30", 190),
        ("supply", "date,doses,status\n2021-01-04,70,sent\n2021-01-11,50,cancelled\n2021-01-18,60,", 130),
        ("regions", "region,PopTotal\nA,14253.5\nB,920.7\nC,310.2", 15_484_400),
        ("regions", "region,Population ('000)\nA,100\nB,250", 350e3),
        ("regions", "region,2020\nA,100\nB,250\nNote: figures are in thousands", 350e3),
        ("regions", "region,population\n,(thousands)\nA,100\nB,250", 350e3),
        ("regions", "GEO,UOM,SCALAR_FACTOR,VALUE\nA,Persons,thousands,100\nB,Persons,thousands,250", 350e3),
        ("regions", "region,population\nNorth,1200000\nSouth,800000\nRuritania,2000000", 2e6),
        ("regions", f"region,population\n{AREAS}", 100_579),
        ("regions", f"region,population\nRuritania,100579\n{AREAS}", 100_579),
        ("regions", "name,level,population\nN,province,300\nA,district,100\nB,district,200", 300),
        ("regions", "year,region,population\n2020,A,10\n,B,20\n,C,40\n2021,A,11\n,B,21\n,C,41", 73),
        ("region_ages", "Area,Reference date (as of 1 July),age0,age40\nA,2020,12000,8000\nB,2020,3000,2000", 25e3),
        ("ages", "age,population\nAll ages,1000\n0-4,100\n5-14,200\n0-14,300\n15-64,550\n65+,150\n18+,640", 1000),
        ("ages", "age,value\nTOTAL,1000\nY_LT5,100\nY5-64,750\nY_GE65,150\nUNK,3", 1000),
        ("hesitancy", "region,acceptance\nA,0.85\nB,0.70", 0.45),
        ("hesitancy", "region,Impfbereitschaft\nA,45%\nB,40%", 1.15),
        ("hesitancy", "region;hesitant\nA;12,900%\nB;18,600%", 0.315),
        ("severity", "age,IFR per 100000\n0-59,10\n60+,1000", 0.0101),
        ("severity", "age,IFR (95% CI)\n0-59,0.01\n60+,0.1", 0.11),
        ("severity", "age,sex,ifr\n0-59,M,0.01\n60+,M,0.1\n0-59,F,0.005\n60+,F,0.05", 0.11),
        ("contacts", MATRIX, 12.9),
        ("contacts", f"V1,V2,V3\n{MATRIX}", 12.9),
        ("contacts", "0-19,20+\n0-19,1.5,2\n20+,1,4", 8.5),
    ],
)
def test_units_and_totals_are_understood_or_asked_about(kind, text, expected, file):
    assert total(follow(file(text), kind)[0]) == expected


@pytest.mark.parametrize("codes", [("01-101", "01-102", "011-01"), ("3.100", "3.101", "3.1"), ("मंडी", "मंडा", "सीकर")])
def test_regions_that_look_alike_stay_apart(codes, file):
    text = "region,population\n" + "".join(
        f"{code},{people}\n" for code, people in zip(codes, (10, 23, 17), strict=True)
    )
    assert tuple(read(file(text), "regions").tidy["region"]) == codes


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("severity", "age,ifr\n60+,0.02\n60+,0.08"),
        ("regions", "region,name,population\n1,Alder,100\n1,Birch,230\n2,Cedar,170"),
        ("regions", "region,year,population\nA,2020,100\nA,2021,110"),
        ("cases", counts("date,region,cases", "{d},{r},{n}\n{d},{r},{rest}\n{d},{r},4")),
        ("cases", counts("date,region,as_of,cases", "{d},{r},2021-03-01,{rest}\n{d},{r},2021-03-08,{n}")),
    ],
)
def test_a_sum_that_would_be_wrong_is_not_suggested(kind, text, file):
    with pytest.raises(InputError, match="are both for") as asked:
        read(file(text), kind)
    assert "repeats=sum" not in str(asked.value)


@pytest.mark.parametrize("label", ["Côte d'Ivoire", "Россия 1", "null", "1e3", "${oc.env:HOME} 1", 'A "1", $B', "1\\"])
def test_a_suggestion_can_be_copied_whatever_the_label(label, file):
    cell = '"' + label.replace('"', '""') + '"'
    table, _ = follow(file(f"region,population\nA,1200000\nB,800000\n{cell},2000000"), "regions")
    assert list(table.tidy["region"]) == ["A", "B"]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("supply", "2021-01-04,70\n2021-01-11,50\n2021-01-18,60", "holds data where headings should be"),
        ("supply", "date,quantity,unit\n2021-01-04,70,doses\n2021-01-11,50,vials", "several units"),
        ("cases", "Incidence per 100,000\ndistrict,2021-01-04,2021-01-05\nA,3,4\nB,7,2", "speaks of a rate"),
        ("cases", "date,region,cases\n2021-01-04,A,\n2021-01-04,B,", "'cases' is empty"),
        ("cases", "week,region,cases\n2021W1,A,5\n2021W2,A,3\n202101,A,40", "another kind of period"),
        ("cases", "year,iso week,region,cases\n2021,52,A,7\n2022,52,A,2\n2022,1,A,3\n2022,2,A,1", "turn of a year"),
        ("severity", "age,CFR\n0-59,0.01\n60+,0.1", "deaths per case"),
    ],
)
def test_what_no_setting_would_mend_is_refused_with_its_cause(kind, text, message, file):
    with pytest.raises(InputError, match=message):
        read(file(text), kind)


def rising(row, *figures):
    return "".join(f"\n2021-01-0{day},{row.format(each)}" for day, each in enumerate(figures, 1))


GAP = "date,region,new cases\n2021-01-04,A,30\n2021-01-05,A,10\n2021-01-06,A,{}\n2021-01-07,A,20"


@pytest.mark.parametrize(
    ("cell", "choice", "expected"),
    [
        ("", "zero", [30, 10, 0, 20]),
        ("", "later", [30, 10, 10, 10]),
        ("", "unknown", [30, 10, 15, 20]),
        ("NA", "zero", [30, 10, 15, 20]),
    ],
)
def test_a_gap_in_new_counts_is_asked_about(cell, choice, expected, file):
    with pytest.raises(InputError, match=f"next to 2021-01-07, in 'A'.*missing={choice}"):
        read(path := file(GAP.format(cell)), "cases")
    daily = daily_counts(read(path, "cases", f"missing={choice}").detailed, "cases", ["A"], None)
    assert daily.counts[:, 0].tolist() == expected


@pytest.mark.parametrize("text", ['region,population\nA,"1,200"', "region;population\nA;1.200", "region|pop\nA|1,200"])
def test_a_count_is_whole_so_its_mark_sets_off_thousands(text, file):
    table = read(file(text), "regions")
    assert (total(table), table.account.guesses()) == (1200, [])


@pytest.mark.parametrize(
    ("kind", "text", "word", "expected"),
    [
        ("regions", 'region,population (thousands)\nA,"1,200"', "decimal=comma", 1200),
        ("regions", 'region,population (thousands)\nA,"1,200"', "decimal=point", 1_200_000),
        ("regions", "region,population\nA,1.200", "decimal=comma", 1200),
        ("supply", "date,doses" + rising("{}", 10, 20, 30, 29, 40, 50, 60), "cumulative=true", 60),
        ("cases", "date,region,new cases,deaths" + rising("A,9,{}", 1, 2, 4, 5, 7), "columns.deaths=[]", 45),
        ("hesitancy", "region,value\nA,0.3", "complement=true", 0.7),
        ("hesitancy", "region,hesitant\nA,0.3\nA,0.4", "repeats=first", 0.3),
        ("cases", "date,region,cases,deaths home,deaths hospital\n2021-01-04,A,9,1,2", "columns.deaths=[]", 9),
    ],
)
def test_each_reading_that_could_be_meant_is_offered(kind, text, word, expected, file):
    with pytest.raises(InputError) as asked:
        read(file(text), kind)
    assert [word] in choices_in(str(asked.value))
    assert total(read(file(text), kind, word)) == expected


@pytest.mark.parametrize(("wrong", "last"), [("onset", 6), ("reported", 9)])
def test_an_onset_after_its_report_is_asked_about(wrong, last, file):
    rows = (f"x{day},A,2021-01-0{day},2021-01-06" for day in (3, 4, 9))
    with pytest.raises(InputError, match=f"row 4: an onset is after its report.*wrong_date={wrong}"):
        read(path := file("\n".join(["case_id,region,date_onset,date_report", *rows])), "cases")
    table = read(path, "cases", f"wrong_date={wrong}")
    assert (total(table), table.tidy["date"].max().day) == (3, last)


@pytest.mark.parametrize("heading", ["final", "TIP_CAS", "CLASSI_FIN"])
def test_a_status_in_codes_is_asked_about_under_any_heading(heading, file):
    path = file(people(f"case_id,date,region,{heading}", "x{id},{d},{r},{odd}"))
    with pytest.raises(InputError, match=f"where.{heading} to the list of those that count"):
        read(path, "cases")
    assert total(read(path, "cases", f"where.{heading}=1")) == len(PEOPLE) // 2
    assert total(follow(path, "cases", facts=[f"where.{heading}=[0,1]"])[0]) == len(PEOPLE)


@pytest.mark.parametrize(
    ("heading", "counted", "void"),
    [
        ("Einstufung", "gesichert", "verworfen"),
        ("valid", "yes", "no"),
        ("dropped", "", "x"),
        ("outcome", "Died", "Not a case"),
    ],
)
@pytest.mark.parametrize("chosen", [[], ["where.sex=F"]])
def test_a_status_in_any_words_is_asked_about_under_any_heading(heading, counted, void, chosen, file):
    text = people(f"case_id,date,region,sex,{heading}", "x{id},{d},{r},F,{result}")
    path = file(text.replace(",pos", f",{counted}").replace(",neg", f",{void}"))
    with pytest.raises(InputError, match=f"'{heading}' may say that some rows do not count"):
        read(path, "cases", *chosen)
    assert total(read(path, "cases", *chosen, f"where.{heading}='{counted}'")) == len(PEOPLE) // 2


SUNDAY, MONDAY = 2, 3


def weekly(heading, first, figures):
    days = (datetime.date(2031, 3, first) + 7 * n * DAY for n in range(len(figures)))
    return "\n".join([heading, *(f"{day},{each}" for day, each in zip(days, figures, strict=True))])


@pytest.mark.parametrize(
    ("heading", "first", "is_asked"),
    [
        ("date,region,cum cases", SUNDAY, False),
        ("week,region,cum cases", SUNDAY, True),
        ("date,region,cum cases", MONDAY, True),
        ("date,region,new cases", SUNDAY, True),
    ],
)
def test_a_running_total_is_that_on_its_date_unless_the_table_gives_cause_for_doubt(heading, first, is_asked, file):
    def first_day(*words):
        return read(file(weekly(heading, first, ["A,5", "A,9", "A,20"])), "cases", *words).tidy["date"][0].day

    with pytest.raises(InputError, match="may begin or end") if is_asked else contextlib.nullcontext():
        assert first_day() == first
    assert (first_day("date_marks=start"), first_day("date_marks=end")) == (first + 6, first)


@pytest.mark.parametrize(
    ("doses", "as_totals"), [((240, 710), 710), ((50, 50, 80, 80), 80), ((0, 50, 50), 50), ((10, 20, 19, 30), 30)]
)
def test_a_short_supply_that_rises_is_asked_about(doses, as_totals, file):
    with pytest.raises(InputError, match="cumulative=true"):
        read(path := file(weekly("date,doses", 3, doses)), "supply")
    assert [total(read(path, "supply", f"cumulative={each}")) for each in ("true", "false")] == [as_totals, sum(doses)]


@pytest.mark.parametrize("doses", [("", 60, 30), (60, "", 30), (60, 30, "n/a")])
def test_an_empty_cell_anywhere_in_a_supply_is_asked_about(doses, file):
    with pytest.raises(InputError, match="has no figure of doses"):
        read(path := file(weekly("date,doses", 3, doses)), "supply")
    found = read(path, "supply", "missing=zero").tidy["doses"].to_list()
    assert found == [each if isinstance(each, int) else 0 for each in doses]


@pytest.mark.parametrize("doses", [(50,), (0, 0, 50), (50, 50, 50), (60, 30)])
def test_a_supply_is_new_doses_if_it_never_rises_or_both_readings_agree(doses, file):
    assert total(read(file(weekly("date,doses", 3, doses)), "supply")) == sum(doses)


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("cases", ",New cases,,Deaths,\ndistrict,2031-W10,2031-W11,2031-W10,2031-W11\nA,9,4,1,0\nB,7,5,0,2", 25),
        ("regions", "District,Population,,\n,Male,Female,Total\nA,40,60,100\nB,110,120,230", 330),
        ("regions", "STATE,COUNTY,STNAME,CTYNAME,POP\n8,0,A,A,330\n8,1,A,A,100\n8,3,A,B,230\n9,1,C,D,7", 337),
        ("contacts", "0-19,1.5,2\n20+,1,4", 8.5),
    ],
    ids=["figures over weeks", "parts under a whole", "a county named after its state", "labels of rows alone"],
)
def test_headings_and_codes_in_parts_are_read(kind, text, expected, file):
    assert total(follow(file(text), kind)[0]) == expected


@pytest.mark.parametrize(
    ("saved", "groups"),
    [("0 1-4 May-09 10", ["0", "1-4", "5-9", "10+"]), ("0-4 5 6", ["0-4", "5", "6"]), ("0 1 2", ["0", "1", "2"])],
)
def test_bands_that_a_spreadsheet_took_for_a_date_or_a_number_are_restored(saved, groups, file):
    text = "age,population\n" + "".join(f"{label},700\n" for label in saved.split())
    assert read(file(text), "ages").tidy["group"].to_list() == groups
