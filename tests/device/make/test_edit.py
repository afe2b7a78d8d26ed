"""edit, judged by each file system's own tools."""
import contextlib
import os
import re
import shutil
import signal
import struct
import subprocess
import time
from pathlib import Path

import pytest

from support.boot_data import put_files
from support.command import FFUTOOL, ffutool, ffutool_json, ffutool_piped, run, with_stand_in
from support.devices import file_digests, loop, mounted, ntfs
from support.disks import (DIRT, EFI_SYSTEM, MIB, Part, assert_sound_gpt, blank, digest, dirty,
                           flip, noise, partition, partitions, read, small_disk, write)
from support.ntfs_edit import Ntfs
from support.volumes import capture_in_partition, make_volume, unpacked

pytestmark = pytest.mark.usefixtures("root")

MKFS = {"ntfs": "mkntfs -FQq", "fat": "mkfs.fat -s 8", "ext": "mkfs.ext4 -qF -b 4096"}
SECRET = b"<old password>"
OLD = {"Docs/keep.bin": noise(300_000), "Keep/x": b"x", "Docs/small.txt": SECRET * 20,
       "Docs/large.bin": SECRET * 9000, "Old/deep/er/secret.txt": SECRET * 500}
DATE = 1_600_000_000
PART = Part(MIB, 24 * MIB)


@contextlib.contextmanager
def opened(kind, disk, part=PART, sector=512, options="ro"):
    if kind == "ntfs":
        with ntfs(disk, part, sector, options) as folder:
            yield folder
    elif kind == "ext":
        with loop(disk, sector, part) as device, mounted(device, "-o", options) as folder:
            yield folder
    else:
        shutil.rmtree("fat", ignore_errors=True)
        Path("fat").mkdir()
        place, env = f"{disk}@@{part.offset}", os.environ | {"LC_ALL": "C.UTF-8"}
        run("mcopy", "-s", "-m", "-i", place, "::/", "fat", env=env)
        yield Path("fat")
        if options == "rw":
            run("mcopy", "-s", "-D", "o", "-i", place, *Path("fat").iterdir(), "::/", env=env)


def disk_with(kind, files, label="gpt", sector=512, name="disk.img"):
    partition(blank(name, PART.end + MIB), [PART], label, sector)
    with loop(name, sector, PART) as device:
        run(*MKFS[kind].split(), device)
    with opened(kind, name, PART, sector, "rw") as folder:
        put_files(folder, files)
    return name


def image_with(kind, files=OLD, *flags, **options):
    ffutool("capture", disk_with(kind, files, **options), "-o", "x.ffu", *flags)
    return "x.ffu"


def flashed(image, size=PART.end + MIB):
    ffutool("apply", image, dirty("target", size), "--yes")
    return "target"


def checked_files(kind, disk, part=PART, sector=512):
    with loop(disk, sector, part) as device:
        run(*{"ntfs": ["ntfsresize", "--info"], "fat": ["fsck.fat", "-n"],
              "ext": ["e2fsck", "-fn"]}[kind], device)
    with opened(kind, disk, part, sector) as folder:
        return {str(path): (folder / path).read_bytes() for path in file_digests(folder)}


@pytest.fixture
def new():
    Path("new.txt").write_bytes(b"new")
    os.utime("new.txt", (DATE, DATE))
    return "new.txt"


