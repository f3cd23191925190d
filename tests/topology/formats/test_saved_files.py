"""Files as people type them and spreadsheets save them: the clean file's meaning, or a message that says why not."""

import gzip
import re
import unicodedata

import pytest

from blockpost.runtime.deployment.file import read_deployment
from blockpost.runtime.links.file import read_hardware
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.model.railway_time import format_time, parse_time
from blockpost.topology.yard import load_yard, simulate

from support.scenarios import corridor, event, table

TIMETABLE, SCENARIO, EVENTS = "timetable.csv", "scenario.toml", "events.toml"
HARDWARE, DEPLOYMENT, YARD = "hardware.toml", "deployment.toml", "yard.toml"
CLEAN = {
    TIMETABLE: """\
train,place,track,arrival,departure,action,dwell_s,stock,category,continues_as,note
007,W,,,07:05,,,railcar,passenger,102,
007,Góra Mała,2,07:15,,reverse,7.5,,,,first
102,Góra Mała,2,,13:20,stop,,,,,
102,W,,13:30,,,,,,,second
IC 5,E,,,23:55,,,railcar,freight,,
IC 5,Góra Mała,1,24:05,24:10,stop,1200,,,,
IC 5,W,,25:10,,,,,,,
""",
    SCENARIO: 'format = 1\ntimetable = "timetable.csv"\n'
    + corridor(
        {"Góra Mała": {"name": "Hill", "loops_m": [400], "platforms": ["2"]}},
        head='[settings]\nstart = "06:50"\npoints_information = "partial"\npermissive = true',
    )
    + table("stock", id="railcar", length_m=45.5, speed_kmh=100, acceleration_mps2=0.7, braking_mps2=0.7),
    EVENTS: event("link", at="07:00", until="09:00", area="a", direction="to-field", loss=0.05)
    + event("long-dwell", train="007", place="Góra Mała", seconds=90)
    + event("kill", node="comms-a", at="08:00"),
    HARDWARE: 'format = 1\n[interlocking]\nid = 96\nchannels = ["15002"]\n'
    + table("link", area="a", kind="udp", field="15001")
    + table("device", points="Góra Mała.west1-2", name="W1", id=97, channels=["15004"]),
    DEPLOYMENT: 'format = 1  # próba\nscenario = "scenario.toml"\nuntil = "08:00"\nmode = "advise"\n'
    + table("host", name="here", address="127.0.0.1")
    + "".join(table("node", name=n, host="here", port=7400 + i) for i, n in enumerate(["field", "comms-a", "main"])),
    YARD: 'format = 1\ndiscipline = "lifo"\nsector = [{ id = "północ" }, { id = "lead" }]\n'
    + table("route", id="1", branches=["północ>lead"])
    + table("series", route="1", at="północ", wagons=6),
}
CLEAN = {name: text.replace("\\u00f3", "ó").replace("\\u0142", "ł") for name, text in CLEAN.items()}


def meaning(folder, name, content):
    for each, text in (CLEAN | {name: content}).items():
        (folder / each).write_bytes(text if isinstance(text, bytes) else text.encode())
    if name == YARD:
        found = simulate(load_yard(folder / name)).figures
    elif name == DEPLOYMENT:
        deployment = read_deployment(folder / name).deployment
        found = deployment.addresses, deployment.terms
    else:
        loaded = load(folder, folder / EVENTS)
        found = read_hardware(folder / name, loaded.scenario.infrastructure) if name == HARDWARE else loaded.scenario
        found = found, loaded.warnings
    return re.sub(r", line \d+", "", repr(found))


def edited(name, old, new):
    assert old in CLEAN[name]
    return CLEAN[name].replace(old, new)


