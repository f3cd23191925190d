"""Single elements that are Modbus devices."""

import pytest

from blockpost.runtime.links.carrier import free_ports
from blockpost.runtime.links.file import read_hardware
from blockpost.topology.errors import InputError

from support.commands import blockpost, started
from support.scenarios import corridor, table, write_hardware, write_scenario

LINE = corridor({"P": {"loops_m": [700]}}, length_m=2000, both_ways=False, head='[settings]\nstart = "06:00"')


@pytest.mark.soak
def test_modbus_devices_are_obeyed_fail_safe_and_are_caught_showing_proceed(start_bench, tmp_path):
    port = str(free_ports(1)[0])
    file = write_hardware(
        tmp_path,
        table("device", points="P.west1-2", modbus=port, order="coil 0", report="discrete 0", throw_s=0.05),
        table("device", section="P.2", modbus=port, report="discrete 2"),
        table("device", signal="P.home-west1", name="S", modbus=port, unit=7, order="holding 4", report="input 9"),
    )
    with started("serve", file) as server:
        server.stdout.readline()
        scenario = write_scenario(tmp_path, LINE, "")
        bench = start_bench(scenario, hardware=file, speed=20, mode="manual", expect_problems=True)

        def expect(*states):
            shown = bench.display
            bench.wait_for(
                lambda: (shown.points("P.west1-2"), shown.signal("P.home-west1"), shown.section("P.2")) == states,
                within_s=1200,
            )

        bench.command("ROUTE P.home-west1 P.exit-east2")
        expect("reverse", "caution", "locked")
        for line, states in (
            ("P.2 occupied", ("reverse", "stop", "occupied_locked")),
            ("P.2 vacant", ("reverse", "caution", "locked")),
            ("S dark", ("reverse", "stop", "locked")),
            ("S caution", ("reverse", "caution", "locked")),
            ("S jam\nP.west1-2 no_end_position", ("undetected", "stop", "locked")),
            ("P.west1-2 reverse", ("reverse", "caution", "locked")),
        ):
            print(line, file=server.stdin, flush=True)
            expect(*states)
        bench.command("CANCEL P.home-west1")
        expect("reverse", "stop", "clear")
        bench.advance(100)
    expect("undetected", "stop", "occupied")
    with started("serve", file):
        expect("normal", "stop", "clear")
        summary = bench.close()
    (problem,) = summary["problems"]
    assert "the device for signal P.home-west1 showed proceed when ordered to stop" in problem
    assert summary["devices"]["S"]["connections"] >= 2
    assert blockpost("replay", bench.folder, "--verify").returncode == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('order = "holding 0"', "report is missing"),
        ('order = "input 0"\nreport = "input 0"', "the input table cannot be written"),
        ('order = "40001"\nreport = "input 0"', "order: '40001' is not input, holding, discrete or coil"),
        ('order = "coil 65534"\nreport = "input 0"', "goes past the last Modbus address"),
        ('order = "coil 1"\nreport = "input 0"', "overlaps the order of device 'W'"),
        ('order = "coil 2"\nreport = "input 0"\ncodes = { clear = 0 }', "stop and clear must differ"),
        ('order = "coil 2"\nreport = "input 0"\nid = 1', "id is for SCI"),
    ],
)
def test_a_wrongly_wired_device_is_refused(tmp_path, keys, cause):
    points = table("device", points="W", modbus="502", order="coil 0", report="discrete 0")
    file = write_hardware(tmp_path, points, f'[[device]]\nsignal = "S"\nmodbus = "502"\n{keys}')
    with pytest.raises(InputError, match=f"line .*{cause}"):
        read_hardware(file, None)
