"""The station's screen, driven through a terminal on a mock machine."""
import contextlib
import http.server
import json
import os
import re
import threading
from pathlib import Path

import pytest

from support.boot_data import put_files
from support.command import FFUTOOL, ffutool, ffutool_json, run, with_stand_in
from support.disks import (EFI_SYSTEM, MIB, Part, blank, digest, flip, has_gpt_header, make_disk,
                           noise, partitions, read, small_disk)
from support.mock_machine import MockMachine
from support.network import web_server
from support.screen import ENTER, ESCAPE, new_terminal, on_screen
from support.web import without_proxies

pytestmark = pytest.mark.usefixtures("root")

SIZE = 16 * MIB
DOWN, MENU = "\x1b[B", "1  Flash"


@pytest.fixture
def machine():
    make_disk("golden.img", 12 * MIB, [Part(MIB, 2 * MIB, "esp", EFI_SYSTEM),
                                       Part(3 * MIB, 8 * MIB, "root")])
    run("mkfs.fat", "--offset", 2048, "golden.img", 2048)
    put_files(Path("esp"), {"EFI/BOOT/BOOTX64.EFI": noise(300_000)})
    run("mcopy", "-s", "-i", f"golden.img@@{MIB}", "esp/EFI", "::")
    run("mke2fs", "-qF", "-E", f"offset={3 * MIB}", "golden.img", "8M")
    Path("stick").mkdir()
    ffutool("capture", "golden.img", "-o", "stick/golden.ffu")
    with MockMachine() as mock:
        yield mock


@contextlib.contextmanager
def station(machine, *words, ini=None, **options):
    if ini is not None:
        Path("stick/station.ini").write_bytes(ini if isinstance(ini, bytes) else ini.encode())
    with on_screen(*machine.inside(), FFUTOOL, "station", *(words or ["stick"]),
                   **options) as (screen, _):
        yield screen


def records():
    return [json.loads(line) for line in read("stick/station-records.jsonl").splitlines()]


def is_untouched(disk):
    return not read(disk.file).strip(b"\0")


def test_a_guided_flash_of_two_disks_seen_on_a_serial_port_too(machine):
    for name, product in ("a-other", "Z9"), ("z-ours", "Z1"):
        ffutool("capture", "golden.img", "-o", f"stick/{name}.ffu", "--platform-id",
                f"Contoso.Tab.{product}")
    Path("stick/drivers.zip").write_text("no image")
    stick = machine.plug("usb", "STICK", SIZE, is_station=True)
    first, spared, second = (machine.plug("sata", f"SN{n}", SIZE, "WDC \x1b[2J") for n in range(3))
    with new_terminal(24) as (serial, port), \
            station(machine, "stick", "--terminal", os.ttyname(port)) as screen:
        screen.wait_for(r"Contoso Z1, serial M-1(?s:.*)" + MENU)
        serial.press("1", r"z-ours.ffu .* this machine\n golden.ffu .* any machine\n a-other")
        assert "drivers" not in serial.text
        screen.press(ENTER, r"Choose the disks(?s:.*)sata +WDC \\x1B\[2J.*SN0")
        screen.press(f" {DOWN}{DOWN} {DOWN} ", "cannot be chosen: it is the station's")
        screen.press(ENTER, r"(?s)The plan.*z-ours.ffu, not signed.*SN0.*SN2")
        screen.press(f"{ENTER}n", MENU)
        assert is_untouched(first) and not read("stick/station-records.jsonl")
        screen.press(f"1{ENTER} {DOWN}{DOWN} {ENTER}", "The plan")
        serial.take_output()
        screen.press("y", "station: PASS")
        serial.wait_for(r"(?s)station: PASS.*SN0.*written and read back.*SN2")
        assert [(r["serial"], r["machine_serial"], r["ok"]) for r in records()] == [
            ("SN0", "M-1", True), ("SN2", "M-1", True)]
    ffutool("compare", "stick/golden.ffu", first.file, second.file)
    assert is_untouched(spared) and is_untouched(stick)


def test_the_plan_offers_to_grow(machine):
    disk = machine.plug("nvme", "SN", 2 * SIZE)
    with station(machine) as screen:
        screen.press(f"1{ENTER}{ENTER}", "(?s)stay unused.*G: grow")
        screen.press("g", "grown +'root'")
        screen.press("y", "station: PASS")
    assert partitions(disk.file)[1].size > 25 * MIB