@pytest.mark.parametrize("kind, label, sector", [
    ("ntfs", "gpt", 512), ("ntfs", "dos", 4096), ("fat", "dos", 512), ("fat", "gpt", 4096),
    ("ext", "gpt", 4096),
])
def test_files_change_and_the_old_content_is_gone(kind, label, sector, new, reference):
    image = image_with(kind, label=label, sector=sector)
    before = digest(image)
    drivers = {"net [x64]/é 漢.inf": b"[Version]", "net [x64]/big.sys": noise(MIB + 77, 1),
               "empty": b"", **{f"many/{n}": noise(700 + n, n) for n in range(12)}}
    put_files(Path("drivers"), drivers)
    Path("drivers/nothing").mkdir()
    result = ffutool("edit", image, "-o", "y.ffu", "--copy", "drivers=os:\\A\\Drivers",
                     "--copy", f"{new}=1:/Docs/large.bin", "--copy", f"{new}=os:/Docs/small.txt",
                     "--copy", f"{new}=os:/Keep", "--copy", f"{new}=os:/B/",
                     "--delete", "os:/Old")
    assert not result.stderr and digest(image) == before and SECRET in read(image)
    assert SECRET not in read("y.ffu")
    reference("check", "y.ffu")
    assert checked_files(kind, flashed("y.ffu"), PART, sector) == {
        "Docs/keep.bin": OLD["Docs/keep.bin"], "Docs/large.bin": b"new", "Docs/small.txt": b"new",
        "Keep/x": b"x", "Keep/new.txt": b"new", "B/new.txt": b"new",
    } | {f"A/Drivers/{path}": data for path, data in drivers.items()}
    with opened(kind, "target", PART, sector) as folder:
        assert (folder / "A/Drivers/nothing").is_dir() and not (folder / "Old").exists()
        assert (folder / "B/new.txt").stat().st_mtime == DATE


def access_list(device, path):
    """Each entry's flags, rights and holder."""
    dump = re.findall(r"(?m)^ {8}\w{6}  (.*)", run("ntfssecaudit", "-v", device, path).stdout)
    descriptor = bytes.fromhex("".join(dump))
    at = struct.unpack_from("<I", descriptor, 16)[0]
    count, at, entries = struct.unpack_from("<H", descriptor, at + 4)[0], at + 8, []
    for _ in range(count):
        flags, size, rights = struct.unpack_from("<xBHI", descriptor, at)
        entries.append((flags & 0x0F, rights, descriptor[at + 8:at + size]))
        at += size
    return entries


@pytest.mark.parametrize("name", ["ntfs-windows10.img", "ntfs-2m-clusters.img"])
def test_a_volume_that_windows_made(name, vectors, new):
    disk = unpacked(vectors, name)
    part, hidden = partitions(disk)[0], "System Volume Information"
    ffutool("capture", disk, "-o", "x.ffu")
    ffutool("edit", "x.ffu", "--copy", f"{new}=os:/Windows/Panther/unattend.xml",
            "--copy", f"{new}=os:/{hidden.lower()}/x")
    ffutool("extract", "x.ffu", "-o", "target")
    assert checked_files("ntfs", "target", part) == checked_files("ntfs", disk, part) | {
        "Windows/Panther/unattend.xml": b"new", f"{hidden}/x": b"new"}
    with loop("target", 512, part) as device:
        everyone = bytes.fromhex("010100000000000100000000")
        for parent, path in ("/", "Windows/Panther/unattend.xml"), (f"/{hidden}/", "x"):
            handed_down = {holder for flags, _, holder in access_list(device, parent) if flags & 1}
            assert {holder for _, _, holder in access_list(device, parent + path)} == handed_down
            assert handed_down and everyone not in handed_down
        assert "No errors were found" in run("ntfssecaudit", "-a", device).stderr


@pytest.mark.parametrize("kind", ["ntfs", "fat"])
def test_letter_case_does_not_count_where_windows_ignores_it(kind, new):
    image = image_with(kind)
    ffutool("edit", image, "--copy", f"{new}=OS:/docs/LARGE.BIN", "--delete", "os:/old/DEEP")
    files = checked_files(kind, flashed(image))
    assert {path.lower() for path in files} == {
        "docs/keep.bin", "docs/large.bin", "docs/small.txt", "keep/x"}
    assert b"new" in files.values() and "Docs/keep.bin" in files


