"""What is stored and shown again: setups, runs, rollouts, summaries, plots and videos."""

from . import runs
from .plots import CURVES, check_figure_path, new_figure, plot_learning, plot_rollout, save_figure
from .replay import check_video_path, show, write_video
from .rollouts import Rollout, load_rollout, record, record_setup
from .setup import Setup, make_setup, require_stored, stored_mode, stored_scenario, versions
from .summary import Summary, summarise

__all__ = [
    "CURVES",
    "Rollout",
    "Setup",
    "Summary",
    "check_figure_path",
    "check_video_path",
    "load_rollout",
    "make_setup",
    "new_figure",
    "plot_learning",
    "plot_rollout",
    "record",
    "record_setup",
    "require_stored",
    "runs",
    "save_figure",
    "show",
    "stored_mode",
    "stored_scenario",
    "summarise",
    "versions",
    "write_video",
]
