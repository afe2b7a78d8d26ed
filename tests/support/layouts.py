"""Layout files for `ffutool build`."""
from pathlib import Path
from typing import Any

from support.command import ROOT, Result, ffutool
from support.disks import BASIC_DATA

NAMESPACE = "http://schemas.microsoft.com/embedded/2004/10/ImageUpdate"
EXAMPLES = ROOT / "manifests"


def elements(**values: object) -> str:
    return "".join(f"<{name}>{value}</{name}>\n" for name, value in values.items())


def part(name: str, **values: object) -> str:
    return elements(Partition="\n" + elements(Name=name, **{"Type": f"{{{BASIC_DATA}}}"} | values))


def store(kind: str, path: str, *parts: str, **values: object) -> str:
    return elements(Store="\n" + elements(StoreType=kind, DevicePath=path, **values,
                                          Partitions="\n" + "".join(parts)))


def document(root: str, body: str, namespace: str = NAMESPACE) -> str:
    return ('<?xml version="1.0" encoding="utf-8"?>\n'
            f'<{root} xmlns="{namespace}">\n{body}</{root}>\n')


def layout(*children: str, **values: object) -> str:
    """Of partitions, or of stores."""
    is_v2 = children[0].startswith("<Store>")
    values = {"SectorSize": 512, **values, "Stores" if is_v2 else "Partitions": "".join(children)}
    return document("DeviceLayout", elements(**values), NAMESPACE + "/v2" * is_v2)


def platform(sectors: int = 32768, **values: object) -> str:
    values = {"MinSectorCount": sectors, "DevicePlatformID": "Maker.Family.Board", **values}
    return document("OEMDevicePlatform", elements(**values))


def build(layout_xml: str | bytes, *flags: object, platform_xml: str | bytes = platform(),
          output: str = "x.ffu", **options: Any) -> Result:
    for name, xml in ("layout.xml", layout_xml), ("platform.xml", platform_xml):
        Path(name).write_bytes(xml.encode() if isinstance(xml, str) else xml)
    return ffutool("build", "--layout", "layout.xml", "--platform", "platform.xml", "-o", output,
                   "--force", *flags, **options)
