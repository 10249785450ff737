"""A schedule and calibration data are asked all their questions at once, as a folder is."""

import numpy as np
import pytest
from cases import ROOT

import doseplan
from doseplan.errors import Question
from doseplan.experiments.studies.calibrate.observed import read_counts
from doseplan.inputs.tables import TableOptions


def keys_of(asked):
    return [key for each in (asked.value, *asked.value.others) for key in each.choices[0].settings]


def test_a_schedule(tmp_path):
    scenario = doseplan.override(doseplan.two_jurisdictions(horizon_days=14), {"start": "2031-03-02"})
    rows = ["policy,date,days,region,doses", "a,02/03/2031,7,j1,7.000", "b,02/03/2031,7,j2,1.400"]
    (file := tmp_path / "schedule.csv").write_text("\n".join(rows))
    with pytest.raises(Question) as asked:
        doseplan.load_schedule(file, scenario)
    assert keys_of(asked) == ["decimal", "select", "date_order"]
    timetable = doseplan.load_schedule(file, scenario, "b", decimal="comma", date_order="day_first")
    assert timetable.at(1).tolist() == [[0, 200]]


def test_calibration_data(tmp_path):
    cities = doseplan.load_scenario(ROOT / "examples" / "two_cities")
    (file := tmp_path / "deaths.csv").write_text("date,deaths\n2027-01-10,<5\n2027-01-17,14\n2027-01-24,35")
    with pytest.raises(Question) as asked:
        doseplan.study("calibrate", cities, file=str(file), parameters={"disease.r0": [1, 3]}, workers=1)
    assert keys_of(asked)[:2] == ["study.suppressed", "study.cumulative"]


def test_calibration_leaves_out_a_day_on_which_a_regions_district_is_not_known(tmp_path):
    scenario = doseplan.two_jurisdictions(horizon_days=14)
    rows = ["date,province,district,new cases", "2031-03-01,j1,A,4", "2031-03-02,j1,A,9", "2031-03-03,j1,A,2"]
    (file := tmp_path / "cases.csv").write_text("\n".join([*rows, "2031-03-01,j1,B,7", "2031-03-03,j1,B,5"]))
    for missing, expected in {"unknown": [11, np.nan, 7], "zero": [11, 9, 7]}.items():
        daily = read_counts(file, scenario, "cases", TableOptions(missing=missing)).daily
        np.testing.assert_array_equal(daily[:, 0], expected)
