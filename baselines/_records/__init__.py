"""What is stored and shown again: setups, runs, rollouts, summaries, plots and videos."""

from . import runs
from .plots import CURVES, check_figure_path, new_figure, plot_learning, plot_rollout, save_figure
from .reopening import implied_shield, over, reopened, stored_scenario, stored_shield
from .replay import check_video_path, scenario_of, show, write_video
from .rollouts import (
    Rollout,
    guard_spans,
    load_rollout,
    packed_parameters,
    record,
    record_policy,
    record_setup,
)
from .setup import (
    Setup,
    make_setup,
    plant_words,
    setup_and_keywords,
    stored_mode,
    tell_of_a_new_guard,
    versions,
)
from .stored import RunResult, RunTests, StoredSetup
from .summary import Summary, summarise
from .trust import NeedsScenarioError, sign

__all__ = [
    "CURVES",
    "NeedsScenarioError",
    "Rollout",
    "RunResult",
    "RunTests",
    "Setup",
    "StoredSetup",
    "Summary",
    "check_figure_path",
    "check_video_path",
    "guard_spans",
    "implied_shield",
    "load_rollout",
    "make_setup",
    "new_figure",
    "over",
    "packed_parameters",
    "plant_words",
    "plot_learning",
    "plot_rollout",
    "record",
    "record_policy",
    "record_setup",
    "reopened",
    "runs",
    "save_figure",
    "scenario_of",
    "setup_and_keywords",
    "show",
    "sign",
    "stored_mode",
    "stored_scenario",
    "stored_shield",
    "summarise",
    "tell_of_a_new_guard",
    "versions",
    "write_video",
]
