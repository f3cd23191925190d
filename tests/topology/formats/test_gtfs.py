"""Reading GTFS feeds."""

import zipfile
from datetime import date

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.gtfs import files
from blockpost.topology.formats.gtfs.reading import read_feed
from blockpost.topology.formats.import_report import ImportReport

from support.feeds import DAY, WEEK, read, said, tables, write_feed

ONE = {"1": "Aston 6:00, Beck 6:06-6:07, Dale 6:15"}
EXCEPTIONS = "service_id,date,exception_type\n"


def minutes(feed):
    return [[call.departure_s / 60 for call in trip.calls] for trip in feed.trips]


@pytest.mark.parametrize(
    ("change", "how"),
    [
        (str, {"inside": "export/gtfs/"}),
        (str, {"encoding": "utf-8-sig"}),
        (str, {"encoding": "utf-16"}),
        (lambda text: text.replace("\n", "\r\n"), {}),
        (lambda text: text.replace(",", " , "), {}),
        (lambda text: "Our feed\n\n" + text.replace(",", ";"), {}),
        (lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines()), {}),
        (lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]), {}),
    ],
)
def test_a_feed_reads_the_same_however_it_was_saved(tmp_path, change, how):
    texts = {name: change(text) for name, text in tables(ONE).items()}
    feed, _ = read(tmp_path, texts | {"__MACOSX/._stop_times": "\0", "notes": "?"}, **how)
    assert minutes(feed) == [[360, 367, 375]]
    assert [stop.name for stop in feed.stops()] == ["Aston", "Beck", "Dale"]
    assert "Vale Trains (https://example.org)" in feed.credit


def test_a_folder_is_a_feed(tmp_path):
    zipfile.ZipFile(write_feed(tmp_path, tables(ONE), "inner/")).extractall(tmp_path / "feed")
    assert len(read_feed(tmp_path / "feed", DAY, ImportReport()).trips) == 1


def test_exceptions_add_and_remove_days_and_need_no_calendar(tmp_path):
    assert read(tmp_path, tables(ONE, calendar=None, calendar_dates=f"{EXCEPTIONS}weekdays,20240117,1"))[0].trips
    with pytest.raises(
        InputError, match=r"no train service on 2024-01-17.*2024-01-01 to 2024-12-31.*--date 2024-01-16"
    ):
        read(tmp_path, tables(ONE, calendar_dates=f"{EXCEPTIONS}weekdays,20240117,2"))


def test_trains_of_earlier_service_days_are_still_running(tmp_path):
    feed, _ = read(tmp_path, tables({"1": "Aston 23:00, Beck 30:00, Dale 49:00"} | {"2": ONE["1"]}))
    assert minutes(feed) == [[1380, 1800, 2940], [-60, 360, 1500], [-1500, -1080, 60], [360, 367, 375]]


def test_the_night_when_the_clocks_go_forward_is_an_hour_short(tmp_path):
    texts = tables({"1": "Aston 23:00, Dale 30:00"}, calendar=f"{WEEK}weekdays,0,0,0,0,0,1,0,20240101,20241231")
    assert minutes(read(tmp_path, texts, date(2024, 3, 31))[0]) == [[0, 420]]


def test_a_frequency_repeats_a_trip_until_just_before_its_end(tmp_path):
    frequencies = "trip_id,start_time,end_time,headway_secs\n1,08:00:00,09:00:00,1800\n"
    assert minutes(read(tmp_path, tables(ONE, frequencies=frequencies))[0]) == [[480, 487, 495], [510, 517, 525]]


@pytest.mark.parametrize(
    ("calls", "times", "outcome"),
    [
        ("Aston 6:00, Beck ?, Dale 6:15", [360, 367, 375], "guessed"),
        ("Aston 6:00, Beck 5:07, Cole 6:11, Dale 6:15", [360, 367, 371, 375], "repaired"),
        ("Aston 6:00, Beck 16:07, Cole 6:11, Dale 6:15", [360, 367, 371, 375], "repaired"),
        ("Aston 6:00, Beck 30:07, Dale 30:15", [360, 367, 375], "repaired"),
        ("Aston 23:55, Beck 0:02, Dale 0:10", [1435, 1442, 1450], "repaired"),
    ],
)
def test_blank_and_backward_times_are_mended_and_reported(tmp_path, calls, times, outcome):
    feed, report = read(tmp_path, tables({"1": calls}))
    assert minutes(feed)[0] == times
    assert said(report, outcome, "times").startswith("stop_times.txt, line 3")


def test_buses_are_counted_and_faulty_rows_are_named(tmp_path):
    trips = ONE | {"2,B": ONE["1"], "3,B": ONE["1"], "4,Z": ONE["1"], "5": "Aston 7:00, Lost 7:05"}
    feed, report = read(tmp_path, tables(trips))
    assert [trip.id for trip in feed.trips] == ["1"]
    assert "Bus 9 has route_type '714', which is not rail. Trips left out: 2." in said(
        report, "dropped", "routes not by rail"
    )
    assert "trips.txt, line 5: Its route 'Z'" in said(report, "dropped", "feed rows")
    assert "stop_times.txt, line 15: Its stop" in said(report, "dropped", "feed rows")
    assert "Trip '5'" in said(report, "dropped", "trips")


def test_a_platform_takes_its_name_and_position_from_its_station(tmp_path):
    stops = "stop_id,stop_name,stop_lat,stop_lon,parent_station,location_type\n"
    stops += "S,Aston Cross,50,10,,1\naston,,,,S,0\nbeck,Beck,50,10.1,,\ndale,Dale,50,10.2,,\n"
    assert read(tmp_path, tables(ONE) | {"stops": stops})[0].places()[0] == ("Aston Cross", 50, 10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stop_times": None}, "is not a GTFS feed"),
        ({"calendar": None}, "neither calendar.txt nor"),
        ({"trips": "trip_id,route_id\n1,R\n"}, "trips.txt: has no column service_id"),
        ({"routes": "route_id,route_type\nR,3\n"}, "has no trains: its routes have route_type '3'"),
        ({"calendar": f"{WEEK}weekdays,1,1,1,1,1,0,0,01/02/2024,20241231"}, "line 2: '01/02/2024' is not a date"),
        ({"stops": 'stop_id,stop_name\naston,"Aston\nbeck,Beck\n'}, "line 2: a quotation mark is not closed"),
        ({"stops": "stop_id," + "x" * 200_000}, "a line longer than the limit"),
        ({"stops": "\n" * 2**25 + "\n"}, "100 times its packed size"),
    ],
)
def test_a_feed_that_cannot_be_read_is_refused_with_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, tables(ONE) | changes)


def test_rows_beyond_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_STOP_TIMES", 3)
    with pytest.raises(InputError, match="more rows than the limit of 3"):
        read(tmp_path, tables(ONE))
