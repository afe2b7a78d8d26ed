"""Runs fuzz targets from fresh seeds: run.py FUZZ_BUILD SECONDS [TARGET...]"""
import importlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def prepare_corpus(build: Path, name: str) -> None:
    """What a run finds is kept beside the build, so a longer run goes on from there."""
    corpus = build / "corpus" / name
    if not corpus.exists():
        seeds = corpus.with_suffix(".new")
        shutil.rmtree(seeds, ignore_errors=True)
        seeds.mkdir(parents=True)
        importlib.import_module(f"fuzz.seeds_{name}").make(seeds)
        seeds.rename(corpus)


def fuzz(build: Path, name: str, seconds: str) -> bool:
    result = subprocess.run(
        [
            build / "bin" / f"fuzz_{name}",
            f"-max_total_time={seconds}",
            "-seed=1",
            "-timeout=25",
            "-malloc_limit_mb=8192",
            f"-artifact_prefix={build}/{name}-",
            build / "corpus" / name,
        ],
        capture_output=True,
        text=True,
        errors="replace",
    )
    lines = result.stderr.splitlines()
    print(f"fuzz_{name}:", "\n".join(lines[-60:] if result.returncode else lines[-1:]), flush=True)
    return result.returncode == 0


def main() -> int:
    build, seconds, *names = sys.argv[1:]
    names = names or sorted(
        path.stem[len("fuzz_"):] for path in Path(__file__).parent.glob("fuzz_*.c")
    )
    folder = Path(build).resolve()
    for name in names:  # one by one, as some seeds are made in another working folder
        prepare_corpus(folder, name)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        passed = list(pool.map(lambda name: fuzz(folder, name, seconds), names))
    print(f"fuzz: {sum(passed)} passed, {passed.count(False)} failed")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
