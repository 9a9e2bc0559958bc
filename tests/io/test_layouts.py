"""Columns recognised by meaning, and ``columns=``."""

import pandas as pd
import pytest

from gbmep import InputError, read_trips
from tests.io.samples import PLAIN, ROWS, TRIPS, minutes, read, trips

# Each cell is a header and what its column holds.
LAYOUTS = [
    "From={o}|To={d}|Departure={s}|Arrival={e}",
    "from={s}|to={e}|source={o}|target={d}",
    "Start={o}|End={d}|Start Time and Date={s}|Stop Time and Date={e}",
    "Rental station id={o}|Return station id={d}|Rental date={s}|Return date={e}",
    "CheckoutKioskId={o}|ReturnKioskId={d}|CheckoutDateLocal={s:%m/%d/%Y}|CheckoutTimeLocal={s:%X}"
    "|ReturnDateLocal={e:%m/%d/%Y}|ReturnTimeLocal={e:%I:%M:%S %p}|DurationMins={m:.0f}",
    "Ciclo_Estacion_Retiro={o}|Fecha_Retiro={s:%d/%m/%Y}|Hora_Retiro={s:%X}"
    "|Ciclo_EstacionArribo={d}|Fecha Arribo={e:%d/%m/%Y}|Hora_Arribo={e:%X}",
    "fecha={s:%F}|unlock_date={s}|lock_date={e}|dock_unlock=9|dock_lock=9"
    "|station_unlock={o}|station_lock={d}",
    "Startstation={o}|Zielstation={d}|Startzeit={s:%d.%m.%Y %H.%M.%S}|Dauer={n}",
    "대여일시={s}|대여 대여소번호={o}|반납일시={e}|반납대여소번호={d}",
    "date={s:%F}|start time={s:%X}|end time={e:%X}|origin={o}|destination={d}",
    "start_date={s:%Y%m%d}|start_time={s:%H%M%S}|duration_ms={n}000|origin={o}|destination={d}",
    "start={s:%Y%m%d%H%M%S}|end={e:%Y%m%dT%H%M%S}|origin={o}|destination={d}",
    "origin={o}|destination={d}|start={s}|Trip time=0:{c:%M:%S}",
    "origin={o}|destination={d}|start={s}|Duration=0h {c.minute}min. {c.second}sec.",
    "origin={o}|destination={d}|start={s}|Minutes={m}",
    "origin={o}|destination={d}|start={s}|Duration (s)={n:,}",
    "start_station={o}|end_station={d}|start_date={s}|end_date={e}|timestamp=2025-01-01 00:00",
    "Starttijd={s}|Eindtijd={e}|Vertrekstation={o}|Aankomststation={d}",
    "rent_time={s}|rent_station={o}|return_time={e}|return_station={d}|rent=0:{c:%M:%S}",
    "Date emprunt={s}|Date retour={e}|Borne sortie={o}|Borne retour={d}",
    "Data prelievo={s}|Stazione prelievo={o}|Data restituzione={e}|Stazione restituzione={d}",
    "tpep_pickup_datetime={s}|tpep_dropoff_datetime={e}|PULocationID={o}|DOLocationID={d}",
    "start={s:%Y. %m. %d. %X}|end={e:%Y. %m. %d. %X}|origin={o}|destination={d}",
    "unlockedat={s:%F}|unlockedattime={s:%X}|lockedat={e:%F}|lockedattime={e:%X}|from={o}|to={d}",
    "date={s:%F}|start_time={s:%H%M%S}|end_time={e:%H%M%S}|from={o}|to={d}",
    "date={s:%F}|start={s:%H.%M.%S}|end={e:%H.%M.%S}|from={o}|to={d}",
    "start={s:%Y%m%d%H%M%S}|end={e:%X}|from={o}|to={d}",
    "date={s:%F}|start_time (hh:mm:ss)={s:%X}|end_time (hh:mm:ss)={e:%X}|from={o}|to={d}",
    "start={s}|duration (mm:ss)={c:%M:%S}|from={o}|to={d}",
    "start={s}|duration (hh:mm:ss)={c:%X}|from={o}|to={d}",
    "start_date={s}|end_date={e}|time={c:%X}|from={o}|to={d}",
    "start_date={s}|start_hour={s:%H}:00|end_hour={e:%H}:00|duration={n}|from={o}|to={d}",
    "start={s}|hour={s.hour}|am_pm={s:%p}|end_hour={e.hour}|duration={n}|from={o}|to={d}",
    "date={s:%Y%m%d}|start_hour={s.hour}|start_minute={s.minute}|start_second={s.second}"
    "|end_hour={e.hour}|end_minute={e.minute}|end_second={e.second}|from={o}|to={d}",
    "start_date={s:%F} 00:00:00|start_hour={s:%X}|end_date={e:%F}|end_hour={e:%X}|from={o}|to={d}",
    "date={s:%F}|start_time={s:%I:%M:%S}|start_ampm={s:%p}|end_time={e:%I:%M:%S}|end_ampm={e:%p}"
    "|from={o}|to={d}",
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("order", [1, -1])
def test_layouts_of_many_operators(write, layout, order):
    header, cells = zip(*(cell.split("=") for cell in layout.split("|")[::order]), strict=True)
    rows = []
    for origin, destination, *times in TRIPS:
        start, end = map(pd.Timestamp, times)
        seconds = (end - start).seconds
        values = {"o": origin, "d": destination, "s": start, "e": end, "n": seconds}
        values |= {"m": seconds / 60, "c": pd.Timestamp(seconds, unit="s")}
        rows.append(",".join(f'"{cell.format(**values)}"' for cell in cells))
    assert trips(read(write(",".join(header), *rows))) == TRIPS


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ([], ["origin", "destination", "start", "end"]),
        ([], {"origin": 0, "destination": 1, "start": 2, "end": 3}),
        ([], {0: "origin", 1: "destination", 2: "start", 3: "end"}),
        (["Export", "a,b,c,d"], ["origin", "destination", "start", "end"]),
        (["destination,origin,start,end"], ["origin", "destination", "start", "end"]),
        (["a,b,Hired,end"], {"origin": "a", "destination": "b", "start": "hired"}),
        (["a,b,Hired,end"], {"a": "origin", "b": "destination", "Hired": "start"}),
        (["to,from,start,end"], {"origin": "to", "from": "destination"}),
    ],
)
def test_columns_option(write, header, columns):
    assert trips(read(write(*header, *ROWS), columns=columns)) == TRIPS


