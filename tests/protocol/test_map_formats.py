import csv
import io
import json

import numpy as np
import pyogrio
import pytest
import shapely

from edge.protocol.events import Detection, Stages
from edge.protocol.map_formats import to_csv, to_geojson, to_kml
from tests.scenes import add_ship, sea
from tests.service.outsider import of_topic, sar_edge

NAME = '=HYPERLINK("x"),<b>&amp;</b>]]>\nÅland'


def detection(name=NAME, **fields):
    return Detection(stream=name, id=3, box=(1, 2, 3, 4), score=0.9, stages=Stages(), flags=["edge"], **fields)


@pytest.mark.parametrize(("suffix", "write"), [("geojson", to_geojson), ("kml", to_kml), ("csv", to_csv)])
def test_gdal_reads_back_the_place_and_the_name_as_text(tmp_path, suffix, write):
    path = tmp_path / f"out.{suffix}"
    path.write_bytes(
        write([detection(lat=-17.5, lon=179.9999, time=1709271901.25, length_m=120.5), detection()]).encode()
    )
    options = {"X_POSSIBLE_NAMES": "lon", "Y_POSSIBLE_NAMES": "lat"} if suffix == "csv" else {}
    meta, _, geometry, columns = pyogrio.raw.read(path, **options)
    fields = {name: column[0] for name, column in zip(meta["fields"], columns, strict=True)}
    assert shapely.get_coordinates(shapely.from_wkb(geometry)).tolist() == [[179.9999, -17.5]]
    assert fields["stream"] == "'" * (suffix == "csv") + NAME
    assert float(fields["length_m"]) == 120.5


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(1)", " =1", "\t=1", "\r=1", "a;=1"])
def test_no_name_reaches_a_spreadsheet_as_a_formula(name):
    for separator in ",;":
        cells = [
            cell
            for row in csv.reader(io.StringIO(to_csv([detection(name)]), newline=""), delimiter=separator)
            for cell in row
        ]
        assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_a_journal_gives_the_map_of_what_was_published_and_chips_keep_to_their_budget(new_unit, tmp_path):
    pixels = sea(400, 1500)
    for x in range(50, 1500, 100):
        add_ship(pixels, x, 200, 40)
    unit = new_unit("--journal", tmp_path / "journal.db", "--chips", 400).start()
    corners = [[row, col, 50 - row * 1e-4, col * 1e-4] for row in (0, 400) for col in (0, 1500)]
    published = of_topic("detection", unit.search(pixels, tie_points=corners))
    features = json.loads(sar_edge("journal", tmp_path / "journal.db", "--format", "geojson").stdout)["features"]
    assert [feature["geometry"]["coordinates"] for feature in features] == [
        [each["lon"], each["lat"]] for each in published
    ]
    assert len(published) == 15
    assert 2000 < np.sum([len(each.get("chip", "")) for each in published]) <= 4000