@pytest.mark.parametrize("kind", ["ntfs", "ext"])
def test_links_are_not_followed_and_other_names_keep_their_content(kind, new):
    outside = Path("outside").resolve()
    put_files(outside, {"file": b"mine"})
    disk = disk_with(kind, {"first": b"shared"})
    with opened(kind, disk, options="rw") as folder:
        os.link(folder / "first", folder / "second")
        for name, place in ("folder", outside), ("file", outside / "file"), ("gone", outside):
            (folder / name).symlink_to(place)
    ffutool("capture", disk, "-o", "x.ffu")
    for words in ("--copy", f"{new}=os:/folder/file"), ("--delete", "os:/folder/file"):
        assert "/folder is a link" in ffutool("edit", "x.ffu", *words, code=3).stderr
    ffutool("edit", "x.ffu", "--copy", f"{new}=os:/file", "--copy", f"{new}=os:/second",
            "--delete", "os:/gone", "--delete", "os:/folder")
    assert (outside / "file").read_bytes() == b"mine"
    assert checked_files(kind, flashed("x.ffu")) == {
        "first": b"shared", "second": b"new", "file": b"new"}


def test_on_ext_a_replaced_file_keeps_its_owner_and_a_new_one_its_mode(new):
    disk = disk_with("ext", {"etc/shadow": b"x", "etc/linked": b"x"})
    with opened("ext", disk, options="rw") as folder:
        os.link(folder / "etc/linked", folder / "etc/other")
        for name in "shadow", "linked":
            os.chown(folder / "etc" / name, 7, 42)
            os.chmod(folder / "etc" / name, 0o640)
    put_files(Path("ssh"), {"key": b"k", "run": b"r"})
    for name, mode in ("ssh", 0o700), ("ssh/key", 0o600), ("ssh/run", 0o777):
        os.chmod(name, mode)
    ffutool("capture", disk, "-o", "x.ffu")
    ffutool("edit", "x.ffu", "--copy", f"{new}=os:/etc/shadow", "--copy", f"{new}=os:/etc/linked",
            "--copy", "ssh=os:/root/.ssh", umask=0o077)
    wanted = {"etc/shadow": (7, 42, 0o640), "etc/linked": (7, 42, 0o640), "root": (0, 0, 0o755),
              "root/.ssh": (0, 0, 0o700), "root/.ssh/key": (0, 0, 0o600),
              "root/.ssh/run": (0, 0, 0o755)}
    with opened("ext", flashed("x.ffu")) as folder:
        found = {path: (folder / path).stat() for path in wanted}
    assert {path: (s.st_uid, s.st_gid, s.st_mode & 0o7777) for path, s in found.items()} == wanted


@pytest.mark.parametrize("features", ["-t ext2", "-t ext4 -O quota,orphan_file,inline_data"])
def test_other_kinds_of_ext(features, new):
    put_files(Path("tree"), OLD)
    capture_in_partition(make_volume(24, f"mke2fs -qF -d tree {features}"))
    ffutool("edit", "x.ffu", "--copy", "tree=os:/copy", "--delete", "os:/Old",
            "--copy", f"{new}=os:/Keep/x")
    ffutool("extract", "x.ffu", "--partition", 1, "-o", "edited")
    run("e2fsck", "-fn", "edited")
    run("tune2fs", "-O", "^quota", "edited")  # which not every kernel mounts
    assert checked_files("ext", "edited", Part(0, 24 * MIB)) == {
        path: data for path, data in OLD.items() if "Old" not in path
    } | {f"copy/{path}": data for path, data in OLD.items()} | {"Keep/x": b"new"}


@pytest.mark.parametrize("kind, sign", [("ntfs", "Windows/System32/x"), ("ext", "etc/fstab")])
def test_os_is_where_the_system_lives_and_the_rest_stays(kind, sign, new):
    parts = [Part(MIB, 4 * MIB, "esp", EFI_SYSTEM), Part(5 * MIB, 8 * MIB, "system"),
             Part(13 * MIB, 20 * MIB, "data"), Part(33 * MIB, MIB, "calibration")]
    partition(blank("disk.img", 35 * MIB), parts)
    for part, command in zip(parts, ["mkfs.fat", MKFS[kind], MKFS[kind]]):
        with loop("disk.img", 512, part) as device:
            run(*command.split(), device)
    with opened(kind, "disk.img", parts[1], options="rw") as folder:
        put_files(folder, {sign: b"x"})
    ffutool("capture", "disk.img", "-o", "x.ffu", "--exclude-partition", "calibration")
    assert "left to the device" in ffutool("edit", "x.ffu", "--copy", f"{new}=4:/", code=3).stderr
    ffutool("edit", "x.ffu", "-o", "y.ffu", "--copy", f"{new}=os:/", "--copy", f"{new}=esp:/EFI/")
    old = read(flashed("x.ffu", 35 * MIB), parts[2].offset)
    assert read(flashed("y.ffu", 35 * MIB), parts[2].offset) == old
    assert read("target", parts[3].offset, MIB) == DIRT * MIB
    assert checked_files(kind, "target", parts[1]) == {sign: b"x", new: b"new"}
    assert checked_files("fat", "target", parts[0]) == {"EFI/new.txt": b"new"}
    assert_sound_gpt("target")


