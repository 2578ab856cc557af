import json
from pathlib import Path

import pytest

import altruistic_env as ae
from altruistic_env._cli import reproduce
from altruistic_env.baselines import load_rollout, record
from altruistic_env.baselines._records import make_setup, over, runs


def test_list(command):
    assert all(name in command("list")[1] for name in ae.scenario_names())
    assert "num_agents" in command("list", "formation")[1]
    assert command("list", "escort-v0") == command("list", "escort")


def test_reproduce_replaces_figures_only_when_asked(command, monkeypatch):
    for name in ("write_paper_figures", "write_convergence"):
        monkeypatch.setattr(reproduce, name, lambda folder, *_: (folder / "figure_3b.csv").write_text("new"))
    Path("figure_3b.csv").write_text("mine")
    code, _, err = command("reproduce", "--out", ".")
    assert code == 2 and "--overwrite" in err and Path("figure_3b.csv").read_text() == "mine"
    assert command("reproduce", "--out", ".", "--overwrite")[0] == 0
    assert Path("figure_3b.csv").read_text() == "new"


@pytest.mark.parametrize(
    ("stored", "others"),
    [({"payload": 30}, {"payload": 30}), (7, {f"agent_{k}": 7 for k in (1, 2, 3)} | {"payload": 7})],
)
def test_a_flag_for_one_name_keeps_a_runs_values_for_the_others(command, stored, others):
    shield = {"mode": "altruistic", "eta": stored, "margin": {"payload/disc[1]": 0.2}}
    runs.write_settings("run", "run", make_setup("escort", shield, 1, 0.0, {}).stored())
    flags = "--policy idle --eta agent_0=2 --option margin.*/disc=0.1 --save a.npz"
    assert command("rollout", "run", *flags.split())[0] == 0
    shield = load_rollout("a.npz").meta["shield"]
    assert shield["eta"] == {**others, "agent_0": 2}
    assert shield["margin"] == {"payload/disc[1]": 0.2, "*/disc": 0.1}


def test_input_weights_come_from_flags_and_from_a_stored_run(command):
    def applied(target, *flags):
        words = "rollout", target, "--policy", "greedy", "--max-cycles", 60, "--save", "a.npz"
        assert command(*words, *flags)[0] == 0
        return load_rollout("a.npz").applied

    weights = {"agent_0": [1, 9], "agent_1": 4}
    expected = record("escort", "greedy", {"input_weights": weights}, max_cycles=60).applied
    flags = "--option input_weights.agent_0=1,9 --option input_weights.agent_1=4"
    assert (applied("escort", *flags.split()) == expected).all()
    runs.write_settings("run", "run", make_setup("escort", {"input_weights": weights}, 1, 0.0, {}).stored())
    assert (applied("run") == expected).all()
    assert (applied("run", "--option", "input_weights=bounds") != expected).any()


def test_a_weight_for_one_agent_leaves_the_others_relative_to_their_bounds():
    agents = [ae.Agent(f"a{k}", 1, input_matrix=lambda x: [[1]], input_bounds=(-k, k)) for k in (1, 2)]
    scenario = ae.Scenario(ae.System(agents), [0, 0])
    merged = over(scenario, {"input_weights": "bounds"}, {"input_weights": {"a1": 3}})
    assert merged == {"input_weights": {"a1": 3, "a2": [0.25]}}


def test_flags_reach_the_scenario_and_the_shield(command):
    flags = (
        "--arg num_agents=4 --arg graph=line --shield altruistic --eta agent_1=30 --option alpha.agent_0=3"
    )
    assert (
        command("rollout", "formation", *flags.split(), "--option", "fallback=false", "--save", "a.npz")[0]
        == 0
    )
    meta = load_rollout("a.npz").meta
    assert meta["arguments"] == {"num_agents": 4, "graph": "line"} and len(meta["state_sizes"]) == 4
    assert meta["shield"] == {
        "mode": "altruistic",
        "eta": {"agent_1": 30},
        "alpha": {"agent_0": 3},
        "fallback": False,
    }


