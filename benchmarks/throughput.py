"""Solver runs a second, beside `xargs -P` on the same decks; and pfail's own CPU time a run.

pfail's time is that of the whole `pfail run`: start-up, rendering, reading, store and report.
xargs gets its folders and decks ready made, and reads nothing.
"""

import argparse
import itertools
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

STUDY = """\
[variables]
x = {{ distribution = "lognormal", mean = 1.5, cov = 0.5 }}

[model]
{model}

[limit_states]
g = "10 - y"

[analysis]
method = "mc"
"""
SCRIPT = """\
solver = "command"
template = "job.sh.j2"
command = ["sh", "job.sh"]

[outputs]
y = { file = "stdout.txt", label = "Y" }
"""
CALCULIX = """\
solver = "calculix"
template = "job.inp.j2"

[outputs]
y = { field = "U3", reduce = "max_abs" }
"""


@dataclass(frozen=True)
class Work:
    model: str
    deck: str
    text: str
    command: str


def cantilever(length: int = 54, side: int = 7) -> str:
    def node(i: int, j: int, k: int) -> int:
        return 1 + (i * (side + 1) + j) * (side + 1) + k

    across = list(itertools.product(range(side + 1), repeat=2))
    lines = ["*NODE"]
    lines += [f"{node(i, j, k)},{i},{j},{k}" for i in range(length + 1) for j, k in across]
    lines.append("*ELEMENT,TYPE=C3D8,ELSET=BEAM")
    cells = itertools.product(range(length), range(side), range(side))
    for number, (i, j, k) in enumerate(cells, 1):
        face = ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1))
        corners = [node(*corner, z) for z in (k, k + 1) for corner in face]
        lines.append(",".join(map(str, [number, *corners])))
    lines += ["*NSET,NSET=ROOT,GENERATE", f"1,{node(0, side, side)}"]
    lines += ["*NSET,NSET=TIP,GENERATE", f"{node(length, 0, 0)},{node(length, side, side)}"]
    lines += ["*MATERIAL,NAME=STEEL", "*ELASTIC", "210000,0.3"]
    lines += ["*SOLID SECTION,ELSET=BEAM,MATERIAL=STEEL", "*BOUNDARY", "ROOT,1,3"]
    lines += ["*STEP", "*STATIC", "*CLOAD", "TIP,3,{{ x }}", "*NODE PRINT,NSET=TIP", "U"]
    return "\n".join([*lines, "*END STEP", ""])


def with_pfail(work: Work, runs: int, workers: int, folder: Path) -> tuple[float, float, float]:
    """Wall seconds, and the CPU seconds of the driver and of all pfail's processes."""
    (folder / "study.toml").write_text(STUDY.format(model=work.model))
    (folder / f"{work.deck}.j2").write_text(work.text)
    sets = [f"--set=analysis.samples={runs}", f"--set=cluster.workers={workers}"]
    command = [sys.executable, "-m", "pfail", "run", "study.toml", *sets]
    start, cpu = time.perf_counter(), {}
    driver = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    own = [driver]
    for turn in itertools.count():
        if driver.poll() is not None:
            break
        with suppress(psutil.Error):
            if turn % 20 == 0:
                own = [one for one in (driver, *driver.children(True)) if "python" in one.name()]
            for process in own:
                cpu[process.pid] = sum(process.cpu_times()[:2])
        time.sleep(0.05)
    if driver.returncode not in (0, 3):
        sys.exit(driver.stderr.read().decode())
    return time.perf_counter() - start, cpu[driver.pid], sum(cpu.values())


def with_xargs(work: Work, workers: int, folder: Path) -> float:
    decks = sorted(folder.glob(f"study-results/runs/*/*/{work.deck}"))
    places = [folder / "xargs" / deck.parent.name for deck in decks]
    for deck, place in zip(decks, places, strict=True):
        place.mkdir(parents=True)
        shutil.copy(deck, place)
    each = f'cd "$0" && OMP_NUM_THREADS=1 exec {work.command} > stdout.txt'
    start = time.perf_counter()
    command = ["xargs", "-0", "-n", "1", "-P", str(workers), "sh", "-c", each]
    subprocess.run(command, input="\0".join(map(str, places)), text=True, check=True)
    return time.perf_counter() - start


def compare(name: str, work: Work, runs: int, workers: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours, _, cpu = with_pfail(work, runs, workers, Path(folder))
        theirs = with_xargs(work, workers, Path(folder))
    print(
        f"{name}, {runs} runs of {theirs * workers / runs:.2f} s, {workers} at once: "
        f"pfail {ours:.1f} s, xargs {theirs:.1f} s, ratio {theirs / ours:.2f} (target 0.9); "
        f"own CPU with start-up {1e3 * cpu / runs:.1f} ms a run"
    )


def own_cost(runs: int) -> None:
    """Of a solver that does nothing; the difference of two studies leaves the start-up out."""
    work, costs = Work(SCRIPT, "job.sh", "echo Y {{ x }}\n", ""), []
    for count in (runs // 10, runs + runs // 10):
        with tempfile.TemporaryDirectory() as folder:
            costs.append(with_pfail(work, count, 2, Path(folder)))
    wall, driver, whole = ((more - less) / runs for less, more in zip(*costs, strict=True))
    print(
        f"own CPU a run: {1e3 * whole:.1f} ms (target 10), of which the driver "
        f"{1e3 * driver:.1f} ms; {1 / wall:.0f} runs a second"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth: start-up weighs more")
    share = 10 if parser.parse_args().quick else 1
    own_cost(5000 // share)
    sleeps = Work(SCRIPT, "job.sh", "sleep {{ x }}\necho Y 1\n", "sh job.sh")
    compare("uneven sleeps", sleeps, 640 // share, 16)
    compare("CalculiX", Work(CALCULIX, "job.inp", cantilever(), "ccx -i job"), 400 // share, 2)


if __name__ == "__main__":
    main()
