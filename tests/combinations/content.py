"""What a partition holds: how it is made, and how its own tools judge it."""
import functools
import random
import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from support.boot_data import BCD, REAGENT, SYSTEM, bcd, put_files, reagent, system_hive
from support.command import run
from support.devices import ntfs
from support.disks import KIB, MIB, Part, noise
from support.ntfs_edit import Ntfs, number

FILE_SYSTEMS = ("ext4", "ntfs", "fat")
VOLUME_SIZES = (2 * MIB, 3 * MIB)
ROOMY_VOLUME = 12 * MIB  # optimize has something to take from this one
RESIZABLE = ("ext4", "ntfs")
LEAST_BTRFS_OR_XFS = 16 * MIB
START_SECTOR = 28  # its place in an NTFS or FAT boot sector
MEMORY = b"<a secret that was in memory>..." * 1280  # fills a page file, and a part of swap
COPIED = b"<for this unit alone>" * 400
EDITED = b"<added to the image>" * 500


class Wrong(Exception):
    """The product broke a promise."""


def demand(condition: object, complaint: str) -> None:
    if not condition:
        raise Wrong(complaint)


@functools.cache
def noise_pool() -> bytes:
    return noise(20 * MIB)


def some_noise(size: int, seed: int) -> bytes:
    start = random.Random(seed).randrange(len(noise_pool()) - size)
    return noise_pool()[start:start + size]


@dataclass(frozen=True)
class BootData:
    """Windows' files that name partitions by their offsets."""
    disk_id: int | str  # an MBR's signature, or a GPT's GUID
    offsets: tuple[int, ...]  # of the system, Windows and recovery partitions

    @property
    def files(self) -> dict[str, bytes]:
        system, windows, recovery = self.offsets
        files = {REAGENT: reagent(self.disk_id, recovery)}
        if isinstance(self.disk_id, int):
            files[BCD] = bcd(self.disk_id, system, windows, recovery)
            files[SYSTEM] = system_hive(self.disk_id, windows, recovery)
        return files