def form_of(image):
    info = ffutool_json("info", image, "--manifest")
    keys = "version", "name", "description", "compression", "optimized", "platform_ids"
    return [info[key] for key in keys], info["part_count"] > 1, "OSVersion" in info["manifest"]


@pytest.mark.parametrize("flags", [
    "--compress xpress --name A --description B --platform-id C.D.E", "--form dism", "--no-dedup",
    "--split-size 1M", "--device-path VenHw(1)",
])
def test_the_form_stays(flags, new, reference):
    old, edited = ("x.sfu", "y.sfu") if "split" in flags else ("x.ffu", "y.ffu")
    ffutool("capture", disk_with("ntfs", OLD), "-o", old, *flags.split())
    ffutool("edit", old, "-o", edited, "--copy", f"{new}=os:/")
    assert form_of(edited) == form_of(old)
    blocks = [ffutool_json("info", image)["stores"][0]["blocks"] for image in (old, edited)]
    assert 0 <= blocks[1] - blocks[0] <= 2
    if "split" in flags:
        assert "give -o" in ffutool("edit", old, "--copy", f"{new}=os:/", code=3).stderr
    else:
        reference("check", edited)
    assert checked_files("ntfs", flashed(edited)) == OLD | {new: b"new"}


def test_an_optimized_image_still_grows_from_a_pipe(new):
    capture_in_partition(make_volume(100, MKFS["ntfs"], 0))
    ffutool("optimize", "x.ffu", "-o", "y.ffu")
    blank("huge", 60 * MIB)
    refusal = ffutool("edit", "y.ffu", "--copy", "huge=os:/", code=3).stderr
    assert "need 60.0 MiB" in refusal and "apply --copy" in refusal
    ffutool("edit", "y.ffu", "--copy", f"{new}=os:/")
    ffutool_piped("y.ffu", "apply", "-", blank("target", 80 * MIB), "--yes")
    part = partitions("target")[0]
    with ntfs("target", part) as folder:
        assert read(folder / new) == b"new" and shutil.disk_usage(folder).total > 75 * MIB


def test_the_second_store_and_a_disk_without_a_table(new):
    volume = make_volume(8, "mkfs.fat")
    ffutool("capture", volume, "-o", "bare.ffu")
    ffutool("edit", "bare.ffu", "--copy", f"{new}=os:/")
    assert checked_files("fat", flashed("bare.ffu", 8 * MIB), Part(0, 8 * MIB)) == {new: b"new"}
    run("sfdisk", "--part-label", disk_with("fat", OLD, name="second.img"), 1, "second")
    ffutool("capture", small_disk(), "second.img", "-o", "x.ffu")
    assert "several stores" in ffutool("edit", "x.ffu", "--copy", f"{new}=1:/", code=2).stderr
    ffutool("edit", "x.ffu", "--copy", f"{new}=second:/")
    for store in 1, 2:
        ffutool("extract", "x.ffu", "--store", store, "-o", f"store{store}")
    assert digest("store1") == digest("disk.img")
    assert checked_files("fat", "store2") == OLD | {new: b"new"}


@pytest.mark.parametrize("flags, is_kept", [((), False), (("--keep-page-files",), True)])
def test_a_page_file_stays_as_it_was_captured(flags, is_kept, new):
    image = image_with("ntfs", {"pagefile.sys": noise(8 * MIB)}, *flags)
    ffutool("edit", image, "--copy", f"{new}=os:/")
    assert (ffutool_json("info", image)["stores"][0]["listed_bytes"] > 8 * MIB) == is_kept


