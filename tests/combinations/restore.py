"""What a target must hold after `apply --partition`, and which of those must not be refused."""
from combinations.content import RESIZABLE, Volume, demand
from combinations.disk import STALE, Partition, Span
from combinations.model import Job, can_change, has_plain_copy, judge_content
from support.disks import MIB


def restored(job: Job) -> list[Partition]:
    return [part for part in job.image.disk.partitions if part.number in job.options.partitions]


def is_plain_restore(job: Job, was_flashed: bool) -> bool:
    """The image holds the partitions, and the target has had all of this image."""
    parts = restored(job)
    return (was_flashed and not job.image.is_update and not job.image.disk.is_dynamic
            and has_plain_copy(job)
            and not any(part.number in (0, *job.image.excluded) for part in parts))


def judge_restored(job: Job, after: bytes) -> None:
    places: dict[int, Span] = {part.number: job.device_partition(part) or part
                               for part in job.image.disk.partitions}
    demand(not job.image.is_update, "a partition is restored from an update")
    demand(job.options.copy is None or can_change(job.image, job.options.copy),
           "a file is copied where none can go")
    expected = bytearray(job.before)
    for part in restored(job):
        place = places[part.number]
        demand(job.device_partition(part) and place.size >= part.size
               and part.number not in job.image.excluded, "a partition is restored into no place")
        expected[place.bytes] = after[place.bytes]
        grows = not job.options.no_grow and (place.size - part.size >= MIB // 2
                                             or part.number == job.image.optimized)
        judge_content(job, part, places, after, grows)
        demand(not job.options.erase or STALE not in after[place.bytes], "--erase left old bytes")
        volume = part.content
        if (grows and isinstance(volume, Volume) and volume.kind in RESIZABLE
                and volume.state == "clean" and not job.image.by_older):
            demand(place.size - volume.size_in(after[place.bytes]) < MIB,
                   f"the restored {volume.kind} does not fill its partition")
    demand(after == expected, "a byte outside the restored partitions changed")
