"""Repeat the paper's experiments: Markdown tables on standard output, and plots in a folder."""

import argparse
import logging
from collections import defaultdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from tools.paper.plots import draw
from tools.paper.sweeps import SWEEPS
from tools.paper.table import TRIALS, show_table
from tools.paper.trials import METHODS, solvers

PARTS = ("table", *SWEEPS)
SWEEP_TRIALS = 100  # the paper has 200


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "tools/reproduce",
        description=__doc__,
        epilog="example: tools/reproduce --only table --sizes 5000 --methods gpsp biht --trials 20",
    )
    add = parser.add_argument
    add("--quick", action="store_true", help="one trial of everything, and only n = 5000")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    add("--methods", nargs="+", choices=METHODS, default=METHODS)
    add("--sizes", nargs="+", type=int, choices=TRIALS, help="the table's values of n")
    add("--trials", type=int, help="for every figure, instead of counts that fit ten minutes")
    add("--seed", type=int, default=2026)
    add("--out", type=Path, default="build/paper", help="the plots' folder (%(default)s)")
    options = parser.parse_args()
    if options.seed < 0 or (options.trials is not None and options.trials < 1):
        parser.error("--seed must be at least 0, and --trials at least 1")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out {options.out}: {error.strerror}")
    return options


def main() -> None:
    options = parse()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    chosen = solvers(options.methods)
    if not chosen:
        raise SystemExit(2)
    threadpool_limits(1)  # after the solvers have loaded their libraries
    trials = options.trials or (1 if options.quick else None)

    if "table" in options.only:
        sizes = options.sizes or ([min(TRIALS)] if options.quick else TRIALS)
        show_table(chosen, {n: trials or TRIALS[n] for n in sizes}, options.seed)

    figures, count = defaultdict(list), trials or SWEEP_TRIALS
    for name in (name for name in SWEEPS if name in options.only):
        logging.info("sweep: %s", name)
        sweep = SWEEPS[name]
        if scores := sweep.measure(chosen, count, options.seed):
            sweep.show(scores, count)
            figures[sweep.figure].append((sweep, scores))
        else:
            logging.warning("left out: it has no curve for these methods")
    for figure, columns in figures.items():
        draw(columns, path := options.out / f"paper-{figure}.png")
        logging.info("wrote %s", path)


if __name__ == "__main__":
    main()
