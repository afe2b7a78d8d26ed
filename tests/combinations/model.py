"""What a target must hold after an apply, and which applies must not be refused."""
import re
import struct
from dataclasses import dataclass, replace

from combinations.choose import Case, Options, Target
from combinations.content import COPIED, EDITED, FILE_SYSTEMS, RESIZABLE, Volume, demand
from combinations.disk import (BOOT_CODE, LINUX, MBR_TYPES, PAGE, PROTECTIVE, STALE, Disk,
                               Partition, Span, database_header, loader_bytes, partition_bytes)
from combinations.tables import Entry, Table, read_table, signatures
from support.disks import BASIC_DATA, BLOCK, MIB


@dataclass(frozen=True)
class Image:
    """What the commands that made an image have promised."""
    disk: Disk  # the layout in the image; its loaders may have moved, if it is optimized
    source: Disk
    excluded: tuple[int, ...]
    all_blocks: bool
    loaders: tuple[Span, ...]  # all of the source's, unless a warning gave them up
    optimized: int | None
    is_update: bool
    by_older: bool
    keeps_page_files: bool
    edited: int | None = None


@dataclass(frozen=True)
class Job:
    """One target of an apply, as it was before."""
    image: Image
    options: Options
    target: Target
    path: str
    before: bytes
    old: Table
    is_base: bool  # of the update

    @property
    def grows(self) -> bool:
        return self.options.grow is not None or bool(self.image.optimized
                                                     and not self.options.no_grow)

    @property
    def growable(self) -> list[Partition]:
        """The partitions that growth may choose: one, unless several are the largest."""
        parts, named = self.image.disk.partitions, self.options.grow or self.image.optimized
        if not self.grows:
            return []
        if named:
            return [part for part in parts if part.number == named]
        data = [part for part in parts if part.type in (BASIC_DATA, LINUX)]
        return [part for part in data if part.size == max(other.size for other in data)]

    @property
    def left_to_device(self) -> list[Partition]:
        return [part for part in self.image.disk.partitions
                if part.number in self.image.excluded and not self.options.erase]

    def device_partition(self, part: Partition) -> Entry | None:
        """The device's own counterpart: by GUID, else by a unique name, else by number."""
        entries, disk = self.old.entries, self.image.disk
        by_guid = [entry for entry in entries if disk.has_gpt and entry.guid == part.guid]
        by_name = [entry for entry in entries if disk.has_gpt and entry.name == part.name != ""]
        if len(by_name) > 1 or [other.name for other in disk.partitions].count(part.name) > 1:
            by_name = []
        by_number = [entry for entry in entries if entry.number == part.number]
        return next(iter(by_guid + by_name + by_number), None)


def asks_the_impossible(case: Case) -> bool:
    """Options that suit this image on no target at all may also count as bad usage."""
    has_data = any(part.type in (BASIC_DATA, LINUX) for part in case.disk.partitions)
    if case.recipe.base:
        return case.options.grow is not None or case.options.erase
    return case.options.grow == 0 and (not has_data or case.disk.label == "none")


def is_plain(job: Job) -> bool:
    """A plain case is one in which all of these hold. Any other may be refused."""
    return all(rule(job) for rule in (has_room, has_plain_device_data, has_plain_growth,
                                      is_plain_update, has_plain_copy))


def has_room(job: Job) -> bool:
    """The target is as large as the source, or holds the partitions and nothing lies behind."""
    disk = job.image.disk
    # An image lists whole blocks, so all of a loader's last block must fit.
    room = (job.target.size - disk.backup_size) // BLOCK * BLOCK
    loaders_behind = any(loader.end > room or job.image.optimized
                         for loader in job.image.source.loaders)
    return job.target.size >= job.image.source.size or (
        job.target.size >= disk.needed_size and not loaders_behind and not job.image.is_update)


def has_plain_device_data(job: Job) -> bool:
    """Each excluded partition is on the device in its place and no larger, or not at all."""
    pairs = [(part, job.device_partition(part)) for part in job.left_to_device]
    return all(own is None or own.start == part.start and own.size <= part.size
               for part, own in pairs)