def test_evaluate_with_and_without_the_shield(command):
    on, off = (
        json.loads(command("evaluate", "escort", "--policy", "nominal", "--episodes", 9, "--json", *flags)[1])
        for flags in ([], ["--shield", "none"])
    )
    assert (
        on["episodes"] == 9
        and on["violations"] == 0 < off["violations"]
        and off["corrected"] == 0 < on["corrected"]
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rollout escrot", "Did you mean 'escort'"),
        ("rollout escort --video out.avi", "'.gif', '.mp4'"),
        ("rollout escort --policy greddy", "Did you mean 'greedy'"),
        ("rollout escort --eta 30", "--shield altruistic"),
        ("rollout escort --option margin", "KEY=VALUE"),
        ("rollout escort --shield none --option margin=1", "need a shield"),
        ("rollout epidemic --policy trained", "only for 'escort'"),
        ("rollout missing.npz", "no rollout file"),
        ("rollout old.npz --seed 1", "replayed as it was"),
        ("rollout old.npz --no-guard", "Leave out '--no-guard'"),
        ("rollout escort --guard --no-guard", "not both"),
        ("rollout escort --option input_weights=bonds", "Did you mean 'bounds'"),
        ("rollout escort --option input_weights.payload=2", "actuated agent in input_weights"),
        ("rollout escort --arg scenario=x", "none can be called 'scenario'"),
        ("train escort --arg scenario=x", "none can be called 'scenario'"),
        ("rollout escort --option margin.payload/disk=1", "Did you mean 'payload/disc'"),
        ("rollout escort --option margin={[]:1}", "margin must be"),
        ("evaluate runs/missing", "not an altruistic-env run"),
        ("evaluate escort --episodes 0", "episodes must be"),
        ("train paper_two_sided", "no reward"),
        ("train escort --steps 0", "steps must be"),
        ("train escort --option alpha=-1", "alpha must be"),
        ("compare escort --option eta=3", "varies 'eta' itself"),
        ("compare escort --arg noise=1", "with its flag"),
        ("rollout escort --option max_rounds=99999999999999999999", "max_rounds must be"),
        ("compare escort --option alfa=3", "Did you mean 'alpha'"),
    ],
)
def test_bad_input_gets_one_clear_error_and_writes_nothing(command, words, message):
    code, _, err = command(*words.split())
    assert code == 2 and message in err and "Traceback" not in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("source", "encoding", "message"),
    [
        ("team = (", "utf-8", "not valid Python"),
        ("team = 1", "utf-16", "not valid Python in UTF-8"),
        ("team = 1", "utf-8-sig", "must be a Scenario"),
        ("def team(size): ...", "utf-8", "'size'"),
        ("def teams(): ...", "utf-8", "Did you mean 'teams'"),
    ],
)
def test_a_faulty_scenario_file_is_explained(command, source, encoding, message):
    Path("mine.py").write_text(source, encoding=encoding)
    code, _, err = command("rollout", "mine.py:team")
    assert code == 2 and message in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("flag", "advice"),
    [
        ("--plant gain=0,9", "gain=0.9"),
        ("--plant sensor=0,005", "sensor=0.005"),
        ("--option input_weights.agent_0=1,5", "input_weights.agent_0=1.5"),
        ("--arg num_obstacles=2,0", "num_obstacles=2.0"),
        ("--plant gain=0.8,1.2", None),
        ("--plant gain=[1,2]", None),
        ("--plant delay=0,2", None),
    ],
)
def test_a_decimal_comma_is_not_read_as_two_numbers_in_silence(command, flag, advice):
    code, _, err = command("rollout", "escort", "--max-cycles", 1, *flag.split())
    assert f"For one number write {advice}," in err if advice else code == 0 and "one number" not in err
