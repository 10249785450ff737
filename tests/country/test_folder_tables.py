"""What a folder's tables become in a scenario, and what a run says that it read."""

import datetime
import html
import warnings

import pytest
from cases import ROOT
from commands import notes_of, run

import doseplan
from doseplan import InputError

START, DAY = datetime.date(2031, 3, 3), datetime.timedelta(1)
SIZES = {"North": 2, "South": 3}
AGES = "group,population\n0-19,250000\n20-59,500000\n60+,250000"


def new_cases(days=range(-70, 0)):
    """Return the date, the region and the count of an epidemic that grows, with fewer reports at weekends."""
    return [
        (START + day * DAY, region, round(size * 150 * 1.04**day * (0.6 if day % 7 > 4 else 1.1)))
        for day in days
        for region, size in SIZES.items()
    ]


def as_text(rows, header="date,region,new_cases"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.fixture
def folder(tmp_path):
    def write(**tables):
        usual = {
            "regions": "region,population\nNorth,1000000\nSouth,1500000",
            "cases": as_text(new_cases()),
            "supply": "date,doses\n2031-03-03,40000\n2031-03-10,40000",
        }
        (home := tmp_path / "country").mkdir(exist_ok=True)
        (home / "scenario.yaml").write_text(f"start: {START}\nchecks: {{past_dates: 0, other_settings: false}}")
        for name, text in (usual | tables).items():
            (home / f"{name}.csv").write_text(text, "utf-8")
        return home

    return write


def load(home, **changes):
    """Return the scenario, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = doseplan.load_scenario(home, changes=changes)
    return scenario, " ".join(str(each.message) for each in caught)


def infectious(scenario):
    return [region.infectious for region in scenario.regions.values()]


def by_week(rows):
    weeks = {}
    for day, region, count in rows:
        weeks[f"{day:%G-W%V}", region] = weeks.get((f"{day:%G-W%V}", region), 0) + count
    return as_text([(*key, count) for key, count in weeks.items()], "week,region,new_cases")


def test_weeks_give_the_same_state_as_days_and_a_week_that_ends_after_the_start_is_not_read(folder):
    daily, weekly = load(folder())[0], load(folder(cases=by_week(new_cases())))[0]
    assert infectious(weekly) == pytest.approx(infectious(daily), rel=1e-3)
    later = [(day, region, 50 * count) for day, region, count in new_cases(range(7))]
    assert load(folder(cases=by_week([*new_cases(), *later])))[0] == weekly


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["NA", "", None])
def test_missing_days_are_not_days_without_cases(cell, folder):
    whole = infectious(load(folder())[0])
    rows = [(day, region, cell if -6 <= (day - START).days <= -4 else count) for day, region, count in new_cases()]
    with pytest.raises(InputError, match=r"cases\.missing=unknown"):
        load(home := folder(cases=as_text(row for row in rows if row[2] is not None)))
    assert infectious(load(home, tables={"cases": {"missing": "unknown"}})[0]) == pytest.approx(whole, rel=0.01)


@pytest.mark.slow
def test_a_setting_says_that_no_row_is_zero(folder):
    rows = [(day, region, count * (region == "North" or day < START - 12 * DAY)) for day, region, count in new_cases()]
    # The setting also vouches for the zeros, which in a busy region would otherwise be taken for failed reports.
    with_zeros = load(folder(cases=as_text(rows)), estimation={"zeros_are_real": True})[0]
    sparse = folder(cases=as_text(row for row in rows if row[2]))
    with pytest.raises(InputError, match="missing=zero"):
        load(sparse)
    assert load(sparse, tables={"cases": {"missing": "zero"}}) == (with_zeros, "")


@pytest.mark.slow
def test_an_empty_week_of_supply_has_no_doses(folder):
    home = folder(supply="date,doses\n2031-03-03,70000\n2031-03-10,\n2031-03-17,-\n2031-03-24,50000")
    scenario, _ = load(home, tables={"supply": {"missing": "zero"}})
    assert list(scenario.vaccine.deliveries.values())[:4] == [70_000, 0, 0, 50_000]


@pytest.mark.slow
def test_adults_may_be_a_share(folder):
    scenario, _ = load(folder(regions="region,population,adults\nNorth,1000000,0.8\nSouth,1500000,0.75"))
    assert scenario.vaccine.eligible == {"North": 0.8, "South": 0.75}


@pytest.mark.slow
def test_ages_in_months_are_younger_than_ages_in_years(folder):
    scenario, _ = load(folder(ages="group,population\n0-11 months,1\n12-59 months,4\n5-14 years,9\n15+ years,20"))
    assert scenario.vaccine.priority == ("15+ years", "5-14 years", "12-59 months", "0-11 months")
    assert scenario.vaccine.eligible["12-59 months"] == 0


@pytest.mark.slow
def test_an_open_band_does_not_tell_who_is_adult(folder):
    home = folder(ages="group,population\n<5,600\n5+,2900")
    with pytest.raises(InputError, match=r"'5\+'.*scenario.adult_age=5 "):
        load(home)
    assert load(home, adult_age=5)[0].vaccine.eligible == {"<5": 0, "5+": 1}


def test_finer_bands_are_merged_by_their_people(folder):
    severity = "group,ifr,population\n0-19,0.0001,1\n20-59,0.002,1\n60-79,0.02,300\n80+,0.08,100"
    assert load(folder(ages=AGES, severity=severity))[0].disease.fatality["60+"] == pytest.approx(0.035)
    with pytest.raises(InputError, match="weights=standard"):
        load(home := folder(ages=AGES, severity="group,ifr\n0-19,0.0001\n20-59,0.002\n60-79,0.02\n80+,0.08"))
    scenario, _ = load(home, tables={"severity": {"weights": "standard"}})
    assert scenario.disease.fatality["60+"] == pytest.approx((10.41 * 0.02 + 1.545 * 0.08) / 11.955)


@pytest.mark.slow
def test_finer_contacts_are_added_up_across_and_averaged_down(folder):
    ages = "group,population\n0-19,200\n20-59,600\n60+,200"
    home = folder(ages=ages, contacts=",0-19,20-59,60+\n0-19,6,3,1\n20-59,1,8,1\n60+,1,3,2")
    scenario, _ = load(home, tables={"ages": {"rename": {"20-59": "20+", "60+": "20+"}}})
    assert scenario.contacts == {"0-19": {"0-19": 6, "20+": 4}, "20+": {"0-19": 1, "20+": 8}}


@pytest.mark.slow
def test_a_transposed_matrix_and_a_lacking_pair_are_asked_about(folder):
    right, said = load(folder(ages=AGES, contacts=",0-19,20-59,60+\n0-19,6,4,1\n20-59,2,8,1\n60+,1,2,2"))
    assert not said
    home = folder(ages=AGES, contacts=",0-19,20-59,60+\n0-19,6,2,1\n20-59,4,8,2\n60+,1,1,2")
    with pytest.raises(InputError, match="rows_are=contact_group"):
        load(home)
    assert load(home, tables={"contacts": {"rows_are": "contact_group"}})[0].contacts == right.contacts
    pairs = [(one, other, mean) for one, row in right.contacts.items() for other, mean in row.items()]
    with pytest.raises(InputError, match=r"'60\+' with '60\+'"):
        load(folder(ages=AGES, contacts=as_text(pairs[:-1], "group,contact_group,contacts")))


@pytest.mark.slow
def test_a_matrix_without_labels_is_offered_the_groups_of_the_ages(folder):
    home = folder(ages=AGES, contacts="6,4,1\n2,8,1\n1,2,2")
    with pytest.raises(InputError, match="has no labels") as asked:
        load(home)
    groups = asked.value.choices[0].settings["scenario.tables.contacts.groups"]
    assert load(home, tables={"contacts": {"groups": groups}})[0].contacts["0-19"]["20-59"] == 4


@pytest.mark.parametrize(("name", "shown"), [("default", "'default'"), ("A\u00adB", r"'A\\xadB'")])
def test_a_name_that_cannot_be_used_is_named_with_its_file(name, shown, folder):
    with pytest.raises(InputError, match=rf"regions\.csv: .*{shown}"):
        load(folder(regions=f"region,population\n{name},1000\nSouth,2000"))


def test_too_many_regions_are_refused_before_another_table_is_read(folder):
    regions = "region,population\n" + "".join(f"R{n},1000\n" for n in range(5001))
    with pytest.raises(InputError, match=r"regions\.csv: has 5,001 regions"):
        load(folder(regions=regions, cases="no table"))


@pytest.mark.slow
def test_a_run_shows_what_it_read_and_what_it_did_not(folder, tmp_path, capsys):
    regions = "region,population,capacity,<b>x</b>\nNorth,1000000,5,a\nSouth,1500000,3,b"
    home = folder(regions=regions, delivery="date,region,doses", mine="day;days;region;doses\n0;7;North;1,5")
    words = ["study=plan", "scenario=folder", f"scenario.path={home}", "policies=[mine,none]", "baseline=none"]
    words += [f"policy.mine.schedule={home / 'mine.csv'}", "policy.mine.decimal=comma"]
    assert run(*words, f"hydra.run.dir={tmp_path / 'out'}") == 0
    printed, report = capsys.readouterr().out, (tmp_path / "out" / "report.html").read_text("utf-8")
    cases = f"70 dates from 2030-12-23 to 2031-03-02, 2 regions, {sum(row[2] for row in new_cases()):,} cases"
    assert f"{cases} by the end (given as new counts)" in report
    assert "mine.csv (ASCII text, separated by semicolon)" in report
    assert "Files that are not used: delivery.csv." in report
    assert "Not used: 'capacity', '<b>x</b>'" in html.unescape(report)
    assert all("scenario.tables.deliveries.file=delivery.csv" in text for text in (printed, report))
    assert "What was read from cases.csv" in report
    assert "Settings: decimal=comma." in report
    assert "<b>x</b>" not in report
    assert run(f"rerun={tmp_path / 'out'}", f"hydra.run.dir={tmp_path / 'again'}") == 0
    assert sorted(notes_of(doseplan.load(tmp_path / "again"))) == sorted(notes_of(doseplan.load(tmp_path / "out")))


@pytest.mark.slow
def test_tables_beside_a_scenario_that_is_typed_in_are_named(tmp_path, capsys):
    (tmp_path / "scenario.yaml").write_bytes((ROOT / "examples" / "two_cities" / "scenario.yaml").read_bytes())
    (tmp_path / "supply.csv").write_text("date,doses\n2027-01-04,5")
    words = ["study=plan", "scenario=folder", f"scenario.path={tmp_path}", "policies=[pro_rata]"]
    assert run(*words, f"hydra.run.dir={tmp_path / 'out'}") == 0
    assert "why it left out supply.csv." in capsys.readouterr().out


def test_a_schedule_is_read_like_any_table(tmp_path):
    (file := tmp_path / "plan.csv").write_text("day\tdays\tregion\tdoses\n0\t28\tJ1\t740.000\n0\t28\tTotal\t740.000\n")
    with pytest.raises(InputError, match="decimal=comma if it is 740000"):
        doseplan.load_schedule(file, doseplan.two_jurisdictions())
    timetable = doseplan.load_schedule(file, doseplan.two_jurisdictions(), decimal="comma")
    assert timetable.between(timetable.days).sum() == pytest.approx(740_000)


@pytest.mark.parametrize(
    "header", ["day,weeks,region,doses", "day,days,region,doses per day", "day,days,region,cumulative doses"]
)
def test_a_schedule_in_other_terms_is_refused(header, tmp_path):
    (file := tmp_path / "plan.csv").write_text(f"{header}\n0,4,j1,500\n")
    with pytest.raises(InputError, match="each row"):
        doseplan.load_schedule(file, doseplan.two_jurisdictions())
