"""Runs every example of docs/tasks.md in order, with loop devices in place of its disks."""
import contextlib
import os
import re
from pathlib import Path

from support.boot_data import put_files
from support.command import BIN, ffutool, run
from support.devices import loop, ntfs
from support.disks import MIB, assert_sound_gpt, blank, partitions, read, small_disk
from support.golden import make_golden
from support.keyboard import answering
from support.manual import code_blocks
from support.network import private_network, web_server

SIZE = 256 * MIB


def make_keys():
    request = "openssl req -x509 -config /dev/null -newkey rsa:2048 -noenc"
    run(
        *f"{request} -subj /CN=Factory -keyout ca.key -out factory-ca.pem".split(),
        *"-addext basicConstraints=critical,CA:TRUE".split(),
    )
    run(
        *f"{request} -subj /CN=Line -keyout signer.key -out chain.pem".split(),
        *"-CA factory-ca.pem -CAkey ca.key -addext extendedKeyUsage=codeSigning".split(),
    )


def make_other_images(golden):
    ffutool("capture", small_disk("a.img"), small_disk("b.img"), "-o", "phone.ffu")
    run("cp", "--sparse=always", golden.path, "v2.img")
    with ntfs("v2.img", golden.windows, options="rw") as volume:
        (volume / "news.txt").write_text("version 2")
    ffutool("capture", "v2.img", "-o", "v2.ffu")


def on_our_disks(script, disks):
    """A disk that has no stand-in is a KeyError, so none of the machine's own is ever named."""
    return re.sub(r"/dev/\S+", lambda name: disks[name[0]], script)


def multicast(block):
    sender, receiver = block.splitlines()
    with contextlib.ExitStack() as stack:
        disks = [stack.enter_context(loop(blank(f"pc{n}.img", SIZE))) for n in range(4)]
        hosts, start = stack.enter_context(private_network(4))
        started = [
            start(host, on_our_disks(receiver, {"/dev/sda": disk}))
            for host, disk in zip(hosts[1:], disks)
        ]
        started.append(start(hosts[0], sender))
        assert [process.wait() for process in started] == [0] * 5
        ffutool("compare", "golden.ffu", *disks)


def answering_yes(script):
    with answering(b"y\n") as (terminal, _):
        run("bash", "-o", "pipefail", "-ec", script, stdin=terminal)


def test_every_example_runs(root, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
    monkeypatch.setenv("no_proxy", "*")
    golden = make_golden(Path("sdb.img"), SIZE, 5 * MIB, 0)
    make_keys(), make_other_images(golden)
    put_files(Path("drivers"), {"net/net.inf": b"[Version]"})
    Path("unattend.xml").write_text(code_blocks("docs/tasks.md", "xml")[0])
    run("xmllint", "--noout", "unattend.xml")
    blank("sda.img", SIZE), blank("sdc.img", SIZE), blank("sdd.img", 300 * MIB)
    with contextlib.ExitStack() as stack:
        disks = {f"/dev/sd{x}": stack.enter_context(loop(f"sd{x}.img")) for x in "abcd"}
        address = stack.enter_context(web_server())
        stack.callback(run, "umount", "--lazy", "windows", "image", code=None)
        for block in code_blocks("docs/tasks.md"):
            if block.startswith("udp-sender"):
                multicast(block)
            else:
                answering_yes(on_our_disks(block, disks).replace("http://server", address))
        ffutool("compare", "golden.ffu", disks["/dev/sda"], disks["/dev/sdc"])
    ffutool("extract", "site.ffu", "-o", "site.img")
    with ntfs("site.img", golden.windows) as volume:
        assert read(volume / "Windows/Panther/unattend.xml") == read("unattend.xml")
    assert_sound_gpt("sdd.img")
    with ntfs("sdd.img", partitions("sdd.img")[2]) as volume:
        assert read(volume / "news.txt") == b"version 2"
