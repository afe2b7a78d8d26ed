from pathlib import Path

from support.layouts import EXAMPLES, layout, part, platform


def make(folder: Path) -> None:
    for file in EXAMPLES.glob("*/DeviceLayout.xml"):
        (folder / file.parent.name).write_bytes(
            file.read_bytes() + b"\f" + file.with_name("OEMDevicePlatform.xml").read_bytes())
    small = layout(part("MainOS", Type=7, MinFreeSectors=99, OffsetInSectors=9),
                   *(part(name, Type=7, TotalSectors=99, SingleSectorAlignment=1)
                     for name in "abé"),
                   part("MMOS", Type=7, UseAllSpace=1, UpdateType="Never"))
    other = platform(MainOSRTCDataReservedSectors=9, MMOSPartitionTotalSectorsOverride=9)
    for encoding in "utf-8-sig", "utf-16", "cp1252":
        (folder / encoding).write_bytes(small.encode(encoding) + b"\f" + other.encode())
