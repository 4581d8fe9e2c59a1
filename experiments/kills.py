"""Kill analyses at random moments, start them again, and see whether a finished run was lost.

    OMP_NUM_THREADS=1 python -m experiments.kills --kills 100

Each run notes when it ends. One that ended before a kill and is not in the journal is listed with
the time between the two. A stored run must never be made again, and must be in the final result.
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from surrogel.evaluation.journal import Journal

ANALYSIS = """
import json, sys, time, zlib
import surrogel as sg

def model(a, b):
    time.sleep(0.05 if zlib.crc32(repr(a).encode()) % 5 else 0.4)
    with open("ended", "a") as log:
        log.write(f"{a!r},{b!r} {time.time()}\\n")
    return min(3 - a - 0.1 * b * b, 3.3 + b)

normal = sg.Normal(mean=0, std=1)
analyze, problem = sg.analyze, sg.Problem({"a": normal, "b": normal}, model)
print("ready", flush=True)
result = analyze(problem, journal="j", **json.loads(sys.argv[1]))
print(json.dumps([f"{run.x['a']!r},{run.x['b']!r}" for run in result.runs]))
"""
MODES = (
    {"workers": 3, "asynchronous": True},
    {},
    {"workers": 3, "asynchronous": True},
    {"workers": 3},
)


def _ended(folder: Path) -> list[tuple[str, float]]:
    lines = (folder / "ended").read_text().splitlines() if (folder / "ended").exists() else []
    return [(line.split()[0], float(line.split()[1])) for line in lines]


def _stored(folder: Path) -> set[str]:
    if not (folder / "j").exists():
        return set()
    with contextlib.closing(Journal(folder / "j", write=True, create=True)) as journal:
        return {f"{run.inputs['a']!r},{run.inputs['b']!r}" for run in journal.runs()}


def analysis(folder: Path, options: dict, rng: np.random.Generator, tally: Counter) -> list[float]:
    """Kill it until it ends. Returns how long before a kill each unstored run had ended."""
    late, made = [], dict[str, int]()
    while True:
        command, before = [sys.executable, "-c", ANALYSIS, json.dumps(options)], len(_ended(folder))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(command, cwd=folder, **pipes) as process:
            process.stdout.readline()
            # From the first new run on, or now and then from the start, where the journal opens.
            early = rng.random() < 0.2
            while not early and len(_ended(folder)) == before and process.poll() is None:
                time.sleep(0.01)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(rng.uniform(0, 1.2))
            moment = time.time()
            process.kill()
            if process.wait() == 0:
                used = set(json.loads(process.stdout.readline()))
                break
        assert process.returncode < 0, "the analysis failed"
        time.sleep(0.5)  # for its workers to follow it
        tally["kills", options.get("asynchronous", False)] += 1
        stored, ended = _stored(folder), _ended(folder)
        tally["stored, and later gone"] += len(made.keys() - stored)
        late += [moment - at for point, at in ended[before:] if at < moment and point not in stored]
        made = {p: n for p, n in Counter(point for point, _ in ended).items() if p in stored} | made
    counts = Counter(point for point, _ in _ended(folder))
    tally["runs"] += len(used)
    tally["stored, and made again"] += sum(counts[point] > n for point, n in made.items())
    tally["stored, and not used"] += len(_stored(folder) - used)
    return late


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    wanted, rng, tally, late = parser.parse_args().kills, np.random.default_rng(0), Counter(), []
    for seed, mode in enumerate(itertools.cycle(MODES)):
        if tally["kills", True] + tally["kills", False] >= wanted:
            break
        with tempfile.TemporaryDirectory() as folder:
            late += analysis(Path(folder), mode | {"rng": seed}, rng, tally)
    print(f"{seed} analyses: {dict(tally)}")
    print("ended but not stored, ms before the kill:", sorted(round(1e3 * t, 1) for t in late))


if __name__ == "__main__":
    main()
