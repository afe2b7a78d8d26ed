#!/usr/bin/python3
"""Times the conversion of a 16 MiB Intel HEX file against srec_cat. Fails above half its time."""
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from support.command import FFUTOOL, run  # noqa: E402

RUNS = 5
LIMIT = 0.5
DATA_BYTES = (16 << 20) // 44 * 16  # 16 data bytes take 44 characters
FORMS = {"bin": "-binary", "srec": "-motorola", "hex": "-intel"}


def seconds(*command: object) -> float:
    start = time.perf_counter()
    run(*command)
    return time.perf_counter() - start


def measure(folder: Path) -> dict[str, tuple[float, float]]:
    """The median seconds of ffutool and of srec_cat, run in turns, for each output form."""
    data, source = folder / "data.bin", folder / "input.hex"
    data.write_bytes(random.Random(1).randbytes(DATA_BYTES))
    run("srec_cat", data, "-binary", "-o", source, "-intel", "-obs=16")
    medians = {}
    for form, flag in FORMS.items():
        ours, theirs = folder / f"ours.{form}", folder / f"theirs.{form}"
        pairs = [(seconds(FFUTOOL, "convert", source, "-o", ours, "--force"),
                  seconds("srec_cat", source, "-intel", "-o", theirs, flag)) for _ in range(RUNS)]
        run("srec_cmp", ours, flag, data, "-binary")
        medians[form] = (statistics.median(pair[0] for pair in pairs),
                         statistics.median(pair[1] for pair in pairs))
    return medians


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        medians = measure(Path(folder))
    for form, (ours, theirs) in medians.items():
        print(f"16 MiB hex to {form:4}: ffutool {ours:.3f} s, srec_cat {theirs:.3f} s, "
              f"ratio {ours / theirs:.2f} (limit {LIMIT})")
    return int(any(ours > LIMIT * theirs for ours, theirs in medians.values()))


if __name__ == "__main__":
    sys.exit(main())