def test_a_signed_image_needs_a_key_or_ends_unsigned(new):
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=factory", "-keyout", "key", "-out", "cert")
    key = "--key", "key", "--cert", "cert"
    image = image_with("fat", OLD, *key)
    ffutool("edit", image, "--copy", f"{new}=os:/a", "--trust", "cert", *key)
    ffutool("verify", image, "--trust", "cert")
    result = ffutool_json("edit", image, "--copy", f"{new}=os:/b")
    assert not result["signed"] and "is signed" in result["warnings"][0]


def test_the_image_stays_its_owners(new):
    os.chown(image := image_with("fat"), 1000, 100)
    ffutool("edit", image, "--copy", f"{new}=os:/")
    assert (os.stat(image).st_uid, os.stat(image).st_gid) == (1000, 100)


def test_a_file_that_only_just_does_not_fit_an_ext_is_refused():
    capture_in_partition(make_volume(16, "mkfs.ext4 -qF"))
    free = re.search(r"Free blocks: +(\d+)", run("dumpe2fs", "-h", "volume").stdout)
    Path("large").write_bytes(noise((int(free[1]) - 100) * 1024))
    assert "the files need" in ffutool("edit", "x.ffu", "--copy", "large=os:/", code=3).stderr


def assert_refused(image, words, code, *texts, **options):
    before, names = digest(image), sorted(os.listdir())
    message = ffutool("edit", image, *words, code=code, **options).stderr
    assert all(text in message for text in texts), message
    assert digest(image) == before and sorted(os.listdir()) == names


def test_a_volume_that_is_not_at_rest_is_refused_with_the_cure(new, vectors):
    words = "--copy", f"{new}=os:/"
    assert_refused(image_with("ntfs", {"hiberfil.sys": b"HIBR" * 2000}), words, 3,
                   "hibernated", "shutdown /s")
    Ntfs(volume := make_volume(8, MKFS["ntfs"])).set_volume_flags(1)
    capture_in_partition(volume)
    assert_refused("x.ffu", words, 3, "dirty", "chkdsk")
    run("debugfs", "-w", "-R", "feature needs_recovery", make_volume(8, "mkfs.ext4 -qF"))
    capture_in_partition(volume)
    assert_refused("x.ffu", words, 3, "journal", "e2fsck")
    write(make_volume(8, "mkfs.fat"), 37, b"\1")
    capture_in_partition(volume)
    assert_refused("x.ffu", words, 3, "dirty", "fsck")
    capture_in_partition(make_volume(8, "mkfs.exfat"))
    assert_refused("x.ffu", words, 3, "exfat", "only NTFS, FAT and ext")
    ffutool("capture", unpacked(vectors, "bitlocker-clear-key.img"), "-o", "x.ffu", "--force")
    assert_refused("x.ffu", words, 3, "encrypted", "manage-bde -off")


@pytest.mark.parametrize("kind", ["ntfs", "fat"])
def test_bad_wishes_change_nothing(kind, new):
    image = image_with(kind)
    put_files(Path("cases"), {"a": b"1", "A": b"2"})
    blank("huge", 30 * MIB)
    os.mkfifo("pipe")
    for words, code, text in [
        ("", 2, "--copy or --delete"), ("--copy new.txt", 2, "FILE=PART:/PATH"),
        ("--copy new.txt=os:x", 2, "FILE=PART:/PATH"), ("--copy =os:/x", 2, "FILE=PART:/PATH"),
        ("--copy new.txt=7:/", 2, "no partition '7'"), ("--copy new.txt=os:/../x", 2, "'..'"),
        ("--copy missing=os:/", 4, "missing: cannot open"), ("--copy pipe=os:/", 2, "neither"),
        ("--copy new.txt=os:/a:b", 3, "Windows allows"), ("--copy new.txt=os:/COM1.x", 3, "device"),
        ("--copy new.txt=os:/x./y", 3, "dot or space"), ("--copy cases=os:/", 3, "letter case"),
        ("--copy new.txt=os:/x --copy new.txt=os:/x/y", 2, "both a file and a folder"),
        ("--copy new.txt=os:/Docs/keep.bin/x", 3, "not a folder"),
        ("--copy huge=os:/", 3, "need 30.0 MiB"), ("--delete os:/", 2, "top folder"),
        ("--delete os:/Docs --delete os:/typo", 3, "/typo: is not in the volume"),
    ]:
        assert_refused(image, words.split(), code, text)
    assert_refused(image, ["--copy", f"{new}=os:/", "-o", new], 3, "exists")


