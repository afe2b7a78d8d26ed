"""Plays one case in the current folder: makes the image, applies it, and asks the model."""
import contextlib
import json
import shlex
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from combinations.choose import Case, Options, Target
from combinations.content import COPIED, EDITED, MEMORY, RESIZABLE, Volume, demand
from combinations.disk import Disk, Span, disk_bytes, stale_bytes, write_raid_signature
from combinations.model import (Image, Job, asks_the_impossible, can_change, has_room_for_files,
                                is_plain, judge_done)
from combinations.restore import is_plain_restore, judge_restored
from combinations.sources import bad_sectors, is_new_since_1_0, with_losses, write_source
from combinations.tables import Table, attached, read_table
from support.command import FFUTOOL
from support.shim import with_bad_sectors

DONE, LOST, USAGE, REFUSED, SOME_REFUSED, UNREADABLE = 0, 1, 2, 3, 4, 4
DIFFERS = 1


class NoImage(Exception):
    """A command that makes the image refused, as it may."""


@dataclass
class Player:
    case: Case
    older: Path | None
    log: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)  # the files of "new" and "base"

    @property
    def by_older(self) -> bool:
        return bool(self.older) and self.case.recipe.by_older and not is_new_since_1_0(self.case)

    @property
    def keeps_page_files(self) -> bool:
        return self.case.source.keep_page_files or self.case.recipe.all_blocks

    def ffutool(self, *args: object, piped: list[str] | None = None,
                older: bool = False) -> tuple[int, Any]:
        words = [str(word) for word in (self.older if older else FFUTOOL, *args, "--json")]
        self.log.append("$ " + (f"cat {shlex.join(piped)} | " if piped else "") + shlex.join(words))
        data = b"".join(Path(name).read_bytes() for name in piped or [])
        bad = [(span.start, span.size) for span in bad_sectors(self.case)] * ("new.img" in words)
        self.log += [f"# with bad sectors at {bad}"] * bool(bad)
        result = subprocess.run(words, input=data, capture_output=True, timeout=300,
                                env=with_bad_sectors("new.img", bad) if bad else None)
        self.log += [*result.stderr.decode(errors="replace").splitlines(),
                     f"exit {result.returncode}"]
        demand(result.stdout.startswith(b"{") and b"Sanitizer" not in result.stderr
               and b"runtime error:" not in result.stderr, f"{args[0]} crashes")
        return result.returncode, json.loads(result.stdout)

    def make(self, verb: str, output: str, *args: object, may_refuse: bool = False) -> Any:
        code, result = self.ffutool(verb, *args, "-o", output, older=self.by_older)
        if code and self.by_older or code == REFUSED and may_refuse:
            demand(not Path(output).exists(), f"{verb} refuses, and leaves a file")
            raise NoImage
        demand(code == DONE, f"{verb} exits {code}")
        return result

    def source_options(self) -> list[str]:
        recipe, disk = self.case.recipe, self.case.disk
        return ([f"--exclude-partition={number}" for number in recipe.excluded]
                + ["--all-blocks"] * recipe.all_blocks
                + ["--keep-page-files"] * (self.case.source.keep_page_files and not self.by_older)
                + [f"--sector-size={disk.sector}"] * (not disk.has_gpt))

    def form(self) -> list[str]:
        return ["--form=dism"] * (self.case.recipe.as_dism and not self.by_older)

    def rescue(self, args: list[str], lost: list[Span]) -> Any:
        code, result = self.ffutool("capture", *args, "-o", "new.ffu")
        demand(code == UNREADABLE and not Path("new.ffu").exists()
               and any(f"byte {span.start} " in result["error"]["message"] for span in lost),
               "a bad sector in use does not fail the capture, or is not named")
        code, result = self.ffutool("capture", *args, "-o", "new.ffu", "--rescue")
        demand(code == LOST, f"a rescue exits {code}")
        listed = [Span(row["offset_bytes"], row["size_bytes"])
                  for row in result["stores"][0]["lost"]]
        demand(listed == lost, f"a rescue lists other losses\n{listed}\n{lost}")
        return result

    def capture(self, disk: Disk, name: str) -> bool:
        """Returns whether the image must hold the disk's loaders."""
        self.sources[name] = write_source(disk, name, self.case.source.form)
        args = [self.sources[name], *self.source_options(), *self.case.recipe.packing,
                *self.form()]
        lost = [Span(part.start + span.start, span.size)
                for part in with_losses(self.case).partitions
                for span in part.lost if name == "new"]
        if lost:
            result = self.rescue(args, lost)
        else:
            result = self.make("capture", f"{name}.ffu", *args,
                               *["--rescue"] * (self.case.source.rescue and not self.by_older))
        if not (self.keeps_page_files or disk.is_dynamic or self.by_older):
            demand(MEMORY[:64] not in Path(f"{name}.ffu").read_bytes(), "memory is in the image")
        warned = any("--all-blocks" in warning for warning in result["warnings"])
        return self.case.recipe.all_blocks or not (warned or self.by_older)

    def optimize(self, image: Image) -> Image:
        disk = image.disk
        part = next(part for part in disk.partitions if part.number == image.optimized)
        assert isinstance(part.content, Volume)
        plain = (part.content.state == "clean" and part.content.kind in RESIZABLE
                 and not disk.is_dynamic
                 and all(loader.start < part.start for loader in disk.loaders)
                 and all(other.start < part.start for other in disk.partitions
                         if other.number in image.excluded))
        result = self.make("optimize", "optimized.ffu", "new.ffu", "--partition", part.number,
                           *self.form(), may_refuse=not plain)
        demand(part.content.state != "shadowed" and not disk.is_dynamic,
               "optimize resized what must keep its size")
        rows = {row["number"]: row for row in result["stores"][0]["partitions"]}
        parts = [replace(old, start=rows[old.number]["offset_bytes"],
                         size=rows[old.number]["size_bytes"]) for old in disk.partitions]
        for old, new in zip(disk.partitions, parts):
            demand(old == part or new.size == old.size, "optimize resized another partition")
            demand(new.start == old.start or old.start > part.start
                   and (old.number not in image.excluded or self.by_older),
                   "optimize moved a partition that must stay")
        extended = next((replace(disk.extended, start=row["offset_bytes"], size=row["size_bytes"])
                         for row in rows.values() if row["extended"] and disk.extended), None)
        return replace(image, disk=replace(disk, partitions=tuple(parts), extended=extended),
                       loaders=() if self.by_older else image.loaders)

    def edit(self, image: Image, name: str, number: int) -> Image:
        Path("added").write_bytes(EDITED)
        part = number or "os"
        self.make("edit", "edited.ffu", name, f"--copy=added={part}:/", f"--delete={part}:/kept",
                  may_refuse=not (can_change(image, number) and has_room_for_files(image, number)))
        demand(can_change(image, number), "edit changed what it must not")
        return replace(image, edited=number)

    def diff(self, base: Disk) -> None:
        recipe = self.case.recipe
        harms_device = any(new.start != old.start or new.size < old.size
                           for old, new in zip(base.partitions, self.case.disk.partitions)
                           if old.number in recipe.excluded)
        sources = (["base.ffu", "new.ffu"]
                   if recipe.diff_of_images or with_losses(self.case) != self.case.disk else
                   [self.sources["base"], self.sources["new"], *self.source_options()])
        self.make("diff", "update.ffu", *sources, *recipe.packing, may_refuse=harms_device)
        demand(not harms_device or self.by_older, "diff moves or cuts an excluded partition")

    def make_image(self) -> tuple[Image, list[str]]:
        """Returns the image's promises and its files."""
        disk, recipe, name = self.case.disk, self.case.recipe, "new.ffu"
        has_loaders = self.capture(disk, "new")
        if recipe.base:
            has_loaders &= self.capture(recipe.base, "base")
            self.diff(recipe.base)
            name = "update.ffu"
        disk = with_losses(self.case)
        loaders = tuple(span for span in disk.loaders if has_loaders or span == disk.database)
        image = Image(disk, disk, recipe.excluded, recipe.all_blocks, loaders, recipe.optimize,
                      bool(recipe.base), self.by_older, self.keeps_page_files)
        if recipe.optimize:
            image, name = self.optimize(image), "optimized.ffu"
        if recipe.edit is not None and not self.by_older:
            image, name = self.edit(image, name, recipe.edit), "edited.ffu"
        if not recipe.split:
            return image, [name]
        count = self.make("split", "part.sfu", name, "--split-size=1M")["part_count"]
        return image, ["part.sfu"] + [f"part{number}.sfu" for number in range(2, count + 1)]

    def prepare(self, image: Image, target: Target, path: str) -> Job:
        if target.kind == "new file":
            return Job(image, self.case.options, target, path, b"", Table(), False)
        if isinstance(target.holds, Disk):
            data = disk_bytes(target.holds, used=True)
        else:
            data = bytearray(target.size) if target.holds == "zeros" else stale_bytes(target.size)
        if target.raid_signature:
            write_raid_signature(data, target.raid_signature)
        Path(path).write_bytes(data)
        is_base = False
        if target.flashed_with is not None:
            code, result = self.ffutool("apply", "base.ffu", path, "--yes", *target.flashed_with)
            is_base = code == DONE and not result["targets"][0]["grown_partition"]
            if code not in (DONE, REFUSED) or code and isinstance(target.holds, Disk):
                data = stale_bytes(target.size)  # neither the base nor a near copy of it
                Path(path).write_bytes(data)
            data = bytearray(Path(path).read_bytes())
        Path(f"{path}.before").write_bytes(data)
        old = read_table(path, image.disk.sector) if image.excluded else Table()
        return Job(image, self.case.options, target, path, bytes(data), old, is_base)

    def apply(self, files: list[str], names: list[str], *more: str) -> tuple[list[str], list[str]]:
        """Returns each target's result, and the warnings."""
        options = self.case.options
        code, result = self.ffutool("apply", "-" if options.pipe else files[0], *names, "--yes",
                                    *apply_options(options), *more,
                                    piped=files if options.pipe else None)
        results = [row["result"] for row in result.get("targets", [])] or ["refused"] * len(names)
        if code == USAGE and asks_the_impossible(self.case):
            return ["refused"] * len(names), []
        codes = {frozenset({"ok"}): [DONE], frozenset({"refused"}): [REFUSED],
                 frozenset({"ok", "refused"}): [SOME_REFUSED, REFUSED] if more else [SOME_REFUSED]}
        demand(code in codes.get(frozenset(results), []), f"apply exits {code}\n{results}")
        return results, result["warnings"]

    def play(self) -> str:
        """Returns "done" if any target was written, or "refused". Raises Wrong."""
        try:
            image, files = self.make_image()
        except NoImage:
            return "refused"
        Path("copied").write_bytes(COPIED)
        jobs = [self.prepare(image, target, f"target{index}.img")
                for index, target in enumerate(self.case.targets, 1)]
        with contextlib.ExitStack() as stack:
            names = [stack.enter_context(attached(job.path, image.disk.sector))
                     if job.target.kind == "loop" else job.path for job in jobs]
            self.log += [f"# {name} is {job.path}, with {image.disk.sector}-byte sectors"
                         for name, job in zip(names, jobs) if name != job.path]
            foreseen = None
            if self.case.options.dry_run_first:
                foreseen, _ = self.apply(files, names, "--dry-run")
                demand(all(map(is_untouched, jobs)), "a dry run wrote")
            results, warnings = self.apply(files, names)
            for job, name, result in zip(jobs, names, results):
                self.log.append(f"# judging {job.path}")
                if result == "ok":
                    judge_done(job, Path(job.path).read_bytes(), warnings)
                    self.compare(files[0], name, job)
                else:
                    demand(is_untouched(job), "a refused target was written to")
                    demand(not is_plain(job), "a plain case is refused")
            demand(foreseen in (None, results), "the dry run foretold another result")
        for job, result in zip(jobs, results) if self.case.restore else ():
            self.restore(files, job, job.before, False)
            if result == "ok":
                self.restore(files, job, Path(job.path).read_bytes(), True)
        return "done" if "ok" in results else "refused"

    def restore(self, files: list[str], job: Job, data: bytes, was_flashed: bool) -> None:
        options, path = self.case.restore, "restored.img"
        assert options
        Path(path).write_bytes(data)
        table, before = read_table(path, job.image.disk.sector), bytearray(data)
        for entry in table.entries if was_flashed else ():
            before[entry.bytes] = stale_bytes(entry.size)
        Path(path).write_bytes(before)
        Path(f"{path}.before").write_bytes(before)
        job = replace(job, options=options, path=path, before=bytes(before), old=table)
        code, _ = self.ffutool("apply", "-" if options.pipe else files[0], path, "--yes",
                               *apply_options(options), piped=files if options.pipe else None)
        after = Path(path).read_bytes()
        if code == DONE:
            judge_restored(job, after)
            self.compare(files[0], path, job)
        else:
            demand(code == (USAGE if job.image.is_update else REFUSED), f"a restore exits {code}")
            demand(after == before, "a refused restore wrote")
            demand(not is_plain_restore(job, was_flashed), "a plain restore is refused")

    def compare(self, image: str, target: str, job: Job) -> None:
        code, result = self.ffutool("compare", image, target, *partition_options(job.options))
        if job.options.copy is not None and not result["targets"][0]["uncompared_bytes"]:
            demand(code == DIFFERS, "compare misses a copied file")
        else:
            demand(code == DONE or job.options.copy and code == DIFFERS, "compare disagrees")
        if self.case.recipe.base and not self.by_older:
            demand(self.ffutool("compare", "new.ffu", target)[0] == DONE,
                   "after an update, compare disagrees with the new version's image")


def partition_options(options: Options) -> list[str]:
    return [f"--partition={number}" for number in options.partitions]


def apply_options(options: Options) -> list[str]:
    grow = [] if options.grow is None else [f"--grow={options.grow}" if options.grow else "--grow"]
    return [*grow, *["--no-grow"] * options.no_grow, *["--erase"] * options.erase,
            *partition_options(options), *options.harmless,
            *[f"--copy=copied={options.copy or 'os'}:/copied"] * (options.copy is not None)]


def is_untouched(job: Job) -> bool:
    path = Path(job.path)
    return not path.exists() if job.target.kind == "new file" else path.read_bytes() == job.before
