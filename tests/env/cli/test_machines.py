"""Commands on machines that differ: another ffmpeg, another shell, another Python."""

import sys
from pathlib import Path

import pytest

from altruistic_env._cli.options import command_line
from altruistic_env.baselines._files import check_keys
from altruistic_env.baselines._studies.changes import flags


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize(("code", "video"), [(1, "out.mp4"), (0, "out.mp4"), (1, "out.gif")])
def test_an_ffmpeg_that_quits_is_an_error_in_its_own_words(command, monkeypatch, code, video):
    (stand_in := Path("ffmpeg").absolute()).write_text(f"#!/bin/sh\necho No such encoder >&2\nexit {code}\n")
    stand_in.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(stand_in))
    status, _, err = command("rollout", "paper_two_sided", "--max-cycles", 2, "--video", video)
    assert status == 2 and "error: ffmpeg could not write the video: No such encoder" in err
    assert list(Path().iterdir()) == [Path("ffmpeg")]


def test_advice_is_quoted_for_the_systems_shell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert flags({"alpha": [1, 2], "margin": 0.1}) == "--option 'alpha=[1, 2]' --option margin=0.1"
    monkeypatch.setattr(sys, "platform", "win32")
    assert flags({"alpha": {"a": 2}, "margin": 0.1}) == """--option "alpha={'a': 2}" --option margin=0.1"""
    words = r"C:\runs\a", "a&b", "my runs\\", 'say "so"', ""
    assert command_line(*words) == r'altruistic-env C:\runs\a "a&b" "my runs\\" "say ""so""" ""'


def test_a_damaged_key_names_its_types_on_every_python():
    with pytest.raises(ValueError, match=r"must be int \| float, not 'x'"):
        check_keys({"seconds": "x"}, {"seconds": int | float}, "run.json")
