"""`python -m benchmarks [NAME...]`: measure, and rewrite those sections of the benchmark tables."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import measure
from benchmarks.page import SECTIONS, number, write_section


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown benchmark {unknown.pop()}; there are: {', '.join(SECTIONS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    all_met = True
    for name in names or SECTIONS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            title, figures = process.submit(measure, name).result()
        write_section(name, title, figures)
        print(f"{title} ({name})")
        for figure in figures:
            verdict = "ok  " if figure.met else "MISS"
            print(f"  {verdict} {figure.name}: {number(figure.value)} {figure.unit}", flush=True)
            all_met &= figure.met
    return int(not all_met)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