def has_plain_growth(job: Job) -> bool:
    """The partition is clear and its volume clean. It and all behind it are the image's
    partitions, with no loader among them. From a pipe, an older image needs a GPT."""
    if not job.grows:
        return True
    disk = job.image.disk
    if disk.label == "none" or disk.is_dynamic or not job.growable:
        return False
    if job.image.by_older and job.options.pipe and disk.label != "gpt":
        return False
    start = min(part.start for part in job.growable)
    return (all(part.content.state == "clean" for part in job.growable
                if isinstance(part.content, Volume))
            and all(part.start < start for part in disk.partitions
                    if part.number in job.image.excluded)
            and all(loader.start < start for loader in job.image.source.loaders))


def is_plain_update(job: Job) -> bool:
    """An update goes onto its base, with neither --grow nor --erase."""
    return not job.image.is_update or job.is_base and not job.grows and not job.options.erase


def can_change(image: Image, number: int) -> bool:
    """The image holds a clean NTFS, FAT or ext there."""
    volume = next(part.content for part in image.disk.partitions if part.number == number)
    return (isinstance(volume, Volume) and volume.kind in FILE_SYSTEMS and volume.state == "clean"
            and number not in image.excluded and not image.is_update and not image.disk.is_dynamic)


def has_room_for_files(image: Image, number: int) -> bool:
    """The smallest NTFS is nearly full."""
    volume = next(part.content for part in image.disk.partitions if part.number == number)
    return isinstance(volume, Volume) and (volume.kind != "ntfs" or volume.size > 2 * MIB)


def has_plain_copy(job: Job) -> bool:
    """The file goes into a partition that can take it, and a pipe's manifest tells so."""
    number, image = job.options.copy, job.image
    return number is None or (number != 0 and can_change(image, number)
                              and has_room_for_files(image, number)
                              and not (image.by_older and job.options.pipe))


def judge_done(job: Job, after: bytes, warnings: list[str]) -> None:
    disk = job.image.disk
    demand(len(after) == job.target.size or job.target.kind == "new file",
           "the target's size changed")
    demand(job.is_base or not job.image.is_update, "an update went onto the wrong disk")
    demand(job.options.copy is None or can_change(job.image, job.options.copy),
           "a file is copied where none can go")
    demand(not (disk.is_dynamic and job.grows), "a dynamic disk is grown")
    demand(any("rescued" in warning for warning in warnings)
           == any(part.lost for part in job.image.source.partitions),
           "apply warns of lost sectors without any, or is silent about them")
    if disk.label == "none":
        places: dict[int, Span] = {0: disk.partitions[0]}
    else:
        table = read_table(job.path, disk.sector)
        judge_table(disk, table, after)
        places = {entry.number: entry for entry in table.entries}
    grown = judge_places(job, places, after)
    warned = any(re.search("grow|grew|resiz", warning) for warning in warnings)
    for part in disk.partitions:
        if part.number in job.image.excluded:
            judge_excluded(job, part, places[part.number], after, part == grown)
        else:
            judge_content(job, part, places, after, part == grown)
    # A warning excuses only growth that is not plain.
    if grown and (has_plain_growth(job) or not warned):
        judge_growth(job, grown, places, after)
    judge_loaders(job, grown, places, after)
    judge_leftovers(job, after)


def judge_table(disk: Disk, table: Table, after: bytes) -> None:
    demand(table.label == ("gpt" if disk.has_gpt else "dos"), f"the table is {table.label}")
    demand(not table.complaints, f"the table is not sound\n{table.complaints}")
    demand(table.id == (disk.guid if disk.has_gpt else f"0x{disk.guid[:8].lower()}"),
           "the disk's id changed")
    demand(after[:BOOT_CODE] == disk.boot_code, "the boot code changed")
    wanted = [(part.number, part.flagged, *((part.type, part.guid, part.name) if disk.has_gpt else
                                            (f"{MBR_TYPES[part.type]:x}", "", "")))
              for part in disk.partitions]
    found = [(entry.number, entry.flagged, entry.type, entry.guid, entry.name)
             for entry in table.entries]
    demand(found == wanted, f"the table lists other partitions\n{table}")
    demand(all(span.end <= len(after) for span in (*table.entries, table.extended) if span),
           "the table reaches past the disk's end")
    if disk.has_gpt:
        demand(after[-disk.sector:].startswith(b"EFI PART"), "the backup GPT is not at the end")
        slots = [struct.unpack_from("<4xB3xII", after, 446 + 16 * slot) for slot in range(4)]
        in_mbr = [(start * disk.sector, size * disk.sector) for kind, start, size in slots
                  if kind not in (0, PROTECTIVE)]
        in_gpt = [(entry.start, entry.size) for entry in table.entries[:len(disk.mbr_partitions)]]
        demand(in_mbr == in_gpt, "the MBR and the GPT disagree")