SAVINGS = {
    **{code: lambda text, code=code: text.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "two marks": lambda text: f"\ufeff{text}".encode("utf-8-sig"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "DOS": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old Mac": lambda text: text.replace("\n", "\r"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "separate accents": lambda text: unicodedata.normalize("NFD", text),
    "capital keys": lambda text: re.sub(r"(?m)^(\w+ =|\[+\w+\]|train,.*)", lambda match: match[0].upper(), text),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_file_means_the_same_however_it_is_saved(tmp_path, name):
    clean = meaning(tmp_path, name, CLEAN[name])
    assert [how for how, save in SAVINGS.items() if meaning(tmp_path, name, save(CLEAN[name])) != clean] == []


@pytest.mark.parametrize("name", [name for name in CLEAN if name != TIMETABLE])
def test_the_code_page_of_toml_is_not_guessed(tmp_path, name):
    with pytest.raises(InputError, match=rf"{name}, line \d+: byte 0xf3 is not UTF-8.*save the file as UTF-8"):
        meaning(tmp_path, name, CLEAN[name].encode("cp1250"))


@pytest.mark.parametrize("name", CLEAN)
def test_an_empty_file_is_not_taken_for_one_with_nothing_to_say(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}: (is empty|has no header row)"):
        meaning(tmp_path, name, "\r\n")


@pytest.mark.parametrize("delimiter", [";", "\t", "|", " ;\xa0"])
def test_a_timetable_with_a_title_empty_rows_and_decimal_commas(tmp_path, delimiter):
    header, *rows = CLEAN[TIMETABLE].replace(",", delimiter).replace("7.5", "7,5").splitlines()
    lines = [f"sep={delimiter}", "Rozkład: train, place", "", header, *rows[:4], delimiter * 9, header, *rows[4:]]
    assert meaning(tmp_path, TIMETABLE, "\n".join(lines)) == meaning(tmp_path, TIMETABLE, CLEAN[TIMETABLE])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (TIMETABLE, "dwell_s", "Dwell (s)"),
        (TIMETABLE, "Góra Mała", "GÓRA  MAŁA"),
        (TIMETABLE, "Góra Mała", "hill"),
        (TIMETABLE, "reverse,", "Reverse,"),
        (TIMETABLE, "railcar,freight", "RAILCAR,FREIGHT"),
        (TIMETABLE, "13:20", "1:20:00 PM"),
        (TIMETABLE, "25:10", "1:10 AM"),
        (TIMETABLE, "007,W", '="007",W'),
        (TIMETABLE, "007,W", "'007,W"),
        (TIMETABLE, "\n007,G", "\n,G"),
        (TIMETABLE, ",102,", ",102.0,"),
        (TIMETABLE, ",2,", ",2.0,"),
        (TIMETABLE, "first", '"a note,\nof two lines"'),
        (SCENARIO, '"06:50"', "06:50:00"),
        (SCENARIO, '"partial"', '"Partial"'),
        (SCENARIO, '["2"]', "[2]"),
        (SCENARIO, "speed_kmh", "speed-kmh"),
        (SCENARIO, "format = 1", "format = 1.0"),
        (EVENTS, '"007"', "7"),
        (EVENTS, '"long-dwell"', '"Long dwell"'),
        (EVENTS, '"to-field"', '"TO_FIELD"'),
        (EVENTS, "Góra Mała", "góra mała"),
        (EVENTS, "comms-a", "Comms-A"),
        (HARDWARE, '"udp"', '"UDP"'),
        (HARDWARE, '"15001"', "15001"),
        (HARDWARE, '"a"', '"A"'),
        (DEPLOYMENT, '"08:00"', '"8.00"'),
        (DEPLOYMENT, '"main"', '"Main"'),
        (YARD, '"lifo"', '"LIFO"'),
        (YARD, '"1"', "1"),
    ],
)
def test_another_spelling_means_the_same(tmp_path, name, old, new):
    assert meaning(tmp_path, name, edited(name, old, new)) == meaning(tmp_path, name, CLEAN[name])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (TIMETABLE, "train,place", "trian,plce", "line 1: unknown column 'trian'; did you mean 'train'"),
        (TIMETABLE, ",note", ",uwagi", "line 1: unknown column 'uwagi'; the choices are .*'note'"),
        (TIMETABLE, "Góra Mała,1", "Gora Mala,1", "line 7: unknown place 'Gora Mala'; did you mean 'Góra Mała'"),
        (TIMETABLE, "007,W", ",W", "line 2: train is missing"),
        (TIMETABLE, ",102,", ",1022,", "line 2: continues_as: unknown train '1022'; did you mean '102'"),
        (TIMETABLE, "07:05", "7.5", "line 2: departure: '7.5' is not a time.*format its column as text"),
        (TIMETABLE, "07:05", "0.295138888888889", "line 2: .*format its column as text"),
        (TIMETABLE, "25:10", "01/01/1900 01:10:00", "line 8: .*without a date"),
        (TIMETABLE, "13:20", "13:20 AM", "line 4: departure: '13:20 AM' is not a time"),
        (TIMETABLE, "1200", '"1,200"', "line 7: dwell_s = '1,200': .*separator of thousands"),
        (TIMETABLE, "IC 5", "1.00E+05", "line 6: a spreadsheet has made a number of train"),
        (TIMETABLE, "second", '"second', "line 5: a quotation mark is not closed"),
        (TIMETABLE, "first\n102,Góra Mała,2,,13:20,stop,,,,,", '"\n102,Góra Mała,2,,13:20,stop,,,,,"', "line 3: a quo"),
        (SCENARIO, "45.5", "45,5", r"line \d+.*with a decimal point"),
        (SCENARIO, "45.5", "45 m", "without its unit"),
        (SCENARIO, "45.5", '"45.5"', "stock 'railcar': length_m = '45.5': expected a number, without quotes"),
        (SCENARIO, '"partial"', "\u201cpartial\u201d", "use straight quotes"),
        (SCENARIO, '"partial"', "partial", "write text in quotes"),
        (SCENARIO, "true", "True", "in small letters"),
        (SCENARIO, '"timetable.csv"', '"C:\\Users\\timetable.csv"', "write a path with /"),
        (SCENARIO, "[[line]]", "[line]", "double brackets"),
        (SCENARIO, "permissive", 'buffers = ["x"]\npermissive', "settings: takes no key 'buffers'.*above the first"),
        (SCENARIO, "permissive", "Permissive = false\npermissive", "has both 'Permissive' and 'permissive'"),
        (EVENTS, '"07:00"', "7:00", "line 4.*write a time in quotes"),
        (EVENTS, '"07:00"', "7.05", "line 2, event: at = 7.05: expected text in quotes"),
        (EVENTS, '"007"', "007", 'write a name in quotes, as in "007"'),
        (EVENTS, '"007"', '"IC5"', "unknown train 'IC5'; did you mean 'IC 5'"),
        (EVENTS, "[[event]]", "[[events]]", "unknown key 'events'; did you mean 'event'"),
        (HARDWARE, "channels", "chanels", "unknown key 'chanels'; did you mean 'channels'"),
        (YARD, "wagons", "waggons", "unknown key 'waggons'; did you mean 'wagons'"),
    ],
)
def test_what_is_ambiguous_or_misspelt_is_named_with_its_cure(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        meaning(tmp_path, name, edited(name, old, new))


def test_a_point_among_decimal_commas_is_not_taken_for_one(tmp_path):
    with pytest.raises(InputError, match=r"line 7: dwell_s: the point in 1\.200 may mark thousands"):
        meaning(tmp_path, TIMETABLE, edited(TIMETABLE, "1200", "1.200").replace(",", ";"))


@pytest.mark.parametrize(
    ("old", "new", "warning"), [("IC 5,W", "ic 5,W", "taken for another train"), ("IC 5", "#IC 5", "has no comments")]
)
def test_a_doubtful_train_is_not_run_in_silence(tmp_path, old, new, warning):
    assert warning in meaning(tmp_path, TIMETABLE, edited(TIMETABLE, old, new))


def test_a_name_that_could_be_either_of_two_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="unknown train '007'"):
        meaning(tmp_path, TIMETABLE, CLEAN[TIMETABLE].replace("007", "0007").replace("IC 5", "7"))


@pytest.mark.parametrize(
    ("clock", "texts"),
    [
        ("07:05:00", ["7:05", "07.05", "7,05", "7h05", " 7:05:00\u202fAM", "7:05 a.m.", "07:05:00.000"]),
        ("00:05:00", ["0:05", "12:05 AM"]),
        ("12:05:00", ["12:05", "12:05pm"]),
        ("25:10:00", ["25:10", "25.10.00"]),
    ],
)
def test_the_ways_to_write_a_time(clock, texts):
    assert {format_time(parse_time(text)) for text in texts} == {clock}
