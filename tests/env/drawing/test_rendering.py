import tracemalloc
from dataclasses import replace

import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from PIL import Image

import altruistic_env as ae
from altruistic_env.baselines import record, write_video


@pytest.mark.parametrize("own_drawing", [True, False])
@pytest.mark.parametrize("name", ae.scenario_names())
def test_frames_are_drawn_and_change_without_a_display(name, own_drawing):
    pygame.quit()
    scenario = ae.make_scenario(name)
    env = ae.SafetyShield(
        ae.parallel_env(scenario if own_drawing else replace(scenario, draw=None), render_mode="rgb_array")
    )
    env.reset(seed=0)
    first = env.render()
    for _ in range(30):
        env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})
    scene = slice(50, -40)
    assert first.shape == (480, 960, 3) and first.dtype == np.uint8 and first[scene].std() > 5
    assert (env.render()[scene] != first[scene]).any()
    assert not pygame.display.get_init()


def test_human_mode_says_when_there_is_no_screen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    env = ae.parallel_env("escort", render_mode="human")
    with pytest.warns(UserWarning, match="no screen"):
        env.reset(seed=0)
    assert pygame.surfarray.array3d(pygame.display.get_surface()).std() > 5
    env.close()
    assert not pygame.display.get_init()


def test_a_side_by_side_video_streams_to_its_file(tmp_path):
    rollouts = [record("escort", "nominal", shield, max_cycles=100) for shield in (None, {})]
    tracemalloc.start()
    write_video(rollouts, tmp_path / "both.mp4")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    reader = imageio_ffmpeg.read_frames(str(tmp_path / "both.mp4"))
    assert next(reader)["size"] == (1920, 480)
    sizes = [len(frame) for frame in reader]
    assert len(sizes) > 50 and peak < sum(sizes) / 5


def test_rollout_writes_a_gif(command):
    assert command("rollout", "escort", "--max-cycles", 20, "--video", "deep/out.gif")[0] == 0
    with Image.open("deep/out.gif") as gif:
        assert gif.n_frames >= 10


def test_a_drawing_that_fails_leaves_the_old_video(tmp_path):
    def draw(canvas, frame):
        if frame.times[-1] > 0.1:
            raise ZeroDivisionError

    (tmp_path / "old.mp4").write_text("old")
    with pytest.raises(ZeroDivisionError):
        write_video(
            record("escort", "idle"), tmp_path / "old.mp4", replace(ae.make_scenario("escort"), draw=draw)
        )
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.mp4", "old")]