@dataclass(frozen=True)
class Volume:
    kind: str
    size: int
    sector: int
    state: str = "clean"  # or "dirty", "hibernated" or "shadowed"
    edition: int = 1  # the second is the first after some use
    has_page_file: bool = False
    boot: BootData | None = None
    changes: tuple[tuple[str, bytes], ...] = ()  # since the capture; a deleted file reads as empty

    @property
    def files(self) -> dict[str, bytes]:
        files = {"kept": some_noise(150 * KIB + 7, self.size),
                 "edited": some_noise(200 * KIB, self.edition)}
        if self.edition == 1 or self.kind == "ntfs":  # ntfs-3g has no tool that deletes
            files["old"] = some_noise(300 * KIB, 3)
        return files | (self.boot.files if self.boot else {})

    def free_sector(self) -> int | None:
        """One near the end that nothing has written to."""
        at = self.size - 96 * KIB
        untouched = some_noise(self.size, 4)[at:at + self.sector]
        return at if formatted(self)[at:at + self.sector] == untouched else None

    def placed_at(self, offset: int) -> bytearray:
        data = bytearray(formatted(self))
        for at in self.start_sector_fields(data):
            data[at:at + 4] = (offset // self.sector).to_bytes(4, "little")
        return data

    def start_sector_fields(self, data: bytes | bytearray) -> list[int]:
        if self.kind == "ntfs":
            # The backup follows the volume, but ntfsresize puts it at the partition's end.
            backup = self.size_in(data) - self.sector
            if data[backup:backup + 8] != data[:8]:
                backup = len(data) - self.sector
            return [START_SECTOR, backup + START_SECTOR]
        return [START_SECTOR] if self.kind == "fat" else []

    def size_in(self, data: bytes | bytearray) -> int:
        """The size that the volume in data gives itself."""
        head = bytes(data[:2048])
        if self.kind == "btrfs":
            return number(bytes(data[64 * KIB:65 * KIB]), 112, 8)
        if self.kind == "xfs":
            return int.from_bytes(head[4:8]) * int.from_bytes(head[8:16])
        if self.kind == "ext4":
            return number(head, 1028, 4) * (KIB << number(head, 1048, 4))
        if self.kind == "ntfs":
            return (number(head, 40, 8) + 1) * self.sector
        return (number(head, 19, 2) or number(head, 32, 4)) * self.sector

    def check(self, data: bytes, offset: int, with_page_file: bool = False) -> None:
        """Demands that data, a partition at this offset, is sound and has the volume's files."""
        demand(self.size_in(data) <= len(data), f"the {self.kind} is larger than its partition")
        for at in self.start_sector_fields(data):
            demand(number(data, at, 4) == offset // self.sector,
                   f"a boot sector of the {self.kind} has a wrong start sector")
        Path("volume").write_bytes(data)
        checker = {"ext4": "e2fsck -fn", "ntfs": "ntfsresize --info -ff", "fat": "fsck.fat -n",
                   "btrfs": "btrfs check --check-data-csum",
                   "xfs": "xfs_repair -nf -o force_geometry"}
        result = run(*checker[self.kind].split(), "volume", code=None)
        demand(result.returncode == 0, f"the {self.kind} is damaged\n{result.stdout}")
        wanted = self.files | dict(self.changes)
        if with_page_file and self.has_page_file:
            wanted["pagefile.sys"] = MEMORY
        with open("files", "wb") as out, tempfile.TemporaryDirectory(dir=".") as restored:
            if self.kind == "btrfs":
                run("btrfs", "restore", "volume", restored, code=None)
            for name, content in wanted.items():
                if self.kind == "xfs":
                    out.write(xfs_blocks_of(name, data)[:len(content)])
                    continue
                reader = {"ext4": ["debugfs", "-R", f"cat {name}", "volume"],
                          "ntfs": ["ntfscat", "-f", "volume", name],
                          "fat": ["mtype", "-i", "volume", f"::{name}"],
                          "btrfs": ["cat", f"{restored}/{name}"]}
                run(*reader[self.kind], stdout=out, code=None)
        demand(Path("files").read_bytes() == b"".join(wanted.values()),
               f"the files of the {self.kind} are not whole")


def xfs_blocks_of(name: str, data: bytes) -> bytes:
    """In the file "volume", which holds `data` and has one group of 4 KiB blocks."""
    listing = run("xfs_db", "-fr", "-c", f"path /{name}", "-c", "bmap", "volume", code=None).stdout
    return b"".join(data[4096 * int(start):4096 * (int(start) + int(count))]
                    for start, count in re.findall(r"startblock (\d+) \S+ count (\d+)", listing))


@functools.lru_cache(100)
def formatted(volume: Volume) -> bytes:
    """Made on noise, so that a free cluster differs from a hole."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        path = Path(folder, "volume")
        if volume.state != "clean":
            path.write_bytes(formatted(replace(volume, state="clean")))
            spoil(volume, path)
        elif volume.boot:
            path.write_bytes(formatted(replace(volume, boot=None)))
            with ntfs(path, Part(0, volume.size), volume.sector, "rw") as root:
                put_files(root, volume.boot.files)
        elif volume.has_page_file:
            path.write_bytes(formatted(replace(volume, has_page_file=False)))
            add_file(volume, path, "pagefile.sys", MEMORY)
        elif volume.kind == "btrfs":  # no tool adds a file later
            path.write_bytes(some_noise(volume.size, 4))
            put_files(Path(folder, "files"), volume.files)
            run("mkfs.btrfs", "-qfK", "--mixed", "--rootdir", Path(folder, "files"), path)
        elif volume.kind == "xfs":  # nor here; one this small is made only for tests
            path.write_bytes(some_noise(volume.size, 4))
            put_files(Path(folder), volume.files)
            listed = "".join(f"{name} ---644 0 0 {folder}/{name}\n" for name in volume.files)
            Path(folder, "list").write_text(f"/\n0 0\nd--755 0 0\n{listed}$\n")
            run("mkfs.xfs", "-qfK", "--unsupported", "-d", "agcount=1", "-s",
                f"size={volume.sector}", "-p", Path(folder, "list"), path)
        elif volume.edition == 1:
            path.write_bytes(some_noise(volume.size, 4))
            make_empty(volume, path)
            for name, data in volume.files.items():
                add_file(volume, path, name, data)
        else:
            path.write_bytes(formatted(Volume(volume.kind, volume.size, volume.sector)))
            for name in "old", "edited":
                delete_file(volume, path, name)
            add_file(volume, path, "edited", volume.files["edited"])
        return path.read_bytes()


def make_empty(volume: Volume, path: Path) -> None:
    if volume.kind == "ext4":
        block = 4096 if volume.size > 2 * MIB else max(volume.sector, KIB)
        run("mke2fs", "-t", "ext4", "-b", block, "-O", "^has_journal", "-E", "nodiscard", path)
    elif volume.kind == "ntfs":
        run("mkntfs", "-F", "-Q", "-s", volume.sector, "-p", 0, "-H", 255, "-S", 63, path)
    else:
        run("mkfs.fat", "-S", volume.sector, "-s", 1, path)


def add_file(volume: Volume, path: Path, name: str, data: bytes) -> None:
    file = path.with_name(name)
    file.write_bytes(data)
    if volume.kind == "ext4":
        run("debugfs", "-w", "-R", f"write {file} {name}", path)
    elif volume.kind == "ntfs":
        run("ntfscp", path, file, name)
    else:
        run("mcopy", "-i", path, file, f"::{name}")


def delete_file(volume: Volume, path: Path, name: str) -> None:
    if volume.kind == "ext4":
        run("debugfs", "-w", "-R", f"rm {name}", path)
    elif volume.kind == "fat":
        run("mdel", "-i", path, f"::{name}")


def spoil(volume: Volume, path: Path) -> None:
    if volume.state == "hibernated":
        add_file(volume, path, "hiberfil.sys", b"HIBR" + some_noise(64 * KIB, 5))
    elif volume.state == "shadowed":
        Ntfs(path).claim_shadow_copies()
    elif volume.kind == "ext4":
        run("debugfs", "-w", "-R", "ssv state 0", path)
    else:
        Ntfs(path).set_volume_flags(1)