def test_unattended_with_every_key_and_never_twice(machine):
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=factory", "-keyout", "key", "-out", "stick/ca.pem")
    ffutool("sign", "stick/golden.ffu", "--key", "key", "--cert", "stick/ca.pem")
    put_files(Path("stick"), {"Geräte/SN1.txt": b"unit 1"})
    ini = ("[Station]\r\n; line 4\r\nMode = Unattended\r\nIMAGE=E:\\GOLDEN.FFU\r\ntarget = auto\r\n"
           "grow = yes ; all of it\r\ncopy = geräte\\{serial}.txt = ESP:\\unit.txt\r\n"
           "trust = \"ca.pem\"\r\nafter = PowerOff").encode("utf-16")
    disk, other = machine.plug("nvme", "SN1", 2 * SIZE), machine.plug("usb", "U", SIZE)
    machine.plug("sata", "STICK", SIZE, is_station=True)
    env = with_stand_in("poweroff", "cp stick/station-records.jsonl at-the-end")
    with station(machine, ini=ini, env=env) as screen:
        screen.wait_for("Starting in 10")
        screen.press("x", MENU)
        assert is_untouched(disk)
    with station(machine, env=env) as screen:
        screen.wait_for(r"(?s)station: PASS.*it starts next.*Powering off in")
        screen.wait_for(r"Powering off\.")
    record, = records()
    assert read("at-the-end") == read("stick/station-records.jsonl")
    assert record["signer"] == "CN=factory" and {"trust", "read-back"} <= set(record["checks"])
    assert record["image_id"] == ffutool_json("info", "stick/golden.ffu")["id"]
    assert partitions(disk.file)[1].size > 25 * MIB and is_untouched(other)
    assert run("mtype", "-i", f"{disk.file}@@{MIB}", "::unit.txt").stdout == "unit 1"
    assert machine.variable("Boot0000").exists()

    flashed = digest(disk.file)
    ffutool("capture", small_disk(), "-o", "stick/next.ffu")
    for image, has_records in ("next.ffu", True), ("golden.ffu", False):
        if not has_records:
            os.remove("stick/station-records.jsonl")
        with station(machine, ini=f"mode=unattended\nimage={image}") as screen:
            screen.wait_for("(?s)The plan.*flashed before")
    assert digest(disk.file) == flashed


@pytest.mark.parametrize("target, buses, words", [
    ("auto", ["nvme", "sata", "usb"], r"(?s)has 2 internal disks.*Disk +SN0.*Disk +SN1"),
    ("auto", ["usb"], "No internal disk"),
    ("bus:sata", ["nvme"], "No disk fits"),
    ("bus:sata, size:>10M", ["nvme", "sata", "usb"], r"(?s)Starting in.*SN1"),
])
def test_it_never_guesses_the_disk(machine, target, buses, words):
    disks = [machine.plug(bus, f"SN{n}", SIZE) for n, bus in enumerate(buses)]
    machine.set_command_line(f'quiet mode=unattended ffu.target="{target}" root=x')
    with station(machine, "stick", "--kernel-settings") as screen:
        screen.wait_for(words)
    assert all(map(is_untouched, disks))


def test_it_never_guesses_the_image(machine):
    machine.plug("nvme", "SN", SIZE)
    for name, platform, words in [
        ("other", "Fabrikam.X.Y", "(?s)Starting in.*Image golden.ffu"),
        ("second", "*", "Several images suit"),
        ("ours", "Contoso.Tab.Z1", "(?s)Starting in.*Image ours.ffu"),
    ]:
        ffutool("capture", "golden.img", "-o", f"stick/{name}.ffu", "--platform-id", platform)
        with station(machine, ini="mode=unattended") as screen:
            screen.wait_for(words)
    with station(machine, ini="mode=unattended\nimage=other.ffu") as screen:
        screen.wait_for("(?s)The plan.*meant for another machine")


def test_an_unknown_key_stops_everything_until_it_is_mended(machine):
    machine.plug("nvme", "SN", SIZE)
    env = with_stand_in("mend", "rm stick/station.ini") | {"SHELL": "mend"}
    with station(machine, ini="mode=unattended\ntrusts=ca.pem", env=env) as screen:
        screen.wait_for("line 2: the key 'trusts' is unknown")
        screen.press(f"1234{DOWN}{ENTER}", r"\A.*\n\n  ?1  Flash")
        screen.press("1", "Choose the image")


def test_a_damaged_image_fails_with_cause_and_cure_and_waits(machine):
    flip("stick/golden.ffu", read("stick/golden.ffu").index(noise(300_000)[200_000:200_100]))
    disk = machine.plug("nvme", "SN", SIZE)
    Path("stick/station-records.jsonl").write_text('{"torn":')
    with station(machine, ini="after=reboot", env=with_stand_in("reboot", "touch went")) as screen:
        screen.press(f"4{ENTER}", r"(?s)station: FAIL.*Cause: .*damaged.*Cure: .*good copy")
        screen.press(ENTER, MENU)
        screen.press(f"1{ENTER}{ENTER}", "The plan")
        screen.press("y", r"(?s)station: FAIL.*damaged.*Do not ship.*Enter: menu")
    assert not has_gpt_header(disk.file) and not Path("went").exists()
    assert json.loads(read("stick/station-records.jsonl").splitlines()[1])["result"] == "failed"


@contextlib.contextmanager
def record_server(status):
    posted = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"http://user:secret@127.0.0.1:{server.server_port}/units", posted
        finally:
            server.shutdown()