def judge_places(job: Job, places: dict[int, Span], after: bytes) -> Partition | None:
    """Only growth changes the layout. Returns the partition that was to grow."""
    parts = job.image.disk.partitions
    resized = [part for part in parts if places[part.number].size != part.size]
    # Of several that are the largest, only a volume's size may show which one was chosen.
    filled = [part for part in job.growable if isinstance(part.content, Volume)
              and part.number not in job.image.excluded
              and part.content.size_in(after[places[part.number].bytes]) != part.content.size]
    grown = next(iter(resized + filled + job.growable), None)
    demand(resized in ([], [grown]) and (not resized or grown in job.growable),
           f"a partition that was not to grow changed its size\n{places}")
    for part in parts:
        place = places[part.number]
        demand(place.size >= part.size, "a partition shrank")
        if place.start != part.start:
            demand(grown and grown.start < part.start < place.start, "a partition moved")
            demand(all(place.start % unit == 0 for unit in (4096, MIB) if part.start % unit == 0),
                   "a moved partition lost its alignment")
    for part in resized:
        size, own = places[part.number].size, job.device_partition(part)
        # Data that the device keeps may reach to a last sector that is no such multiple.
        holds_own = part in job.left_to_device and own is not None and 0 <= size - own.size < 4096
        demand(size % 4096 == 0 or holds_own, "the grown partition's size is no multiple of 4096")
    return grown


def with_mended_boot_data(job: Job, volume: Volume, places: dict[int, Span]) -> Volume:
    if not volume.boot:
        return volume
    moved = {part.start: places[part.number].start for part in job.image.source.partitions}
    offsets = tuple(moved[offset] for offset in volume.boot.offsets)
    return replace(volume, boot=replace(volume.boot, offsets=offsets))


def with_changed_files(job: Job, volume: Volume, number: int) -> Volume:
    edits = (("added", EDITED), ("kept", b"")) * (number == job.image.edited)
    return replace(volume, changes=edits + (("copied", COPIED),) * (number == job.options.copy))


def judge_content(job: Job, part: Partition, places: dict[int, Span], after: bytes,
                  grown: bool) -> None:
    place = places[part.number]
    original = next(other for other in job.image.source.partitions if other.number == part.number)
    data, volume = after[place.bytes], part.content
    wanted = partition_bytes(replace(original, start=place.start), job.image.disk.sector)
    if isinstance(volume, Volume):
        volume = with_changed_files(job, with_mended_boot_data(job, volume, places), part.number)
    is_mended = volume != part.content
    if data.startswith(wanted) and not is_mended:
        return
    demand(not job.image.disk.is_dynamic, f"a dynamic disk did not arrive whole\n{part}")
    if volume == "swap" and not job.image.keeps_page_files:
        demand(data[:PAGE] == wanted[:PAGE], "the header of swap is lost")
        return
    demand(isinstance(volume, Volume), f"the bytes of a partition are wrong\n{part}")
    assert isinstance(volume, Volume)
    resized = volume.size_in(data) != volume.size or part.number == job.image.optimized
    if resized:
        demand(grown or part.number == job.image.optimized, "a volume changed its size")
        demand(volume.state == "clean" or volume.kind == "ext4", f"a {volume.state} NTFS grew")
    elif not grown:  # a resizing tool may write even when it has nothing to add
        demand(volume.state == "clean", f"a {volume.state} volume did not arrive whole\n{part}")
        demand(not job.image.all_blocks or is_mended,
               f"--all-blocks lost bytes of a volume\n{part}")
        demand(data[volume.size:part.size] == wanted[volume.size:],
               f"the bytes behind a volume are wrong\n{part}")
    volume.check(data, place.start, job.image.keeps_page_files)


