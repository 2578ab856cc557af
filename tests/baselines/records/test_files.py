"""Files and folders: names that stay text, a full disk, and new folders for commands that run together."""

import csv
import errno
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from altruistic_env.baselines._files import read_numeric_csv, write_csv
from altruistic_env.baselines._folders import given_or_new
from altruistic_env.baselines._records import runs


def test_a_name_stays_text_in_a_csv_and_is_read_back(tmp_path):
    names = ["=SUM(A1)", "+1", "-x", "@a", "'=b", "a;=1+1", "it's", "a-b"]
    write_csv(path := tmp_path / "a.csv", names, [[-1.5] * len(names)])
    columns = read_numeric_csv(path)
    assert list(columns) == names and all(column == [-1.5] for column in columns.values())
    write_csv(path, ["agent"], [[name] for name in (*names, " =c", "\t=d")])
    cells = [row[0] for row in csv.reader(path.read_text().splitlines())][1:]
    assert cells == ["'=SUM(A1)", "'+1", "'-x", "'@a", "''=b", "a;'=1+1", "it's", "a-b", "' =c", "\t'=d"]


def test_a_full_disk_names_the_users_file_and_leaves_the_old_one(command, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("mine.npz").write_text("old")
    monkeypatch.setattr("numpy.savez_compressed", full)
    code, _, err = command("rollout", "escort", "--max-cycles", 1, "--save", "mine.npz")
    assert code == 2 and "Could not write mine.npz: No space left" in err
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OSError, match="Could not write copy: No space left"):
        runs.store(Path("copy"), {"model.zip": b""})
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"mine.npz": "old"}


@pytest.mark.parametrize("suffix", ["", ".npz"])
def test_commands_that_start_together_get_a_new_place_each_and_leave_no_empty_one(command, suffix):
    with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
        first = stack.enter_context(given_or_new(None, "a", suffix))
        others = pool.map(lambda _: stack.enter_context(given_or_new(None, "a", suffix)), range(16))
        assert first == Path(f"runs/a{suffix}") and len({first, *others}) == 17
    assert not list(Path().iterdir())
