"""The paper's table of large problems: m = n/2, s = n/100 and 5% flips."""

import csv
import logging
from pathlib import Path

from tools.measure.cases import Case
from tools.paper.trials import MEASURES, Solver, mean_scores, print_table

EXAMPLES = {"independent": 0.0, "correlated": 0.5}
TRIALS = {5000: 20, 10000: 2, 15000: 1, 20000: 1}  # for each n; the paper has 20

PUBLISHED = Path(__file__).with_name("published.csv")  # Table II of Zhou, Luo, Xiu and Li (2022)


def show_table(solvers: dict[str, Solver], trials: dict[int, int], seed: int) -> None:
    """Measure both examples at each n of `trials`, and print them beside the paper's figures."""
    scores = {}
    for example, correlation in EXAMPLES.items():
        for n, count in trials.items():
            logging.info("table: %s, n = %d", example, n)
            case = Case(n, n // 2, n // 100, correlation=correlation)
            scores[example, n] = mean_scores(case, list(solvers.values()), count, seed)
    with PUBLISHED.open() as file:
        paper = {(r["example"], int(r["n"]), r["measure"]): r for r in csv.DictReader(file)}
    for column, measure in enumerate(MEASURES):
        form, rows = ".3f" if column else ".1f", []
        for (example, n), ours in scores.items():
            theirs = paper[example, n, measure]
            cells = [
                f"{value:{form}}" + (f" ({float(theirs[name]):{form}})" if name in theirs else "")
                for name, value in zip(solvers, ours[:, column], strict=True)
            ]
            rows.append([example, str(n), str(trials[n]), *cells])
        header = ["example", "n", "trials", *solvers]
        print_table(f"{measure}, with the paper's figure in brackets", header, rows)