def device_volume(job: Job, start: int) -> Volume | None:
    holds = job.target.holds
    contents = [] if isinstance(holds, str) else [part.content for part in holds.partitions
                                                  if part.start == start]
    return next((content for content in contents if isinstance(content, Volume)), None)


def judge_excluded(job: Job, part: Partition, place: Span, after: bytes, grown: bool) -> None:
    if job.options.erase:
        demand(after[place.bytes] == bytes(place.size), "--erase left an excluded partition")
        return
    own = job.device_partition(part) or part
    demand(place.start == own.start and place.size >= own.size,
           f"the new table cuts or orphans the device's data\n{own}\n{place}")
    if after[own.bytes] == job.before[own.bytes].ljust(own.size, b"\0"):
        return
    volume = device_volume(job, own.start)
    demand(grown and volume, f"the device's data was written to\n{own}")
    assert volume
    demand(volume.state == "clean" or volume.kind == "ext4",
           f"the device's {volume.state} NTFS was written to")
    volume.check(after[place.bytes], place.start)


def judge_growth(job: Job, grown: Partition, places: dict[int, Span], after: bytes) -> None:
    """The partition takes all that alignment allows, and its volume fills it."""
    disk, place = job.image.disk, places[grown.number]
    behind = [places[part.number] for part in disk.partitions if part.start > grown.start]
    spare = len(after) - disk.backup_size - place.end - sum(span.size for span in behind)
    slack = MIB * (2 + len(behind) * (2 if disk.extended else 1))
    # Data between or behind the partitions may hold them apart, or hold the growth up.
    if not any(loader.start > grown.start for loader in job.image.source.loaders):
        gaps = sum(later.start - part.end for part, later
                   in zip(disk.partitions, disk.partitions[1:]) if part.start > grown.start)
        demand(spare <= slack + gaps, f"growth left space unused\n{places}")
    volume = grown.content
    if grown.number in job.image.excluded:
        is_kept = grown in job.left_to_device and job.device_partition(grown)
        volume = is_kept and device_volume(job, grown.start) or "noise"
    # 1.0's manifest does not tell a pipe that a volume is smaller than its partition.
    if (job.image.by_older and job.options.pipe and job.options.grow is None
            and place.size == grown.size):
        return
    if isinstance(volume, Volume) and volume.kind in RESIZABLE:
        # resize2fs gives up a last block group that would be mostly metadata.
        demand(place.size - volume.size_in(after[place.start:place.start + 2048]) < MIB,
               f"the {volume.kind} does not fill its partition")


def judge_loaders(job: Job, grown: Partition | None, places: dict[int, Span], after: bytes) -> None:
    disk = job.image.disk
    demand(not disk.database or after[6 * disk.sector:].startswith(database_header(disk)),
           "the header of a dynamic disk is lost")
    movers = [part for part in job.image.source.partitions
              if part.number in (job.image.optimized, grown and grown.number)]
    for loader in job.image.loaders:
        data, at = loader_bytes(loader), loader.start
        if after[loader.bytes] != data and any(part.start < loader.start for part in movers):
            at = after.rfind(data)
        found = Span(at, loader.size)
        demand(at >= 0 and after[found.bytes] == data and not any(map(found.overlaps,
                                                                      places.values())),
               f"data outside the partitions is lost\n{loader}")


def judge_leftovers(job: Job, after: bytes) -> None:
    demand(not job.options.erase or STALE not in after, "--erase left old bytes")
    disk = job.image.disk
    kept: list[Span] = list(job.left_to_device)
    if disk.label == "none":
        kept = [disk.partitions[0]]  # the image's own signatures
    if job.target.raid_signature or isinstance(job.target.holds, Disk):
        for offset, kind in signatures(job.path):
            demand(kind in ("gpt", "PMBR", "dos") and disk.label != "none"
                   or any(span.start <= offset < span.end for span in kept)
                   and (disk.label != "none" or "raid" not in kind),
                   f"an old signature survives: {kind}")
    if not disk.has_gpt and after[-disk.sector:].startswith(b"EFI PART"):
        last = disk.partitions[-1]
        demand(last.content in ("nested GPT", "ISO") or last in kept and last.end == len(after),
               "the old backup GPT survives")
