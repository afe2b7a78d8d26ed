import tempfile
from pathlib import Path

from fuzz.seeds_image import small_images
from support.command import ffutool


def make(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for image in small_images(Path(scratch)):
            (folder / image.stem).write_text(ffutool("info", image, "--manifest").stdout)
