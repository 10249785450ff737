"""The tables of immunity and of past campaigns, and the regions' coordinates."""

import datetime
import json

import numpy as np
import pytest

from doseplan import InputError
from doseplan.country.joining import read_country
from doseplan.country.settings import FolderSettings

NAN = np.nan
AGES = "group,population\n0-4,100\n5-14,300\n15+,600"


@pytest.fixture
def country(tmp_path):
    def read(settings=None, **tables):
        for name, text in ({"regions": "region,population\nNorth,1000\nSouth,2000"} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        return read_country(tmp_path, FolderSettings.parse({"tables": settings or {}}))

    return read


def test_a_folder_without_the_tables_knows_nothing(country):
    found = country()
    assert (found.immune, found.past_campaigns) == (None, [])
    assert np.isnan(found.coordinates).all()


@pytest.mark.parametrize(
    "text",
    [
        "region,immune\nSouth,0.95",
        "region,immune\nSouth,95%",
        "District;Seroprevalence (%)\nsouth;95,0",
        "region,group,immune\nSouth,all ages,0.95",
    ],
)
def test_immunity_as_people_type_it(country, text):
    np.testing.assert_allclose(country(immunity=text).immune, [[NAN], [0.95]])


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("immunity", "region,immune\nNorth,95\nSouth,0.5", "unit=percent"),
        ("immunity", "region,immune (%)\nNorth,0.95", "unit=fraction"),
        ("immunity", "region,susceptible\nNorth,0.05", "complement=true"),
        ("immunity", "region,immune\nNorth,12000", "share from 0 to 1"),
        ("immunity", "region,immune\nNorth,0.5\nNorth,0.6", "both for 'North'"),
        ("immunity", "region,immune\nNorht,0.5", "'Norht' as North"),
        ("immunity", "region,group,immune\nNorth,0-4,0.5", "add a table of ages"),
        ("past_campaigns", "date,region,coverage\n2030-01-05,North,85\n2030-01-05,South,104", "unit=percent"),
        ("past_campaigns", "date,region,coverage %\n2030-01-05,North,85\n2030-01-05,South,104", "100%, not '104'"),
        ("past_campaigns", "date,region,coverage\n2030-01-05,North,0.85\n2030-01-05,South,1.04", "1, not '1.04'"),
        ("past_campaigns", "date,region,coverage\n2030-01-05,North,0.8\n,South,0.7", "row 3: has no date"),
        ("regions", "region,population,lat,lon\nNorth,5,120.5,14", "no latitude in decimal degrees"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused_with_its_cause(country, kind, text, cause):
    with pytest.raises(InputError, match=cause):
        country(**{kind: text})


def test_the_share_who_are_not_immune_is_turned_round(country):
    found = country({"immunity": {"complement": True}}, immunity="region,susceptible\nNorth,5%")
    assert found.immune[0] == pytest.approx(0.95)


def test_immunity_by_age_may_have_other_bands_in_each_region(country):
    text = "region,age,immune\nNorth,0-14,0.6\nSouth,0-4,0.2\nSouth,5+,0.9"
    np.testing.assert_allclose(country(ages=AGES, immunity=text).immune, [[0.6, 0.6, NAN], [0.2, 0.9, 0.9]])
    wide = "region,0-4,5-14,15+\nNorth,10%,20%,30%"
    np.testing.assert_allclose(country(ages=AGES, immunity=wide).immune[0], [0.1, 0.2, 0.3])
    with pytest.raises(InputError, match="only some of the ages in the group '5-14'"):
        country(ages=AGES, immunity="region,age,immune\nNorth,0-9,0.6")


def test_campaigns_come_in_order_and_reach_only_their_ages(country):
    text = (
        "date,region,target,coverage\n2030-06-01,North,1-4,80%\n2030-06-01,South,all,50%\n"
        "2029-02-01,South,0-14,90%\n2029-02-01,North,0-4,70%"
    )
    (first, early), (second, late) = country(ages=AGES, past_campaigns=text).past_campaigns
    assert (first, second) == (datetime.date(2029, 2, 1), datetime.date(2030, 6, 1))
    np.testing.assert_allclose(early, [[0.7, 0, 0], [0.9, 0.9, 0]])
    np.testing.assert_allclose(late, [[0.8 * 4 / 5, 0, 0], [0.5, 0.5, 0.5]])


def test_rounds_of_a_campaign_are_not_taken_for_a_running_total(country):
    text = "month,region,coverage\nMay 2030,North,0.5\nJune 2030,North,0.6\nJuly 2030,North,0.7"
    found = country(past_campaigns=text).past_campaigns
    assert [(date.isoformat(), each[:, 0].tolist()) for date, each in found] == [
        ("2030-05-01", [0.5, 0]),
        ("2030-06-01", [0.6, 0]),
        ("2030-07-01", [0.7, 0]),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "region,population,latitude,longitude\nNorth,5,-6.257,-75.611\nSouth,7,,",
        "region;population;Lat;Long_\nNorth;5;6,257° S;75,611 W\nSouth;7;0;0",
        "region,sex,population,lat,lon\nNorth,f,5,-6.257,-75.611\nNorth,m,5,-6.257,-75.611\nSouth,f,7,,\nSouth,m,7,,",
    ],
)
def test_coordinates_as_people_type_them(country, text):
    np.testing.assert_allclose(country(regions=text).coordinates, [[-6.257, -75.611], [NAN, NAN]])


def square(name, x, y, side):
    ring = [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]
    return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}


@pytest.mark.parametrize(
    ("features", "centres"),
    [
        ([square("North", 10, 50, 2)], [[51, 11], [NAN, NAN]]),
        (
            [square("North", 179, 0, 1), square("North", -180, 0, 1), square("South", 177, 0, 1)],
            [[0.5, 180], [0.5, 177.5]],
        ),
        ([square("North", 5e5, 4e6, 1e3), square("South", 5e5 + 3e3, 4e6, 1e3)], [[1 / 8, 1 / 8], [1 / 8, 7 / 8]]),
    ],
)
def test_without_coordinates_the_boundaries_give_centres(country, tmp_path, features, centres):
    (tmp_path / "map.geojson").write_text(json.dumps({"features": features}))
    np.testing.assert_allclose(country().coordinates, centres)
