"""Small GTFS feeds for a line that runs east along the 50th parallel."""

import zipfile
from datetime import date
from math import cos, radians

from blockpost.topology.formats.gtfs.reading import read_feed
from blockpost.topology.formats.import_report import ImportReport

DAY = date(2024, 1, 17)  # a Wednesday
STOPS_KM = {  # east and north
    "Westby": (-20, 0),
    "Aston": (5, 0),
    "Beck": (12, 0),
    "Cole": (16, 0),
    "Dale": (20, 0),
    "Eastby": (45, 0),
    "Norton": (12, 40),
}
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"


def position(east_km, north_km=0):
    return round(50 + north_km / 111.195, 6), round(10 + east_km / 111.195 / cos(radians(50)), 6)


def tables(trips, stops=STOPS_KM, **more):
    """A trip is `id[,route,number,block]`, and its calls are `Stop arrival[-departure][ pass]`, between commas."""
    trip_rows, call_rows = [], []
    for head, calls in trips.items():
        trip, route, number, block = (*head.split(","), "", "", "")[:4]
        trip_rows.append(f"{trip},{route or 'R'},weekdays,{number},{block}\n")
        for order, call in enumerate(calls.split(", ")):
            stop, times, *passes = call.split()
            clock = [f"{time}:00" if time != "?" else "" for time in times.split("-")]
            call_rows.append(f"{trip},{clock[0]},{clock[-1]},{stop.lower()},{10 * order},{'1,1' if passes else ','}\n")
    stop_rows = ["{},{},{},{}\n".format(name.lower(), name, *position(*km)) for name, km in stops.items()]
    return {
        "agency": "agency_name,agency_url,agency_timezone\nVale Trains,https://example.org,Europe/Berlin\n",
        "calendar": f"{WEEK}weekdays,1,1,1,1,1,0,0,20240101,20241231\n",
        "routes": "route_id,route_short_name,route_type\nR,RB 1,2\nX,X,102\nB,Bus 9,714\nT,Tram 2,0\n",
        "stops": "stop_id,stop_name,stop_lat,stop_lon\n" + "".join(stop_rows),
        "trips": "trip_id,route_id,service_id,trip_short_name,block_id\n" + "".join(trip_rows),
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type\n"
        + "".join(call_rows),
    } | more


def write_feed(folder, texts, inside="", encoding="utf-8"):
    with zipfile.ZipFile(path := folder / "feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in texts.items():
            if text is not None:
                archive.writestr(f"{inside}{name}.txt", text.encode(encoding))
    return path


def read(folder, texts, day=DAY, **how):
    report = ImportReport()
    return read_feed(write_feed(folder, texts, **how), day, report), report


def said(report, outcome, subject):
    entries = (entry for entry in report.entries if (entry.outcome, entry.subject) == (outcome, subject))
    return "\n".join(f"{entry.source}: {entry.sentence}" for entry in entries)
