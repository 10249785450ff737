"""Make up an outbreak of Ebola: `python examples/make_outbreak.py FOLDER`. examples/outbreak came from this.

Each case infects others after a serial interval, mostly in the same district. A district's transmission falls once its
outbreak is noticed, so the epidemic moves from place to place. The model is unrelated to doseplan's own.
"""

import datetime
import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import shapely

PEOPLE = {
    "Amber Coast": 310_000,
    "Basalt": 140_000,
    "Capital": 820_000,
    "Delta": 260_000,
    "East Forest": 180_000,
    "Ferry": 220_000,
    "Goldfields": 150_000,
    "Highlands": 120_000,
    "Iron Hills": 170_000,
    "Junction": 290_000,
}
_TOWNS = np.column_stack(
    [[0.3, 1.2, 0.4, 1.0, 2.7, 1.9, 2.2, 2.0, 2.8, 1.3], [1.5, 2.1, 0.7, 0.2, 0.9, 0.4, 1.3, 2.2, 1.8, 1.1]]
)
"""The longitude and latitude of each district's town, in an empty part of the ocean."""
FIRST_DATE, WEEKS = datetime.date(2031, 3, 3), 24
_REPORTED_SHARE, _SHARE_AWAY, _SUPPLY_WEEKS, _DOSES_A_WEEK = 0.4, 0.04, 13, 12_000


def onsets(random: np.random.Generator) -> np.ndarray:
    """Return the people who fall ill, with shape (day, district)."""
    people = np.array(list(PEOPLE.values()))
    distance = np.linalg.norm(_TOWNS[:, None] - _TOWNS, axis=2)
    away = np.where(distance > 0, people * np.exp(-2.5 * distance), 0)
    spread = (1 - _SHARE_AWAY) * np.eye(len(people)) + _SHARE_AWAY * away / away.sum(axis=1, keepdims=True)
    ill = np.zeros((7 * WEEKS + 100, len(people)), dtype=int)
    ill[:14, list(PEOPLE).index("East Forest")] = random.poisson(2, 14)
    for day in range(7 * WEEKS):
        reproduction = 0.95 + 1.0 * np.exp(-ill[:day].sum(axis=0) / (people / 250))
        infected = np.repeat(np.arange(len(people)), random.poisson(reproduction * ill[day] @ spread))
        serial_interval = np.clip(random.gamma(3, 5, len(infected)).round().astype(int), 1, 99)
        np.add.at(ill, (day + serial_interval, infected), 1)
    return ill[: 7 * WEEKS]


def boundaries(random: np.random.Generator) -> dict[str, object]:
    """Return the districts as GeoJSON: the parts of an island that are nearest to each town."""
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    radius = 1 + 0.06 * np.sin(5 * angles) + random.normal(0, 0.015, len(angles))
    island = shapely.Polygon(
        np.column_stack([1.55 + 1.75 * radius * np.cos(angles), 1.2 + 1.4 * radius * np.sin(angles)])
    )
    cells = shapely.voronoi_polygons(shapely.MultiPoint(_TOWNS), extend_to=island).geoms
    features = []
    for name, town in zip(PEOPLE, shapely.points(_TOWNS), strict=True):
        shape = next(cell for cell in cells if cell.contains(town)).intersection(island)
        geometry = shapely.geometry.mapping(shapely.transform(shape, lambda points: points.round(3)))
        features.append({"type": "Feature", "properties": {"district": name}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def make_outbreak(folder: Path) -> None:
    """Write the districts, their boundaries, the line list and the supply."""
    random = np.random.default_rng(0)
    reported = random.binomial(onsets(random), _REPORTED_SHARE)
    days, districts = (np.repeat(each.ravel(), reported.ravel()) for each in np.indices(reported.shape))
    tables = {
        "regions": {"district": list(PEOPLE), "population": list(PEOPLE.values())},
        "cases": {
            "case_id": [f"EVD-{number + 1:04}" for number in range(len(days))],
            "date_of_report": [FIRST_DATE + datetime.timedelta(int(day)) for day in days],
            "district": np.array(list(PEOPLE))[districts],
            "sex": random.choice(["F", "M"], len(days)),
        },
        "supply": {
            "date": [FIRST_DATE + datetime.timedelta(weeks=WEEKS + week) for week in range(_SUPPLY_WEEKS)],
            "doses": [_DOSES_A_WEEK] * _SUPPLY_WEEKS,
        },
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in tables.items():
        pl.DataFrame(columns).write_csv(folder / f"{name}.csv")
    (folder / "districts.geojson").write_text(json.dumps(boundaries(random)) + "\n")


if __name__ == "__main__":
    make_outbreak(Path(sys.argv[1]))
