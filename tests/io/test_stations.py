"""Station tables and feeds, and which ids and names are one node."""

import json

import pandas as pd
import pytest

from gbmep import InputError, read_stations, read_trips
from tests.io.samples import NAMED, PLAIN, ROWS, read, trips

GBFS = {"station_id": "7", "name": "Mill", "lat": 51.5, "lon": -0.1, "capacity": 9}
BIKEPOINT = {
    "id": "BikePoints_7",
    "commonName": "Mill",
    "additionalProperties": [
        {"key": "TerminalName", "value": "001059"},
        {"key": "NbDocks", "value": "9"},
    ],
    "lat": 51.5,
    "lon": -0.1,
}
POINT = {
    "geometry": {"type": "Point", "coordinates": [-0.1, 51.5]},
    "properties": {"id": 7, "name": "Mill", "docks": 9},
}
OSLO = {
    "id": 7,
    "title": "Mill",
    "number_of_locks": 9,
    "center": {"latitude": 51.5, "longitude": -0.1},
}
FEEDS = [
    "Station.Id,StationName,longitude,latitude,Total docks\n7,Mill,-0.1,51.5,9",
    "Stations\nFID;ID;Nimi;Name;Kapasiteet;x;y\n1;7;Mylly;Mill;9;-0,1;51,5",
    json.dumps({"data": {"stations": [GBFS]}}),
    json.dumps({"data": {"stations": [GBFS | {"name": [{"text": "Mill", "language": "en"}]}]}}),
    json.dumps([BIKEPOINT]),
    json.dumps({"type": "FeatureCollection", "features": [POINT]}),
    json.dumps({"stations": [OSLO]}),
    '<?xml version="1.0" encoding="UTF-8"?><stations><station><id>7</id><name>Mill</name>'
    "<lat>51.5</lat><long>-0.1</long><nbDocks>9</nbDocks></station></stations>",
]


@pytest.mark.parametrize("text", FEEDS)
def test_feeds(write, text):
    station = read_stations(write(text)).loc["7"]
    assert list(station[["name", "lat", "lon", "capacity"]]) == ["Mill", 51.5, -0.1, 9]


def test_first_source_wins_and_the_rest_fill_gaps(write):
    own = pd.DataFrame(
        {"lat": [51.6], "lon": [-0.2], "zone name": ["A"], "height": [3]}, index=["007"]
    )
    table = read_stations([own, write(json.dumps([BIKEPOINT]))])
    assert list(table.index) == ["007"]
    assert list(table.loc["007", ["lat", "height", "terminal"]]) == [51.6, 3, "001059"]


def test_table_that_was_read_can_be_given_back(write):
    table = read_stations(write(json.dumps([BIKEPOINT])))
    pd.testing.assert_frame_equal(read_stations(table), table)


