"""A full-screen program as a terminal shows it."""
import contextlib
import fcntl
import os
import pty
import re
import select
import struct
import subprocess
import termios
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyte
from PIL import Image, ImageDraw, ImageFont

PATIENCE = 120  # seconds; only a failing test waits this long
UP, DOWN, ENTER, ESCAPE = "\x1b[A", "\x1b[B", "\r", "\x1b"
FONT = "/usr/share/fonts/truetype/dejavu/DejaVuSansMono.ttf"
COLOURS = {"black": "#000", "red": "#a00", "green": "#0a0", "brown": "#ff5", "blue": "#00a",
           "cyan": "#0aa", "white": "#ddd"}


class Screen:
    """The far end of a terminal, as an open descriptor."""

    def __init__(self, fd: int, rows: int = 25, patience: float = PATIENCE) -> None:
        self.fd, self.patience = fd, patience
        self.cells = pyte.Screen(80, rows)
        self.stream = pyte.ByteStream(self.cells)

    @property
    def text(self) -> str:
        return "\n".join(row.rstrip() for row in self.cells.display)

    def take_output(self, seconds: float = 0.05) -> bool:
        """Until it has been silent for so long. False once the terminal is closed."""
        while select.select([self.fd], [], [], seconds)[0]:
            try:
                data = os.read(self.fd, 65536)
            except OSError:
                data = b""
            if not data:
                return False
            self.stream.feed(data)
        return True

    def wait_for(self, pattern: str) -> re.Match[str]:
        deadline = time.monotonic() + self.patience
        while True:
            is_open = self.take_output()
            if match := re.search(pattern, self.text):
                return match
            assert is_open and time.monotonic() < deadline, f"no {pattern!r} in:\n{self.text}"

    def press(self, keys: str, until: str | None = None) -> None:
        os.write(self.fd, keys.encode())
        if until:
            self.wait_for(until)

    def save_picture(self, path: str | Path) -> None:
        width, height, font = 9, 18, ImageFont.truetype(FONT, 15)
        picture = Image.new("RGB", (self.cells.columns * width, self.cells.lines * height))
        pen = ImageDraw.Draw(picture)
        for row in range(self.cells.lines):
            for column in range(self.cells.columns):
                cell = self.cells.buffer[row][column]
                ink, paper = COLOURS.get(cell.fg, "#ddd"), COLOURS.get(cell.bg, "#000")
                if cell.reverse:
                    ink, paper = paper, ink
                x, y = column * width, row * height
                pen.rectangle((x, y, x + width - 1, y + height - 1), paper)
                pen.text((x, y), cell.data, ink, font)
        picture.save(path)


@contextlib.contextmanager
def new_terminal(rows: int = 25) -> Iterator[tuple[Screen, int]]:
    """Also gives the descriptor of the program's end."""
    ours, its = pty.openpty()
    fcntl.ioctl(its, termios.TIOCSWINSZ, struct.pack("4H", rows, 80, 0, 0))
    try:
        yield Screen(ours, rows), its
    finally:
        os.close(ours)
        os.close(its)


@contextlib.contextmanager
def on_screen(*command: object, **options: Any) -> Iterator[tuple[Screen, subprocess.Popen[bytes]]]:
    """Runs it on a Linux console. At the end it is asked to stop, if it still runs."""
    environment = options.pop("env", os.environ) | {"TERM": "linux", "LC_ALL": "C.UTF-8"}
    with new_terminal() as (screen, its), subprocess.Popen(
        ["setsid", "--ctty", *map(str, command)], stdin=its, stdout=its, stderr=its,
        env=environment, **options
    ) as process:
        try:
            yield screen, process
        finally:
            process.terminate()
            deadline = time.monotonic() + PATIENCE
            while process.poll() is None and time.monotonic() < deadline:
                screen.take_output()
            process.kill()
        assert process.wait() in (0, 130), screen.text
