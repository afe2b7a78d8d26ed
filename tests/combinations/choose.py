"""From a seed to a case.

Each part of a case draws from a generator of its own, so a feature that joins one part leaves the
others as they were. To add one, give Recipe, Target or Options a field, draw it here, pass it to
ffutool in play.py, and say in model.py what it changes.
"""
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import TypeVar

from combinations.content import (FILE_SYSTEMS, LEAST_BTRFS_OR_XFS, RESIZABLE, ROOMY_VOLUME,
                                  VOLUME_SIZES, BootData, Volume)
from combinations.disk import ENTRY_BYTES, LDM_DATA, LDM_DATABASE, LINUX, Disk, Partition, Span
from support.disks import BASIC_DATA, EFI_SYSTEM, KIB, MIB, RECOVERY

T = TypeVar("T")


@dataclass(frozen=True)
class Recipe:
    """How the image is made."""
    all_blocks: bool
    excluded: tuple[int, ...]
    packing: tuple[str, ...]  # options that must make no difference to a target
    split: bool
    optimize: int | None  # the partition to shrink
    base: Disk | None  # makes it an update from this disk
    diff_of_images: bool
    by_older: bool  # counts only when an older ffutool is given
    as_dism: bool
    edit: int | None  # the partition whose files are changed


@dataclass(frozen=True)
class Source:
    """How the disk is read."""
    form: str  # "raw", or a key of VIRTUAL_FORMS in sources.py
    keep_page_files: bool
    bad_partitions: tuple[int, ...]  # each has a bad sector, if sources.py finds a place for one
    has_bad_backup: bool  # of the GPT
    rescue: bool  # also where nothing would be lost


@dataclass(frozen=True)
class Target:
    kind: str  # "new file", "file" or "loop"
    size: int
    holds: Disk | str  # or "zeros" or "stale bytes"
    raid_signature: str | None
    flashed_with: tuple[str, ...] | None  # the options with which an update's base is applied


@dataclass(frozen=True)
class Options:
    pipe: bool
    grow: int | None  # 0 leaves the choice to ffutool
    no_grow: bool
    erase: bool
    dry_run_first: bool
    harmless: tuple[str, ...]  # options that must make no difference to a target
    partitions: tuple[int, ...] = ()  # the only ones to restore
    copy: int | None = None  # the partition that gets a file


@dataclass(frozen=True)
class Case:
    disk: Disk
    source: Source
    recipe: Recipe
    targets: tuple[Target, ...]
    options: Options
    restore: Options | None  # is tried on each target as it was, and as it is after the apply