def test_list_skips_columns_and_spares_files_with_another_header(write):
    paths = [write(f"9,{ROWS[0]}", name="bare.csv"), write(PLAIN, *ROWS[1:])]
    assert trips(read(paths, columns=[None, "origin", "destination", "start", "end"])) == TRIPS


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["orign", "destination", "start", "end"], "Did you mean 'origin'"),
        (["origin", "destination", "start", "end", "duration"], "describes 5 columns"),
        (["origin", "destination", None, "end"], "which column is 'start'"),
        ({"start": "Hired"}, "no file has such a column"),
        ({"colour": "size"}, "neither is a role"),
        ("start", "takes a list"),
    ],
)
def test_bad_columns(write, columns, message):
    with pytest.raises(InputError, match=message):
        read_trips(write(*ROWS), columns=columns)


@pytest.mark.parametrize("header", ["start", "times", "Timestamp"])
def test_one_column_is_one_node(write, header):
    data = read(write(header, 0.5, 1.25, 7))
    assert list(data.frame["start"]) == [0.5, 1.25, 7]
    assert len(data.nodes) == 1


def test_unrecognised_stations_are_not_lost_silently(write):
    read(write("a,b,start,end", *ROWS), warns="one stream")
    read(write("origin,b,start,end", *ROWS), warns="no destinations")


def test_coordinates_are_not_stations(write):
    rows = [f"{row[2:]},51.5,-0.1" for row in ROWS]
    read(write("start_lat,start,end,end_lat,end_lng", *rows), warns="one stream")
    read(write("origin,start,end,end_lat,end_lng", *rows), warns="no destinations")


def test_duration_with_no_unit_is_judged_aloud(write):
    path = write("start,duration", "2024-08-13 08:01,12", "2024-08-13 09:00,30")
    assert minutes(read(path, warns="duration_unit=")) == [12, 30]
    assert minutes(read(path, duration_unit="s")) == [0.2, 0.5]


@pytest.mark.parametrize("written", ["1.200", "1 200", "1.200,0", "1200,0"])
def test_thousands_in_durations(write, written):
    path = write("start;duration", f"2024-08-13 08:01;{written}", "2024-08-13 09:00;600")
    assert minutes(read(path)) == [20, 10]
