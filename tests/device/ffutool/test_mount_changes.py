"""mount --files and --writable, and unmount. Outside tools judge what a commit writes."""
import errno
import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support.command import FFUTOOL, ffutool, ffutool_json, run, with_stand_in
from support.devices import file_digests, mounted, ntfs
from support.disks import (MIB, Part, blank, digest, make_disk, noise, partition, partitions, read,
                           small_disk, write)
from support.volumes import capture_in_partition, unpacked

pytestmark = pytest.mark.usefixtures("root", "no_mount_is_left")
FOLDER, OTHER = Path("mounted here"), Path("other")
OLD, NEW = noise(70_000, 1), noise(300_001, 2)
VOLUME = Part(MIB, 8 * MIB, "main")


def processes():
    """Those that a mount on this test's folders has started, by name."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if f"MOUNT_TEST={Path.cwd()}".encode() in read(process / "environ").split(b"\0"):
                found[int(process.name)] = read(process / "comm").decode().strip()
        except OSError:
            continue
    return found


def mounts():
    return [line for line in read("/proc/mounts").decode().splitlines()
            if f" {Path.cwd()}/" in line]


def wait_until(happened):
    deadline = time.monotonic() + 30
    while not happened():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def kill(*names):
    victims = [pid for pid, name in processes().items() if name in names]
    for pid in victims:
        try:
            os.kill(pid, signal.SIGKILL)
        except ProcessLookupError:  # a server ends with its driver
            continue
    assert victims
    wait_until(lambda: not set(victims) & set(processes()))


@pytest.fixture
def no_mount_is_left(monkeypatch, in_scratch_folder):
    monkeypatch.setenv("MOUNT_TEST", str(Path.cwd()))
    FOLDER.mkdir(), OTHER.mkdir()
    yield
    left = mounts(), processes()
    for folder in FOLDER, OTHER:
        run("umount", "--lazy", folder, code=None)
    assert left == ([], {})
    assert not [*FOLDER.iterdir(), *OTHER.iterdir(), *Path().rglob("*.changes")]


def make_image(kind="ntfs", *flags, name="x.ffu", label="gpt", sector=512):
    Path("tree").mkdir()
    Path("tree/Old.bin").write_bytes(OLD)
    volume = blank("volume", VOLUME.size)
    if kind == "ntfs":
        run("mkntfs", "-FQq", "-s", sector, volume)
        run("ntfscp", volume, "tree/Old.bin", "Old.bin")
    elif kind == "ext4":
        run("mkfs.ext4", "-q", "-d", "tree", volume)
    else:
        run("mkfs.fat", volume)
        run("mcopy", "-i", volume, "tree/Old.bin", "::")
    partition(blank("disk.img", 10 * MIB), [VOLUME], label, sector)
    write("disk.img", VOLUME.offset, read(volume))
    ffutool("capture", "disk.img", *flags, "-o", name)
    return digest(name)


def mount(*flags, image="x.ffu", folder=FOLDER, **options):
    return ffutool("mount", image, folder, *flags, timeout=60, **options)


def unmount(*flags, folder=FOLDER, **options):
    return ffutool("unmount", folder, *flags, timeout=60, **options)


def put(name="New.bin"):
    with open(FOLDER / name, "wb") as file:
        file.write(NEW)
        file.flush()
        os.fsync(file.fileno())


def mount_and_put(*flags, **options):
    result = mount("--files", "--writable", *flags, **options)
    put()
    return result


def assert_holds(image, kind="ntfs", names=("New.bin",), flags=()):
    ffutool("extract", image, "--partition", 1, "-o", "volume", "--force", *flags)
    run(*("ntfsresize --info --force" if kind == "ntfs" else "e2fsck -fn").split(), "volume")
    with (ntfs("volume", None) if kind == "ntfs" else mounted("volume", "-o", "ro")) as top:
        found = {path.name: read(path) for path in top.iterdir() if path.is_file()}
    assert found == {"Old.bin": OLD} | dict.fromkeys(names, NEW)


@pytest.mark.parametrize("kind", ["ntfs", "ext4", "fat"])
@pytest.mark.parametrize("ending", ["unmount", "umount", "interrupt"])
def test_files_are_shown_read_only_and_nothing_is_left(kind, ending):
    make_image(kind)
    flags = ["--foreground"] * (ending == "interrupt")
    with subprocess.Popen([FFUTOOL, "mount", "x.ffu", FOLDER, "--files", *flags], text=True,
                          stdout=subprocess.PIPE) as command:
        try:
            assert "Mounted read-only" in command.stdout.readline()
            assert "Old.bin" in os.listdir(FOLDER) and read(FOLDER / "Old.bin") == OLD
            assert "ro,nosuid,nodev" in mounts()[0]
            assert not Path(mounts()[0].split()[0]).parents[1].exists()
        finally:
            if flags:
                command.send_signal(signal.SIGINT)
    assert command.returncode == 0
    if ending == "unmount":
        unmount()
    elif ending == "umount":
        run("umount", FOLDER)
        wait_until(lambda: not processes())


@pytest.mark.parametrize("kind, flags, disk", [
    ("ntfs", ["--compress", "xpress"], {}), ("ext4", [], {"label": "dos"}),
    ("ntfs", ["--form", "dism"], {}), ("ntfs", [], {"sector": 4096})])
def test_a_commit_replaces_the_image_in_its_form(kind, flags, disk):
    before = make_image(kind, *flags, **disk)
    old = ffutool_json("info", "x.ffu")
    shown = json.loads(mount_and_put("--json").stdout)
    assert shown["writable"] and shown["volume"]["file_system"] == kind
    assert Path(shown["changes"]).exists() and digest("x.ffu") == before
    new = json.loads(unmount("--commit", "--json").stdout)
    assert Path(new["output"]).samefile("x.ffu") and not new["mounted"]
    assert new["compression"] == old["compression"] and new["id"] != old["id"]
    assert_holds("x.ffu", kind)


def test_an_optimized_image_stays_so():
    run("mkntfs", "-FQq", blank("big", 200 * MIB))
    Path("old").write_bytes(OLD)
    run("ntfscp", "big", "old", "Old.bin")
    capture_in_partition(Path("big"))
    ffutool("/Optimize-FFU", "/ImageFile:x.ffu")
    mount_and_put()
    assert json.loads(unmount("--commit", "--json").stdout)["optimized"]
    assert_holds("x.ffu")


def test_one_of_several_stores_is_changed():
    make_image("ext4", make_disk("second.img", 3 * MIB, [Part(MIB, MIB, "data")]))
    mount("--files=main", "--writable")
    put()
    unmount("--commit")
    assert_holds("x.ffu", "ext4", flags=["--store", 1])
    ffutool("extract", "x.ffu", "--store", 2, "-o", "got")
    assert read("got") == read("second.img")


def test_a_split_image_needs_an_output_and_stays_mounted_without():
    make_image("ntfs", "--split-size", "1M", "--all-blocks", "--no-dedup", name="x.sfu")
    assert "-o" in mount_and_put(image="x.sfu").stderr
    assert "still mounted" in unmount("--commit", code=3).stderr
    put("Second.bin")
    unmount("--commit", "-o", "y.sfu")
    assert_holds("y.sfu", names=["New.bin", "Second.bin"])


def test_a_signed_image_needs_its_key():
    run(*"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=x -keyout key -out cert".split())
    signer = "--key", "key", "--cert", "cert"
    make_image("ntfs", *signer)
    mount_and_put("--trust", "cert")
    unmount("--commit", "--remount", *signer)
    ffutool("verify", "x.ffu", "--trust", "cert")
    put("Second.bin")
    assert "is signed; the new image is not" in unmount("--commit").stderr
    assert not ffutool_json("info", "x.ffu")["signed"]


@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
def test_only_a_change_makes_a_commit_write(kind):
    make_image(kind)
    before = os.stat("x.ffu").st_ino
    mount("--files", "--writable")
    assert kind != "ntfs" or read(FOLDER / "Old.bin") == OLD
    assert "Nothing has changed" in unmount("--commit", "--remount").stdout
    assert os.stat("x.ffu").st_ino == before
    os.utime(FOLDER / "Old.bin", (5, 5))  # as small as a change gets
    unmount("--commit", "--remount")
    assert os.stat(FOLDER / "Old.bin").st_mtime == 5
    unmount("--discard")


def test_new_files_in_a_volume_by_windows_inherit(vectors):
    disk = unpacked(vectors, "ntfs-windows10.img")
    with ntfs(disk, partitions(disk)[0]) as top:
        files = file_digests(top)
    ffutool("capture", disk, "-o", "x.ffu")
    before = digest("x.ffu")
    mount("--files", "--writable")
    assert file_digests(FOLDER) == files
    unmount("--commit", "--remount")
    assert digest("x.ffu") == before
    (FOLDER / "Drivers").mkdir()
    put("Drivers/New.bin")
    (FOLDER / "Drivers/New.bin").chmod(0o777)  # as cp -a would
    unmount("--commit")
    ffutool("extract", "x.ffu", "--partition", 1, "-o", "new")
    run("ntfsresize", "--info", "--force", "new")
    new, by_windows = (re.findall(r"Acc rgts \w+|dec S-[\d-]+",
                                  run("ntfssecaudit", "-vv", "new", path).stdout.split("DACL")[-1])
                       for path in ("/Drivers/New.bin", "/test/1.txt"))
    assert new == by_windows and "dec S-1-5-18" in new and "dec S-1-1-0" not in new
    with ntfs("new", None) as top:
        assert read(top / "Drivers/New.bin") == NEW and file_digests(top).items() > files.items()


def test_partition_files_are_writable_and_the_disk_follows(image):
    disk = bytearray(read("disk.img"))
    mount("--writable", image=image)
    main = FOLDER / "part2-main.img"
    with open(FOLDER / "disk.img", "rb", buffering=0) as whole:
        assert whole.read() == disk
        write(main, 5, b"new")
        disk[2 * MIB + 5:2 * MIB + 8] = b"new"
        assert os.pread(whole.fileno(), 9, 2 * MIB) == disk[2 * MIB:][:9]
    for attempt, cause in [(lambda: write(FOLDER / "disk.img", 0, b"x"), errno.EROFS),
                           (lambda: write(main, MIB, b"x"), errno.ENOSPC),
                           (lambda: main.write_bytes(b"x"), errno.EPERM),
                           (lambda: os.truncate(main, 5), errno.EPERM)]:
        with pytest.raises(OSError) as failure:
            attempt()
        assert failure.value.errno == cause
    unmount("--commit")
    ffutool("extract", image, "-o", "got")
    assert read("got") == disk


def test_a_disk_without_a_table_is_writable_itself():
    Path("bare").write_bytes(noise(MIB))
    ffutool("capture", "bare", "-o", "x.ffu")
    mount("--writable")
    write(FOLDER / "disk.img", MIB - 3, b"end")
    unmount("--commit")
    ffutool("extract", "x.ffu", "-o", "got")
    assert read("got") == noise(MIB)[:-3] + b"end"


@pytest.mark.parametrize("kind, victims", [
    ("ntfs", ["ffutool"]), ("ntfs", ["lowntfs-3g"]), ("ntfs", ["ffutool", "lowntfs-3g"]),
    ("ext4", ["ffutool"]), ("ext4", ["fuse2fs"]), ("ext4", [])])
@pytest.mark.parametrize("ending", ["--commit", "--discard", "--remount"])
def test_after_a_crash_the_folder_leads_to_the_changes(kind, victims, ending):
    before = make_image(kind)
    Path("scratch").mkdir()
    mount_and_put("--scratch", "scratch")
    kill(*victims) if victims else run("umount", FOLDER)
    assert digest("x.ffu") == before
    assert "--discard" in mount("--files", "--writable", code=3).stderr
    unmount(ending, folder=f"{FOLDER.absolute()}/", cwd="/")
    if ending == "--remount":
        put("Second.bin")
        unmount("--commit")
        assert_holds("x.ffu", kind, ["New.bin", "Second.bin"])
    elif ending == "--commit":
        assert_holds("x.ffu", kind)
    else:
        assert digest("x.ffu") == before


def test_changes_outlast_their_folder_and_an_interrupt():
    make_image()
    with subprocess.Popen([FFUTOOL, "mount", "x.ffu", FOLDER, "--files", "--writable",
                           "--foreground"], stdout=subprocess.PIPE) as command:
        try:
            assert command.stdout.readline()
            put()
        finally:
            command.send_signal(signal.SIGINT)
    assert command.returncode == 0 and not mounts()
    shutil.rmtree(FOLDER), FOLDER.mkdir()
    assert "--resume" in mount("--writable", folder=OTHER, code=3).stderr
    mount("--writable", "--resume", folder=OTHER)
    unmount("--commit", folder=OTHER)
    assert_holds("x.ffu")


def test_unmount_loses_nothing_by_mistake():
    make_image()
    assert "no image is mounted" in unmount("--commit", code=3).stderr
    mount_and_put()
    assert all(flag in unmount(code=2).stderr for flag in ("--commit", "--discard"))
    unmount("--commit", "--discard", code=2), unmount("--discard", "-o", "y.ffu", code=2)
    with open(FOLDER / "New.bin"):
        assert "in use" in unmount("--discard", code=3).stderr
    assert "another folder" in mount("--writable", "--scratch", "tree", folder=OTHER, code=3).stderr
    assert "still mounted" in unmount("--commit", "-o", "disk.img", code=3).stderr
    run("umount", FOLDER)
    unmount(code=2)
    os.rename("x.ffu.changes", "away")
    assert "is gone" in unmount("--commit", code=4).stderr
    os.rename("away", "x.ffu.changes")
    os.chown(FOLDER / ".ffutool-mount", 1, 1)
    assert "not heeded" in unmount("--discard", code=3).stderr
    os.chown(FOLDER / ".ffutool-mount", 0, 0)
    unmount("--commit")
    assert_holds("x.ffu")


def test_an_image_with_changes_is_not_replaced():
    before = make_image()
    mount_and_put()
    os.symlink("x.ffu", "link.ffu")
    for command in (["edit", "link.ffu", "--delete", "1:/Old.bin"],
                    ["/Optimize-FFU", "/ImageFile:x.ffu"],
                    ["capture", "disk.img", "-o", "x.ffu", "--force"]):
        assert "x.ffu.changes" in ffutool(*command, code=3).stderr
    ffutool("edit", "x.ffu", "--delete", "1:/Old.bin", "-o", "y.ffu")
    assert digest("x.ffu") == before
    unmount("--commit")
    assert_holds("x.ffu")


def test_a_damaged_volume_or_another_image_is_not_committed():
    before = make_image()
    mount("--writable")
    volume = FOLDER / "part1-main.img"
    write(volume, read(volume).index(b"FILE0") + 6 * 1024, bytes(1024))  # $Bitmap's record
    assert "changes are kept" in unmount("--commit", code=1).stderr and digest("x.ffu") == before
    ffutool("capture", small_disk(), "-o", "y.ffu")
    os.replace("y.ffu", "x.ffu")
    assert "can only be discarded" in unmount("--commit", code=3).stderr
    unmount("--discard")


def test_a_hibernated_volume_is_only_read():
    make_image()
    Path("hiberfil.sys").write_bytes(b"hibr".ljust(8192, b"\0"))
    run("ntfscp", "volume", "hiberfil.sys", "hiberfil.sys")
    capture_in_partition(Path("volume"))
    assert "hibernated" in mount("--files", "--writable", code=3).stderr
    mount("--files")
    assert read(FOLDER / "Old.bin") == OLD
    unmount()


def test_a_driver_that_fails_leaves_nothing(image):
    assert "no known kind" in mount("--files=2", image=image, code=3).stderr
    make_image("ext4")
    broken = with_stand_in("fuse2fs", "echo no luck; exit 1")
    assert "no luck" in mount("--files", "--writable", env=broken, code=4).stderr
    assert "package fuse2fs" in mount("--files", env=with_stand_in("fuse2fs", "exit 127"),
                                      code=3).stderr
    with open("/dev/full", "w") as full:
        assert "nothing stays" in mount("--files", "--writable", stdout=full, code=4).stderr


def test_fat_is_written_by_the_kernel_or_not_at_all():
    make_image("fat")
    result = mount("--files", "--writable", code=None)
    if "vfat" in read("/proc/filesystems").decode():
        unmount("--discard")
    else:
        assert result.returncode == 3 and "ffutool edit" in result.stderr


def test_dism_lines_as_microsoft_gives_them():
    make_image()
    place = f"/MountDir:{FOLDER}"
    ffutool("/Mount-Image", "/ImageFile:x.ffu", place, "/Index:1", "/Optimize", "/CheckIntegrity",
            "/ScratchDir:tree")
    assert list(Path("tree").glob("x.ffu.*.changes"))
    put()
    for command in "/Add-Driver", "/Add-Package":
        said = ffutool(f"/Image:{FOLDER}", command, "/Recurse", code=2).stderr
        assert f"{command} needs Windows" in said and "Add drivers and an answer file" in said
    assert "/Remount-Image" in ffutool("/Cleanup-Mountpoints", code=2).stderr
    ffutool("/Commit-Image", place)
    assert_holds("x.ffu")
    put("Second.bin")
    ffutool("/Remount-Image", place)
    ffutool("/Unmount-Image", place, "/Commit")
    ffutool("/Mount-Wim", "/WimFile:x.ffu", place, "/Index:1")
    put("Third.bin")
    ffutool("/Unmount-Wim", place, "/Discard")
    ffutool("/Mount-Image", "/ImageFile:x.ffu", place, "/Index:1", "/ReadOnly")
    assert sorted(os.listdir(FOLDER)) == ["New.bin", "Old.bin", "Second.bin"]
    assert not os.access(FOLDER, os.W_OK)
    ffutool("/Unmount-Image", place, "/Discard")
