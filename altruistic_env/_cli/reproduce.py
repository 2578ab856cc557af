"""Write the paper's figures and a convergence plot, each with its data as CSV."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from tqdm import tqdm

from ..baselines._folders import given_or_new
from ..baselines._studies import RUNS, write_convergence, write_paper_figures
from ..filters._filter import SOLVERS
from ..filters._model import listing

_FIGURES = (*RUNS, "figure_3b", "convergence")
_FILES = (*(name + suffix for name in _FIGURES for suffix in (".png", ".csv")), "messages.csv")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier figures in that folder")
    parser.add_argument("--solver", choices=SOLVERS, default="distributed", help="default: %(default)s")


def run(args: Namespace) -> None:
    with given_or_new(args.out, "paper") as folder:
        _reproduce(args, folder)


def _reproduce(args: Namespace, folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file. Give --out a folder.")
    if not args.overwrite and (taken := [name for name in _FILES if os.path.lexists(folder / name)]):
        raise FileExistsError(
            f"{folder} already holds {listing(taken, 3)}. Choose another folder, or add --overwrite."
        )
    with tqdm(total=len(RUNS) + 2, desc="Reproducing", unit="figure", leave=False) as bar:
        write_paper_figures(folder, {"solver": args.solver}, bar.update)
        write_convergence(folder)
    print(f"Figures 1, 2a, 2b, 3a and 3b, the convergence plot and their CSV files are in {folder}.")