def test_a_full_scratch_folder_is_named():
    image = image_with("ntfs")
    Path("a").write_bytes(noise(MIB))  # which just fits, but not with the volume's own tables
    with mounted("none", "-t", "tmpfs", "-o", "size=1040K") as folder:
        result = ffutool("edit", image, "--copy", "a=1:/", "--scratch", folder, code=4)
        assert f"{folder}: has no room left" in result.stderr and not os.listdir(folder)


def test_what_is_no_whole_sound_image_is_refused(new):
    image, words = image_with("ntfs"), ("--copy", f"{new}=os:/")
    assert "pipe" in ffutool_piped(image, "edit", "-", "-o", "y.ffu", *words, code=2).stderr
    ffutool("edit", image, "-o", "y.ffu", *words)
    ffutool("diff", image, "y.ffu", "-o", "update.ffu")
    assert_refused("update.ffu", words, 3, "partial update")
    ffutool("apply", "update.ffu", flashed(image), "--yes")
    assert checked_files("ntfs", "target") == OLD | {new: b"new"}
    flip(image, read(image).index(OLD["Docs/keep.bin"][150_000:150_100]))
    assert_refused(image, words, 1, "is damaged")


@pytest.mark.parametrize("script, code, text", [
    ("echo broken; exit 1", 4, "broken"),
    ('case "$*" in *" -m "*) exit 0;; esac; exec /usr/bin/mcopy "$@"', 4, "cannot be read back"),
    ('case "$*" in *" -m "*) echo old > wrong; exec /usr/bin/mcopy -i "$2" wrong "$7";; esac\n'
     'exec /usr/bin/mcopy "$@"', 1, "reads back"),
], ids=["fails", "does-nothing", "writes-another"])
def test_a_tool_that_fails_or_lies_leaves_the_image(script, code, text, new):
    image, env = image_with("fat"), with_stand_in("mcopy", script)
    Path("wrong").touch()
    assert_refused(image, ["--copy", f"{new}=os:/"], code, text, env=env)


def test_without_the_right_to_mount_it_says_so(new):
    result = run("setpriv", "--bounding-set=-sys_admin", FFUTOOL, "edit", image_with("fat"),
                 "--copy", f"{new}=os:/", code=3)
    assert "takes root" in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interruption_leaves_no_mount_no_program_and_the_old_image(number):
    image = image_with("ntfs")
    before = digest(image)
    put_files(Path("many"), {str(n): b"x" for n in range(4000)})
    Path("tmp").mkdir()
    marker = re.escape(str(Path("tmp").resolve()))
    with subprocess.Popen([FFUTOOL, "edit", image, "--copy", "many=os:/"],
                          stderr=subprocess.DEVNULL,
                          env=os.environ | {"TMPDIR": str(Path("tmp").resolve())}) as process:
        while run("pgrep", "-f", f"lowntfs-3g.*{marker}", code=None).returncode:
            assert process.poll() is None
        process.send_signal(number)
        assert process.wait(60) == (130 if number == signal.SIGINT else -number)
    deadline = time.monotonic() + 60
    while not run("pgrep", "-f", f"lowntfs-3g.*{marker}", code=None).returncode:
        assert time.monotonic() < deadline
    assert digest(image) == before and not re.search(marker, Path("/proc/mounts").read_text())
    assert sorted(os.listdir()) == ["disk.img", "many", "tmp", "x.ffu"]