class Dice(Random):
    def chance(self, percent: int) -> bool:
        return self.randrange(100) < percent

    def weighted(self, weights: dict[T, int]) -> T:
        return self.choices(list(weights), list(weights.values()))[0]

    def some(self, percents: dict[str, int]) -> tuple[str, ...]:
        return tuple(word for word, percent in percents.items() if self.chance(percent))

    def multiple(self, unit: int, low: int, high: int) -> int:
        return self.randint(-(-low // unit), max(high // unit, -(-low // unit))) * unit

    def guid(self) -> str:
        return str(uuid.UUID(int=self.getrandbits(128), version=4)).upper()


def choose_case(seed: int) -> Case:
    form = Dice(f"{seed} form").weighted({"full": 70, "optimized": 12, "update": 18})
    dice = Dice(f"{seed} disk")
    disk = choose_disk(dice, dice.weighted({512: 3, 4096: 1}), roomy=form == "optimized")
    disk = with_special_traits(Dice(f"{seed} traits"), disk)
    base = None
    # A disk of nothing but zeros has no mark by which an update could know it.
    is_blank = disk.label == "none" and disk.partitions[0].content == "zeros"
    if form == "update" and not is_blank:
        base, disk = disk, next_version(dice, disk)
    else:
        disk = with_boot_data(Dice(f"{seed} boot data"), disk)
    recipe = choose_recipe(Dice(f"{seed} recipe"), disk, base, form == "optimized")
    dice = Dice(f"{seed} targets")
    targets = [choose_target(dice, disk, recipe) for _ in range(dice.weighted({1: 17, 2: 2, 3: 1}))]
    return Case(disk, choose_source(Dice(f"{seed} source"), disk), recipe, tuple(targets),
                choose_options(Dice(f"{seed} options"), disk, recipe),
                choose_restore(Dice(f"{seed} restore"), disk))


def choose_content(dice: Dice, sector: int, roomy: bool = False) -> Volume | str:
    kind = dice.choice(RESIZABLE) if roomy else dice.weighted(
        {"noise": 30, "zeros": 6, "nested GPT": 9, "ext4": 25, "ntfs": 20, "fat": 10, "btrfs": 1,
         "xfs": 1})
    if kind in ("btrfs", "xfs"):
        return Volume(kind, LEAST_BTRFS_OR_XFS, sector)
    if kind not in FILE_SYSTEMS:
        return kind
    states = {"clean": 16, "dirty": 2 * (kind == "ext4" or kind == "ntfs" and sector == 512),
              "hibernated": 2 * (kind == "ntfs")}
    size = ROOMY_VOLUME if roomy else dice.choice(VOLUME_SIZES)
    return Volume(kind, size, sector, dice.weighted(states))


def choose_partition(dice: Dice, start: int, number: int, sector: int, unit: int,
                     roomy: bool) -> Partition:
    content = choose_content(dice, sector, roomy)
    if isinstance(content, Volume):
        size = content.size + (dice.multiple(unit, unit, 2 * MIB) if dice.chance(20) else 0)
    else:
        size = dice.multiple(unit, 64 * KIB, MIB)
    kind = dice.weighted({BASIC_DATA: 4, LINUX: 4, EFI_SYSTEM: 1, RECOVERY: 1})
    name = dice.weighted({f"part{number}": 8, "data": 1, "": 1})
    return Partition(start, size, number, kind, dice.guid(), name, dice.chance(20), content,
                     dice.getrandbits(32))


def choose_disk(dice: Dice, sector: int, roomy: bool = False) -> Disk:
    label = dice.weighted({"gpt": 55, "mbr": 28, "hybrid": 9, "none": 0 if roomy else 8})
    unit = dice.weighted({MIB: 3, 128 * KIB: 2, 4 * KIB: 2, sector: 3})
    if label == "none":
        whole = choose_partition(dice, 0, 0, sector, unit, False)
        if whole.content == "nested GPT":
            whole = replace(whole, content="noise")
        return Disk(label, whole.size, sector, dice.guid(), (whole,))

    count = dice.weighted({1: 2, 2: 4, 3: 3, 4: 1})
    first_logical = dice.randrange(count) if label == "mbr" and dice.chance(55) else count
    logicals = range(first_logical, dice.randint(min(first_logical + 1, count), count))
    numbers = [1, 2, 3, 4] if label == "mbr" else [1, 2, 3, 4, 9]
    if dice.chance(20):
        dice.shuffle(numbers)
    loaders: list[Span] = []
    has_loaders = dice.chance(30)

    def leave_gap(start: int, percent: int) -> int:
        if not dice.chance(percent):
            return start
        size = dice.multiple(sector, 16 * KIB, 3 * MIB // 2)
        if has_loaders and dice.chance(60):
            length = dice.multiple(sector, 4 * KIB, min(size, 200 * KIB))
            loaders.append(Span(start + dice.multiple(sector, 0, size - length), length))
        return start + size

    at, entries_at = sector, 0
    if label != "mbr":
        entries_at = leave_gap(2 * sector, 15)
        at = entries_at + ENTRY_BYTES
    parts: list[Partition] = []
    extended, roomy_index = None, dice.randrange(count) if roomy else None
    for index in range(count):
        at = dice.multiple(unit, leave_gap(at, 30), 0)
        if index == first_logical:
            extended = Span(at, 0)
        if index in logicals:
            at += unit  # room for the boot record
        number = 5 + logicals.index(index) if index in logicals else numbers.pop(0)
        parts.append(choose_partition(dice, at, number, sector, unit, index == roomy_index))
        at = parts[-1].end
        if extended and index == logicals[-1]:
            at = leave_gap(at, 30)
            extended = replace(extended, size=at - extended.start)
    disk = Disk(label, 0, sector, dice.guid(), tuple(parts), entries_at, extended)
    size = leave_gap(at, 65) + disk.backup_size
    if dice.chance(40):
        size = dice.multiple(MIB, size, 0)
    return replace(disk, size=size, loaders=tuple(loaders))


def with_special_content(dice: Dice, part: Partition) -> Partition:
    content = part.content
    if isinstance(content, Volume) and content.kind == "ntfs" and content.state == "clean":
        content = dice.weighted({content: 6, replace(content, has_page_file=True): 3,
                                 replace(content, state="shadowed"): 1})
    elif content == "noise":
        content = dice.weighted({"noise": 6, "swap": 1, "ISO": 14 * (part.number == 0)})
    return replace(part, content=content)


def as_dynamic(dice: Dice, disk: Disk) -> Disk:
    parts = [replace(part, type=LDM_DATA) for part in disk.partitions]
    if disk.has_gpt:
        if len(parts) > 1:
            parts[0] = replace(parts[0], type=LDM_DATABASE)
        return replace(disk, partitions=tuple(parts))
    # The header needs room in front, and the database goes behind.
    database = Span(MIB + disk.size, dice.multiple(disk.sector, 64 * KIB, MIB))
    loaders = [replace(loader, start=MIB + loader.start) for loader in disk.loaders]
    return replace(disk, size=database.end, database=database, loaders=(*loaders, database),
                   partitions=tuple(replace(part, start=MIB + part.start) for part in parts))


def with_special_traits(dice: Dice, disk: Disk) -> Disk:
    disk = replace(disk, partitions=tuple(with_special_content(dice, part)
                                          for part in disk.partitions))
    percent = {"gpt": 5, "mbr": 0 if disk.extended else 20}.get(disk.label, 0)
    return as_dynamic(dice, disk) if dice.chance(percent) else disk


def with_boot_data(dice: Dice, disk: Disk) -> Disk:
    parts = list(disk.partitions)
    for index, part in enumerate(parts):
        volume = part.content
        if (isinstance(volume, Volume) and (volume.kind, volume.state) == ("ntfs", "clean")
                and len(parts) > 1 and not disk.is_dynamic and dice.chance(35)):
            boot = BootData(disk.guid if disk.has_gpt else int(disk.guid[:8], 16),
                            (dice.choice(parts).start, part.start, dice.choice(parts[1:]).start))
            parts[index] = replace(part, content=replace(volume, boot=boot))
            break
    return replace(disk, partitions=tuple(parts))


def choose_source(dice: Dice, disk: Disk) -> Source:
    form = dice.weighted({"raw": 90, "vhdx": 4, "fixed vhdx": 1, "vhd": 3, "fixed vhd": 2})
    is_failing = form == "raw" and dice.chance(18)
    bad = [part.number for part in disk.partitions if is_failing and dice.chance(60)]
    return Source(form, dice.chance(25), tuple(bad),
                  is_failing and disk.has_gpt and dice.chance(25), dice.chance(25))


def with_other_content(dice: Dice, part: Partition) -> Partition:
    if isinstance(part.content, Volume):
        return replace(part, content=replace(part.content, edition=2))
    if part.content == "noise" and dice.chance(50):
        return replace(part, content="edited noise")
    return replace(part, seed=dice.getrandbits(32))


def with_other_place(dice: Dice, disk: Disk, index: int) -> Disk:
    """Moves, enlarges or shrinks one partition, as far as there is room."""
    parts, part = list(disk.partitions), disk.partitions[index]
    if disk.label == "none" or part.number >= 5 and disk.extended:
        return disk
    starts = [span.start for span in (*parts, *disk.loaders, disk.extended) if span]
    room = min([disk.size - disk.backup_size] + [at for at in starts if at >= part.end]) - part.end
    least = part.content.size if isinstance(part.content, Volume) else 48 * KIB
    cut, added = (dice.multiple(disk.sector, 0, most) for most in (part.size - least, room))
    parts[index] = dice.choice([replace(part, start=part.start + added),
                                replace(part, size=part.size + added),
                                replace(part, size=part.size - cut),
                                replace(part, start=part.start + cut, size=part.size - cut)])
    return replace(disk, partitions=tuple(parts))


def next_version(dice: Dice, disk: Disk) -> Disk:
    parts = [with_other_content(dice, part) if dice.chance(60) else part
             for part in disk.partitions]
    disk = replace(disk, partitions=tuple(parts))
    return with_other_place(dice, disk, dice.randrange(len(parts))) if dice.chance(35) else disk


def choose_changed(dice: Dice, parts: Sequence[Partition], percent: int) -> int | None:
    """Mostly one that has files."""
    volumes = [part for part in parts if isinstance(part.content, Volume)]
    if not dice.chance(percent if volumes else percent // 4):
        return None
    return dice.choice(volumes if volumes and dice.chance(90) else parts).number


def choose_recipe(dice: Dice, disk: Disk, base: Disk | None, optimized: bool) -> Recipe:
    shrunk = max(disk.partitions, key=lambda part: part.size).number if optimized else None
    numbers = [part.number for part in disk.partitions if part.number not in (0, shrunk)]
    excluded = dice.sample(numbers, min(len(numbers), dice.weighted({0: 65, 1: 30, 2: 5})))
    packing = dice.some({"--compress=xpress": 20, "--no-dedup": 15})
    return Recipe(dice.chance(30), tuple(excluded), packing, dice.chance(12), shrunk, base,
                  dice.chance(50), dice.chance(25), dice.chance(25),
                  choose_changed(dice, disk.partitions, 0 if base else 12))


def device_in_use(dice: Dice, disk: Disk, size: int, excluded: tuple[int, ...]) -> Disk:
    """A device that was flashed with something like this disk, and has data of its own."""
    parts = [with_other_content(dice, part) for part in disk.partitions]
    if dice.chance(25):
        parts = [replace(part, guid=dice.guid()) for part in parts]
        if disk.label == "gpt" and dice.chance(40):
            numbers = dice.sample([part.number for part in parts], len(parts))
            parts = [replace(part, number=number) for part, number in zip(parts, numbers)]
    device = replace(disk, size=size, partitions=tuple(parts), loaders=(), database=None)
    for index, part in enumerate(disk.partitions):
        if part.number in excluded and dice.chance(40):
            device = with_other_place(dice, device, index)
    return device


def choose_target(dice: Dice, disk: Disk, recipe: Recipe) -> Target:
    kind = dice.weighted({"new file": 1, "file": 6, "loop": 3})
    if kind == "new file":
        return Target(kind, disk.size, "zeros", None, None)
    unit = dice.choice((MIB, disk.sector))
    least = disk.needed_size - (ROOMY_VOLUME // 2 if recipe.optimize else 0)
    size = dice.weighted({
        dice.multiple(disk.sector, max(disk.needed_size // 2, 64 * KIB), disk.needed_size): 4,
        max(least - disk.sector, 64 * KIB): 2,
        least: 4,
        dice.multiple(disk.sector, least, disk.size): 10,
        disk.size: 25,
        dice.multiple(disk.sector, disk.size, disk.size + 128 * KIB): 10,
        dice.multiple(unit, disk.size + MIB, disk.size + 8 * MIB): 45})

    flashed_with = None
    if recipe.base and dice.chance(88):
        flashed_with = dice.some({"--grow": 15})
    earlier = recipe.base or disk
    # An update knows its base by samples, so a near copy of the base would be no fair test.
    may_be_alike = earlier.needed_size <= size and (flashed_with is not None or not recipe.base)
    past = dice.weighted({"zeros": 1, "stale bytes": 3, "foreign": 2, "volume": 1,
                          "alike": may_be_alike * (14 if recipe.excluded else 2)})
    holds: Disk | str = "zeros" if past == "zeros" else "stale bytes"
    if past == "alike":
        holds = device_in_use(dice, earlier, size, recipe.excluded)
    elif past in ("foreign", "volume"):
        other = choose_disk(dice, disk.sector)
        if past == "volume":
            volume = Volume(dice.choice(FILE_SYSTEMS), VOLUME_SIZES[0], disk.sector)
            whole = replace(other.partitions[0], start=0, size=volume.size, content=volume)
            other = Disk("none", size, disk.sector, other.guid, (whole,))
        if other.needed_size <= size:
            holds = replace(other, size=size, loaders=())
    signature = None
    if isinstance(holds, str) and size >= MIB and dice.chance(35):
        signature = dice.choice(("md 0.90", "md 1.0", "md 1.2", "Intel"))
    return Target(kind, size, holds, signature, flashed_with)


def choose_options(dice: Dice, disk: Disk, recipe: Recipe) -> Options:
    grow = None
    if dice.chance(5 if recipe.base else 15 if recipe.optimize else 45):
        grow = dice.choice(disk.partitions).number if dice.chance(55) else 0
    no_grow = grow is None and dice.chance(30 if recipe.optimize else 3)
    harmless = dice.some({"--skip-same": 20, "--no-precheck": 15, "--no-readback": 15})
    return Options(dice.chance(35), grow, no_grow, dice.chance(4 if recipe.base else 15),
                   dice.chance(15), harmless, copy=choose_changed(dice, disk.partitions, 15))


def choose_restore(dice: Dice, disk: Disk) -> Options | None:
    if disk.label == "none" or not dice.chance(30):
        return None
    parts = dice.sample(disk.partitions, min(len(disk.partitions), dice.weighted({1: 3, 2: 1})))
    harmless = dice.some({"--skip-same": 20, "--no-precheck": 15, "--no-readback": 15})
    return Options(dice.chance(35), None, dice.chance(15), dice.chance(15), False, harmless,
                   tuple(part.number for part in parts), choose_changed(dice, parts, 20))
