"""What goes into a stored file comes back as it was, and damage is named."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from altruistic_env._core import merged_options
from altruistic_env.baselines import Rollout, load_policy, load_rollout, record
from altruistic_env.baselines._files import read_numeric_csv
from altruistic_env.baselines._folders import given_or_new
from altruistic_env.baselines._records import make_setup, runs, scenario_of
from altruistic_env.baselines._records.values import decode, encode

STORED = Path(__file__).parents[2] / "stored"
SOURCE = """
import altruistic_env as ae
def team(limits, **others):
    others.get("emptied", []).clear()
    most = [limits.get(k, 1) for k in range(2)]
    agents = [ae.Agent(f"a{k}", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, most[k])) for k in (0, 1)]
    return ae.Scenario(ae.System(agents), [0, 0])
"""
KEYS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["__type__", "not_stored", "0"]),
    lambda keys: st.tuples(keys, keys),
    max_leaves=3,
)
ARRAYS = arrays(
    st.sampled_from(["bool", "int8", "float32"]), array_shapes(min_dims=0, min_side=0, max_side=2)
)
OTHERS = st.sampled_from([range(1, 9, 2), 1 - 2j, Path("a/b"), np.float32(0.1), {3}, frozenset({"a"})])
VALUES = st.recursive(
    KEYS | ARRAYS | OTHERS | st.text(),
    lambda values: (
        st.lists(values, max_size=3) | st.tuples(values) | st.dictionaries(KEYS, values, max_size=3)
    ),
    max_leaves=8,
)


@given(VALUES.filter(lambda value: "nan" not in repr(value)))
def test_plain_data_comes_back_with_its_types(value):
    assert repr(decode(json.loads(json.dumps(encode(value))))) == repr(value)


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "team.py").write_text(SOURCE)
    return f"{tmp_path}/team.py:team"


def test_a_scenario_is_rebuilt_from_the_arguments_that_it_got(spec, tmp_path):
    arguments = {"limits": {0: 5}, "pair": (1, 2), "word": "not_stored", "emptied": [1]}
    record(spec, "idle", max_cycles=1, **arguments).save(tmp_path / "episode.npz")
    rollout = load_rollout(tmp_path / "episode.npz")
    assert rollout.meta["arguments"] == {**arguments, "emptied": [1]}
    assert scenario_of(rollout, None).system.input_bounds[1].tolist() == [5, 1]


def test_an_argument_that_was_an_object_is_not_guessed(command, spec):
    runs.write_settings(
        "run", "run", make_setup(spec, None, 1, 0.0, {"limits": {0: 5}, "rule": len}).stored()
    )
    code, _, err = command("rollout", "run", "--policy", "idle")
    assert code == 2 and "<len, not stored>" in err
    flags = "--policy idle --arg rule=none --arg limits.0=3 --save episode.npz"
    assert command("rollout", "run", *flags.split())[0] == 0
    assert load_rollout("episode.npz").meta["input_bounds"][1] == [3, 1]


@pytest.fixture
def settings(command):
    """A copy of the run of format 1, in the folder `run`."""
    return shutil.copytree(STORED / "run_v1", Path("run"), copy_function=shutil.copyfile) / "settings.json"


def edit(path, **changes):
    path.write_text(json.dumps({**json.loads(path.read_text()), **changes}))


def test_keys_that_format_1_turned_into_text_get_a_warning(command, settings, spec):
    edit(settings, scenario=spec, arguments={"limits": {"0": 5}}, shield=None, max_cycles=1)
    assert "stored every key as text" in command("rollout", "run", "--policy", "idle")[2]
    assert "warning" not in command("rollout", "run", "--policy", "idle", "--arg", "limits={0: 5}")[2]


def test_a_run_of_format_1_keeps_the_gains_that_it_was_trained_with(command, settings):
    edit(settings, scenario="formation-v0", shield={"mode": "independent", "beta": {"agent_1": 3}})
    flags = "--policy idle --max-cycles 1 --arg num_agents=2 --save episode.npz"
    assert command("rollout", "run", *flags.split())[0] == 0
    rollout = load_rollout("episode.npz")
    options = merged_options(scenario_of(rollout, None), rollout.meta["shield"])
    assert options["alpha"] == 0.5 and options["beta"] == {"agent_0": 4.0, "agent_1": 3}


@pytest.mark.parametrize(("own", "alpha"), [({}, 0.5), ({"alpha": 3.0}, 3.0)])
def test_so_does_one_whose_file_starts_from_a_built_in_scenario(command, settings, tmp_path, own, alpha):
    (tmp_path / "mine.py").write_text(
        "import altruistic_env as ae, dataclasses\n"
        "base = ae.make_scenario('formation', num_agents=2)\n"
        f"team = dataclasses.replace(base, shield=dict(base.shield, **{own}))"
    )
    edit(settings, scenario=f"{tmp_path}/mine.py:team", shield={"mode": "independent"}, max_cycles=1)
    code, _, err = command("rollout", "run", "--policy", "idle", "--save", "episode.npz")
    rollout = load_rollout("episode.npz")
    assert code == 0 and ("trained with: alpha=0.5" in err) == (alpha == 0.5)
    assert merged_options(scenario_of(rollout, None), rollout.meta["shield"])["alpha"] == alpha


def test_settings_differ_by_types_only_where_the_format_kept_them(spec, tmp_path):
    wanted = make_setup(spec, {}, None, {"a0": np.float64(0.1)}, {"limits": {0: 5}, "rule": len}).stored()
    runs.write_settings(tmp_path, "comparison", wanted)
    stored = runs.read_settings(tmp_path, "comparison")
    assert runs.first_difference(stored, {**wanted, "signature": "other", "noise": {"a0": 0.1}}) is None
    as_text = {**stored, "arguments": {**stored["arguments"], "limits": {"0": 5}}}
    assert runs.first_difference(as_text, wanted) == "arguments"
    assert runs.first_difference({**as_text, "migrated_from": 1}, wanted) is None


@pytest.mark.parametrize("key", ["scenario", "name", "arguments", "shield", "max_cycles", "noise"])
def test_a_missing_or_mistyped_setting_is_named(command, settings, key):
    whole = json.loads(settings.read_text())
    for content in ({**whole, key: [1]}, {name: each for name, each in whole.items() if name != key}):
        settings.write_text(json.dumps(content))
        code, _, err = command("evaluate", "run")
        assert code == 2 and "settings.json is damaged" in err and repr(key) in err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"arguments": {}', '"arguments": {"scenario": "x"}', "cannot be the name"),
        ('"arguments": {}', '"arguments": {"a": {"__type__": "os.mkdir", "value": "x"}}', "no stored value"),
        ('"arguments": {}', '"arguments": {"a": {"__type__": "numpy", "value": ["O", [], 1]}}', "no stored"),
        ('"noise": 0.0', '"noise": 0.1, "noise": 0.0', "twice"),
        ('"format_version": 1', '"format_version": "1"', "format_version"),
        ('"mode"', '"mood"', "shield.mode"),
    ],
)
def test_other_faults_in_settings_are_named(command, settings, old, new, message):
    settings.write_text(settings.read_text().replace(old, new))
    code, _, err = command("evaluate", "run")
    assert code == 2 and message in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("name", "load"), [("rollout_v1.npz", load_rollout), ("run_v1/policy.npz", load_policy)]
)
def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path, name, load):
    def content(path):
        return repr({**vars(load(path)), "source": None})

    whole, refused = (STORED / name).read_bytes(), 0
    places = [*range(0, 200, 3), *range(len(whole) - 600, len(whole), 3)]
    with np.printoptions(threshold=20):
        expected = content(STORED / name)
        for place in places:
            (tmp_path / "file.npz").write_bytes(
                whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :]
            )
            try:
                assert content(tmp_path / "file.npz") == expected
            except ValueError as error:
                assert "damaged" in str(error)
                refused += 1
    assert refused > len(places) / 3


@pytest.mark.parametrize(
    ("name", "key", "change"),
    [
        ("rollout_v1.npz", "states", lambda array: array[:-1]),
        ("rollout_v1.npz", "applied", lambda array: array.astype(str)),
        ("rollout_v1.npz", "status", lambda array: np.full(12, "fine")),
        ("rollout_v1.npz", "meta", lambda text: str(text).replace('"episode"', '"other"')),
        ("rollout_v1.npz", "meta", lambda text: str(text).replace('["payload"]', '["nobody"]')),
        ("rollout_v1.npz", "meta", lambda text: str(text).replace('version": 1', 'version": 2')),
        ("run_v1/policy.npz", "bias_1", lambda array: array[:1]),
        ("run_v1/policy.npz", "weights_0", lambda array: array * np.nan),
        ("run_v1/policy.npz", "meta", lambda text: str(text).replace("action_repeat", "repeat")),
    ],
)
def test_parts_that_do_not_fit_are_refused(tmp_path, name, key, change):
    with np.load(STORED / name) as file:
        np.savez(tmp_path / "file.npz", **{**file, key: change(file[key])})
    with pytest.raises(ValueError, match="is damaged: "):
        (load_policy if "policy" in name else load_rollout)(tmp_path / "file.npz")


def test_a_rollout_put_together_as_in_the_first_release_is_saved_whole(tmp_path):
    with np.load(STORED / "rollout_v1.npz") as file:
        rollout = Rollout(**{**file, "meta": json.loads(str(file["meta"]))})
    rollout.save(tmp_path / "again.npz")
    again = load_rollout(tmp_path / "again.npz")
    assert (again.states == rollout.states).all() and again.guard.tolist() == ["off"] * 12


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metrics_saved_by_a_spreadsheet_are_read_or_the_line_is_named(tmp_path, encoding):
    path = tmp_path / "metrics.csv"
    path.write_text("steps; success\r\n1;0.5\r\n2;\r\n;\r\n", encoding=encoding)
    np.testing.assert_equal(read_numeric_csv(path), {"steps": [1, 2], "success": [0.5, np.nan]})
    path.write_text("note,steps\nfine,1\n", encoding=encoding)
    assert read_numeric_csv(path, ["steps"]) == {"steps": [1]}
    with pytest.raises(ValueError, match="lacks 'success'"):
        read_numeric_csv(path, ["steps", "success"])
    path.write_text("steps;success\n1;0,5\n", encoding=encoding)
    with pytest.raises(ValueError, match=r"line 2 .*'0,5'"):
        read_numeric_csv(path)


def test_a_scenarios_name_cannot_lead_out_of_the_runs_folder(command):
    with given_or_new(None, "../a/b: $c", ".npz") as path:
        assert path == Path("runs/_a_b___c.npz")