@pytest.mark.parametrize("status, folders, words", [
    (201, [], "station: PASS"), (302, [], "(?s)station: FAIL.*status 302.*no record"),
    (500, ["stick"], "(?s)station: PASS.*Warning: .*status 500"),
])
def test_an_image_from_a_server_and_a_record_to_one(machine, status, folders, words):
    disk = machine.plug("nvme", "SN", SIZE)
    with web_server() as address, record_server(status) as (report, posted):
        machine.set_command_line(f"image={address}/stick/golden.ffu?secret report={report}")
        with station(machine, "--kernel-settings", *folders, env=without_proxies()) as screen:
            screen.press(f"1{ENTER}{ENTER}", "The plan")
            screen.press("y", words)
            assert "secret" not in screen.text + str(posted)
    assert [(record["serial"], record["ok"]) for record in posted] == [("SN", True)]
    ffutool("compare", "stick/golden.ffu", disk.file)


def test_a_multicast_is_asked_about_before_it_is_joined(machine):
    disk = machine.plug("nvme", "SN", SIZE)
    env = with_stand_in("udp-receiver", f"cd {os.getcwd()}; touch joined; cat stick/*.ffu")
    with station(machine, ini="image = Multicast", env=env) as screen:
        screen.press(f"1{ENTER}{ENTER}", "comes by multicast")
        assert not Path("joined").exists()
        screen.press("y", "station: PASS")
    ffutool("compare", "stick/golden.ffu", disk.file)


def test_duplicating_takes_only_removable_disks_that_come_later(machine):
    old = machine.plug("usb", "OLD", SIZE, port=1)
    with station(machine) as screen:
        screen.press(f"2{ENTER}", "Y: arm")
        screen.press("y", r"2-1\.1 +Left alone: it was there before")
        old.unplug()
        screen.wait_for(r"2-1\.1 +Empty")
        spared = [machine.plug("usb", "OLD", SIZE, port=5), machine.plug("sata", "IN", SIZE),
                  machine.plug("usb", "STICK", SIZE, port=6, is_station=True)]
        good = [machine.plug("usb", f"U{port}", SIZE, port=port) for port in (2, 3)]
        machine.plug("usb", "TINY", 4 * MIB, port=4)
        screen.wait_for(r"(?s)2 passed, 1 failed.*1\.2 +PASS.*1\.3 +PASS.*1\.4 +FAIL.*"
                        r"1\.5 +Left alone.*1\.6 +Left alone.*2-1\.4: ")
        good[0].unplug()
        good.append(machine.plug("usb", "U2", SIZE, port=2))
        screen.wait_for("3 passed, 1 failed")
        screen.press(ESCAPE, "disarmed")
        spared.append(machine.plug("usb", "LATE", SIZE, port=7))
        screen.wait_for(r"1\.7 +Left alone")
        screen.press(ESCAPE, MENU)
    ffutool("compare", "stick/golden.ffu", *(disk.file for disk in good))
    assert all(map(is_untouched, [old, *spared])) and len(records()) == 4
    assert not machine.variable("BootOrder").exists()


def test_a_capture_is_for_this_machine_and_replaces_nothing(machine):
    disk = machine.plug("nvme", "SN", 0, file=small_disk())
    with station(machine) as screen:
        screen.press(f"3{ENTER}", r"Z1-\d{4}-\d\d-\d\d_")
        screen.press("\x7f" * 20 + f"golden{ENTER}", "of that name already")
        screen.press(f"/{ENTER}", "cannot hold")
        screen.press(f"\x7f 2{ENTER}", r"(?s)station: PASS.*saved as golden 2\.ffu")
    assert ffutool_json("info", "stick/golden 2.ffu")["platform_ids"] == ["Contoso.Tab.Z1"]
    ffutool("compare", "stick/golden 2.ffu", disk.file)


def test_list_tells_how_each_disk_is_attached(machine):
    for bus in "nvme", "sata", "usb":
        machine.plug(bus, bus, MIB, port=4)
    disks = json.loads(run(*machine.inside(), FFUTOOL, "list", "--json").stdout)["disks"]
    assert {disk["serial"]: (disk["bus"], disk["port"], disk["place"]) for disk in disks} == {
        "nvme": ("nvme", "", "internal"), "sata": ("sata", "", "internal"),
        "usb": ("usb", "2-1.4", "external")}


@pytest.mark.parametrize("words, message", [
    ("ffu.mod=unattended", "'mod' is unknown"), ("report=units.jsonl", "no stick or folder"),
])
def test_mistakes_on_the_command_line(machine, words, message):
    machine.set_command_line(words)
    result = run(*machine.inside(), FFUTOOL, "station", "--check", "--kernel-settings", code=2)
    assert message in result.stderr


def test_without_a_terminal_it_says_so():
    assert re.search("needs a terminal", ffutool("station", code=2).stderr)
    assert "is no folder" in ffutool("station", blank("x.ffu", 1), code=2).stderr
