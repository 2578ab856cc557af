"""Write the paper's figures and a convergence plot, each with its data as CSV."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tqdm import tqdm

from ..baselines._records import runs
from ..baselines._studies import RUNS, write_convergence, write_paper_figures
from ..filters._filter import SOLVERS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--solver", choices=SOLVERS, default="distributed", help="default: %(default)s")


def run(args: Namespace) -> None:
    folder = args.out or runs.free_path("paper")
    with tqdm(total=len(RUNS) + 2, desc="Reproducing", unit="figure", leave=False) as bar:
        write_paper_figures(folder, {"solver": args.solver}, bar.update)
        write_convergence(folder)
    print(f"Figures 1, 2a, 2b, 3a and 3b, the convergence plot and their CSV files are in {folder}.")