def test_planar_coordinates_stay_planar(write):
    nodes = pd.DataFrame({"x": [0, 1, 2.0], "y": [0, 0, 1.0]}, index=[1, 2, 3])
    assert list(read(write(PLAIN, *ROWS), nodes).nodes["x"]) == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,lat,lon\n1,51.5,0.1\n1,51.6,0.1", "more than once"),
        ("id,lat,lon\n1,951.5,0.1\n2,951.6,0.1\n3,951.6,0.1", "impossible latitude"),
        ("id,lat,lon", "no stations"),
        ("colour,size\nred,1", "not a table of stations"),
        ('{"data": {"stations": [', "valid JSON"),
    ],
)
def test_bad_tables(write, text, message):
    with pytest.raises(InputError, match=message):
        read_trips(write(PLAIN, *ROWS), write(text, name="stations.csv"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [("id,name,north,east\n1,Mill,51,0", "no coordinates"), ("id,lat,lon\nA,51,0", "ids are A")],
)
def test_table_that_places_nothing(write, text, warning):
    read(write(PLAIN, *ROWS), write(text, name="stations.csv"), warns=warning)


@pytest.fixture
def files(write):
    """One file for each list of ``id,name,id,name`` rows."""

    def files(*groups, header=NAMED):
        return [
            write(
                header,
                *(
                    f"{row},2024-08-13 0{j}:0{k}:07,2024-08-13 09:00:00"
                    for k, row in enumerate(rows)
                ),
                name=f"{j}.csv",
            )
            for j, rows in enumerate(groups)
        ]

    return files


def routes(data):
    return [f"{origin}>{destination}" for origin, destination, *_ in trips(data)]


@pytest.mark.parametrize(
    ("groups", "expected", "merges"),
    [
        ([["5379.10,A,5379.1,B", "5379.1,B,5379.10,A"]], ["5379.10>5379.1", "5379.1>5379.10"], 0),
        ([["094,A,94,B", "94,B,094,A"]], ["094>94", "94>094"], 0),
        ([["094,,1,", "94,,1,"]], ["094>1", "94>1"], 0),
        ([["94,,1,", "94,,1,"], ["094,,1,"]], ["94>1"] * 3, 1),
        ([["12.0,,13.0,"] * 2], ["12>13"] * 2, 2),
        ([["12.0,,12.5,"] * 2], ["12.0>12.5"] * 2, 0),
        ([["12,,13.0,", "13,,12.0,"]], ["12>13", "13>12"], 2),
        ([["1,Mill road,2,B"] * 2, ["001059,Mill  Road ,2,B"]], ["1>2"] * 3, 1),
        ([["1,Mill,2,B", "1444,Mill_OLD,2,B"]], ["1>2"] * 2, 1),
        ([["1,Mill,2,Mill", "2,Mill,1,Mill"]], ["1>2", "2>1"], 0),
        ([["1,Mill,2,B"], ["1,Mill Square,2,B"]], ["1>2"] * 2, 1),
        ([["1,Mill,,bridge"], ["2,Bridge,,Pier 1"]], ["1>2", "2>Pier 1"], 1),
        (
            [[",Pier 1.1,,Pier 11", ",Pier 11,,Pier 1.1"]],
            ["Pier 1.1>Pier 11", "Pier 11>Pier 1.1"],
            0,
        ),
    ],
)
def test_identity(files, groups, expected, merges):
    data = read(files(*groups))
    assert (routes(data), len(data.report.merges)) == (expected, merges)


def test_name_that_two_stations_share_is_not_guessed(files):
    data = read(files(["1,Mill,2,Mill", "2,Mill,,Mill"]), warns="several stations")
    assert routes(data) == ["1>2", "2>Mill"]


def test_ids_that_change_hands_are_warned_of(files):
    read(files(["1,Mill,2,Pier"], ["2,Mill,1,Pier"]), warns="name of another station")


def test_table_joins_schemes_of_id_and_holds_only_stations_in_use(files, write):
    feed = write(json.dumps([BIKEPOINT, {"id": "8", "lat": 51.5, "lon": 0.1}]), name="feed.json")
    data = read(files(["7,Mill,007,"], ["1059,Renamed,,MILL"]), feed)
    assert (routes(data), list(data.nodes.index)) == (["7>7"] * 2, ["7"])
    assert "id 007, id 1059" in data.report.merges[0]


def test_short_names_are_used_where_they_fit_better(files):
    table = pd.DataFrame(
        {"station_id": [1, 2], "short_name": ["2", "5379.10"], "lat": [51.1, 51.2], "lon": 0.1}
    )
    data = read(files(["2,,5379.10,"] * 2), table)
    assert data.nodes["lat"].to_dict() == {"2": 51.1, "5379.10": 51.2}


def test_decimal_ids_never_find_each_other_in_the_table(files, write):
    table = write("id,lat,lon", "5379.1,51.5,0.1", name="stations.csv")
    data = read(files(["5379.10,,5379.1,"] * 2), table, warns="1 of 2 stations: 5379.10")
    assert len(data.nodes) == 2


def test_nameless_zero_is_no_station(files):
    assert routes(read(files(["1,A,2,B", "1,A,0,"]), warns="start kept")) == ["1>2", "1>None"]


def test_depots(files):
    shop = "9,Mechanical Workshop Penton"
    paths = files(["1,Union Depot,2,Workshop Lane", f"1,Union Depot,{shop}", f"{shop},{shop}"])
    data = read(paths, warns=[...])
    assert routes(data) == ["1>2", "1>None"]
    assert data.report["at a depot, with no other station"] == 1
    assert data.report["to or from a depot: other side kept"] == 1
    assert routes(read(paths, depots=False)) == ["1>2", "1>9", "9>9"]
    assert routes(read(paths, depots=[2], warns=[...])) == ["1>None", "1>9", "9>9"]


def test_position_is_robust_to_wandering(files):
    points = ["51.5001,0.1", "51.5,0.1", "0,0", "0,0", "0,0", "51.4999,0.1", "48,2", "52,0.1"]
    paths = files([f"1,1,{p}" for p in points], header="from,to,from_lat,from_lon,start,end")
    assert list(read(paths).nodes.loc["1", ["lat", "lon"]]) == [51.5, 0.1]


@pytest.mark.parametrize(
    ("points", "warning", "third"),
    [
        ([(51.5, -0.1), (51.501, -0.1), (0, 0)], "at 0, 0", None),
        ([(51.5, -0.1), (51.501, -0.1), (-0.1, 51.502)], "swapped at station 3", 51.502),
        ([(-122.4, 37.7), (-122.401, 37.7), (-122.402, 37.7)], "were swapped", 37.7),
        ([(-0.1, 51.5), (-0.1, 51.501), (-0.1, 51.502)], "are swapped", -0.1),
        ([(51.5, -0.1), (51.501, -0.1), (52.5, -0.1)], "3 (111 km) is far", 52.5),
    ],
)
def test_suspect_coordinates(write, points, warning, third):
    table = pd.DataFrame(points, index=[1, 2, 3], columns=["lat", "lon"])
    lat = read(write(PLAIN, *ROWS), table, warns=[warning, ...]).nodes["lat"]["3"]
    assert pd.isna(lat) if third is None else lat == third
