"""A small railway on which trains join, divide and share platforms, and timetables for it."""

from textwrap import dedent

from support.scenarios import corridor, table

COLUMNS = "train,place,track,arrival,departure,action,stock,continues_as,divides_into,joins"
STOCK = "".join(
    table("stock", id=name, length_m=length_m, speed_kmh=speed_kmh, acceleration_mps2=rate, braking_mps2=0.6)
    for name, length_m, speed_kmh, rate in (("a", 100, 120, 0.6), ("b", 50, 80, 0.3), ("a+", 60, 120, 0.6))
)
STATIONS = {"M": {"length_m": 400, "loops_m": [400]}, "T": {"length_m": 400, "terminus": "east"}}


def write(folder, rows, head="", extra="", **line):
    """W - M - T, where M is a through station and T a terminus. `rows` follow COLUMNS, and are set apart by spaces."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "timetable.csv").write_text("\n".join([COLUMNS, *rows.split()]) + "\n")
    railway = corridor(STATIONS, east=None, head=head, **{"length_m": 3000, **line})
    (folder / "scenario.toml").write_text(f'format = 1\ntimetable = "timetable.csv"\n{railway}{STOCK}{dedent(extra)}')
    return folder / "scenario.toml"


TIMETABLES = {
    "join at a terminus": """
        1,W,,,6:00,,a,3   1,T,1,6:06,,reverse
        2,W,,,6:06,,b,3   2,T,1,6:12,,reverse
        3,T,1,,6:20,,a+b  3,W,,6:28""",
    "join and go on": """
        1,W,,,6:00,,a  1,M,1,6:03,6:12  1,T,1,6:16
        2,W,,,6:04,,b  2,M,,6:08,,,,,,1""",
    "join head to head": """
        1,W,,,6:00,,a    1,M,1,6:03,6:12  1,T,1,6:16
        2,T,1,,6:04,,b   2,M,1,6:08,,,,,,1""",
    "join a train that starts there": """
        1,T,1,,6:15,,a  1,W,,6:23
        2,W,,,6:02,,b       2,T,,6:09,,,,,,1""",
    "joined twice": """
        1,W,,,6:00,,a  1,T,1,6:06,6:25,reverse  1,W,,6:33
        2,W,,,6:05,,b  2,T,1,6:11,,,,,,1
        3,W,,,6:10,,a  3,T,1,6:17,,,,,,2""",
    "divide and both go on": """
        1,W,,,6:00,,a+b  1,M,1,6:04,6:06,,,,2  1,T,1,6:10
        2,M,,,6:12,,b    2,T,1,6:17""",
    "divide and one goes back": """
        1,W,,,6:00,,a+b  1,M,,6:04,6:08,,,,2  1,T,1,6:12
        2,M,,,6:07,,b    2,W,,6:12""",
    "rear leaves a terminus first": """
        1,W,,,6:00,,a+b  1,T,1,6:08,6:20,reverse,,,2  1,W,,6:28
        2,T,,,6:14,,b    2,W,,6:22""",
    "portion leaves a terminus last": """
        1,W,,,6:00,,a+b  1,T,1,6:08,6:14,reverse,,,2  1,W,,6:22
        2,T,,,6:20,,a    2,W,,6:28""",
    "divide in three": """
        1,W,,,6:00,,a+a+b  1,T,1,6:08,6:26,reverse,,,2  1,W,,6:34
        2,T,,,6:20,,a+b,,3  2,W,,6:28
        3,T,,,6:14,,b       3,W,,6:22""",
    "divide and join again": """
        1,W,,,6:00,,a+b  1,M,1,6:04,6:06,,,,2  1,T,1,6:10,6:20,reverse  1,W,,6:28
        2,M,,,6:10,,b    2,T,,6:15,,,,,,1""",
    "join and divide later": """
        1,W,,,6:00,,a  1,M,1,6:03,6:12  1,T,1,6:16,6:28,reverse,,,3  1,W,,6:36
        2,W,,,6:04,,b  2,M,,6:08,,,,,,1
        3,T,,,6:22,,b  3,W,,6:30""",
    "exchange a portion": """
        1,W,,,6:00,,a+b  1,T,1,6:08,6:35,reverse,,,2  1,W,,6:43
        2,T,,,6:12,,b    2,W,,6:20
        3,W,,,6:21,,a    3,T,,6:28,,,,,,1""",
    "join a portion": """
        1,W,,,6:00,,a+b  1,T,1,6:08,6:12,reverse,,,2  1,W,,6:20
        2,T,,,6:35,,a    2,W,,6:43
        3,W,,,6:21,,a    3,T,,6:28,,,,,,2""",
    "share a terminus": """
        1,W,,,6:00,,a  1,T,1,6:06,6:30,reverse  1,W,,6:37
        2,W,,,6:06,,b  2,T,1,6:13,6:20,reverse  2,W,,6:28""",
    "share and both go on": """
        1,W,,,6:00,,a  1,M,1,6:03,6:12  1,T,1,6:16
        2,W,,,6:04,,b  2,M,1,6:08,6:18  2,T,1,6:23""",
    "share and part": """
        1,W,,,6:00,,a  1,M,1,6:03,6:12  1,T,1,6:16
        2,W,,,6:04,,b  2,M,1,6:08,6:18,reverse  2,W,,6:23""",
    "share with a train that starts there": """
        1,T,1,6:00,6:25,,a  1,W,,6:32
        2,W,,,6:02,,b       2,T,1,6:09,6:15,reverse  2,W,,6:23""",
}
