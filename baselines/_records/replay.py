"""Drawing stored rollouts, in a window or into a video file."""

import errno
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ..._drawing import WIDTH, Screen, colors, frames_per_second
from ...filters._model import choice, model_of
from ...scenarios import Scenario
from .._files import PathLike, atomic
from .reopening import stored_scenario
from .rollouts import Rollout, guard_spans, packed_parameters
from .setup import stored_mode

Picture = NDArray[np.uint8]

_FPS = 25
_MOST_FRAMES = 250


def check_video_path(path: PathLike) -> str:
    return choice("video suffix", Path(path).suffix.lower(), (".gif", ".mp4"))


def write_video(
    rollouts: Rollout | Sequence[Rollout],
    path: PathLike,
    scenario: str | Scenario | None = None,
    *,
    progress: bool = False,
) -> None:
    """Draw one rollout, or several side by side, into a `.gif` or an `.mp4`.

    `scenario` is needed if the rollouts were recorded from a `Scenario` object, or from a file that has
    moved. Someone else's rollout runs a scenario's file only if you name that file here.
    """
    suffix = check_video_path(path)
    panels = [rollouts] if isinstance(rollouts, Rollout) else list(rollouts)
    scenarios = [scenario_of(each, scenario) for each in panels]
    screens = [Screen(each, "rgb_array") for each in scenarios]
    steps = max(len(each.status) for each in panels)
    stride = max(round(frames_per_second(scenarios[0]) / _FPS), -(-steps // _MOST_FRAMES), 1)
    # The last picture stays for a moment.
    shown = [*_telling_steps(panels, steps, stride), *[steps] * (_FPS // 2)]
    streams = [_pictures(screen, each, shown) for screen, each in zip(screens, panels, strict=True)]
    frames = map(_side_by_side, zip(*streams, strict=True))
    bar = tqdm(frames, "Drawing", len(shown), leave=False, unit="frame", disable=not progress)
    with atomic(path) as temporary:
        if suffix == ".mp4":
            _encode(
                bar,
                temporary,
                ["-c:v", "libx264", "-preset", "veryfast", "-crf", "20", "-pix_fmt", "yuv420p"],
            )
        else:
            _encode_gif(bar, temporary)


def _telling_steps(rollouts: Sequence[Rollout], steps: int, stride: int) -> list[int]:
    """Every `stride`th step, and in between the first of each takeover that those would skip."""
    spans = (
        span for each in rollouts for state in ("took_over", "unguarded") for span in guard_spans(each, state)
    )
    skipped = {first + 1 for first, last in spans if first // stride == last // stride}
    return sorted({*range(0, steps, stride), *skipped})


def show(rollout: Rollout, scenario: str | Scenario | None = None) -> None:
    """Play a rollout in a window."""
    screen = Screen(scenario_of(rollout, scenario), "human")
    for _ in _follow(screen, rollout):
        if screen.dismissed:
            break
    screen.close()


def scenario_of(rollout: Rollout, given: str | Scenario | None) -> Scenario:
    scenario = stored_scenario(rollout.meta, given, rollout.source)
    system = scenario.system
    sizes = (
        system.state_dim,
        model_of(system).parameters.defaults.size,
        len(system.barrier_names),
        system.input_dim,
    )
    stored = tuple(
        a.shape[1] for a in (rollout.states, rollout.parameters, rollout.barriers, rollout.applied)
    )
    if sizes != stored or set(rollout.obstacles) != set(model_of(system).parameters.obstacle_names):
        raise ValueError(
            f"This rollout of {rollout.meta['name']!r} does not fit {system}. Name its own scenario."
        )
    return scenario


def _follow(screen: Screen, rollout: Rollout) -> Iterator[int]:
    parameters = packed_parameters(rollout, screen.system)
    screen.begin(rollout.states[0], next(parameters), rollout.barriers[0], stored_mode(rollout.meta))
    yield 0
    for k, status in enumerate(rollout.status, start=1):
        moment = rollout.states[k], next(parameters), rollout.barriers[k]
        actions = rollout.nominal[k - 1], rollout.applied[k - 1]
        screen.add(*moment, *actions, str(status) or None, str(rollout.guard[k - 1]) or None)
        yield k


def _pictures(screen: Screen, rollout: Rollout, shown: list[int]) -> Iterator[Picture]:
    steps, drawn, picture = _follow(screen, rollout), -1, None
    for wanted in shown:
        while drawn < min(wanted, len(rollout.status)):
            drawn, picture = next(steps), None
        picture = screen.render() if picture is None else picture
        assert picture is not None
        yield picture


def _side_by_side(pictures: Sequence[Picture]) -> Picture:
    joined = np.hstack(pictures)
    for edge in range(WIDTH, joined.shape[1], WIDTH):
        joined[:, edge - 1 : edge + 1] = colors.MUTED
    return joined


def _ffmpeg(*arguments: object) -> list[str]:
    return [imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-loglevel", "error", *map(str, arguments)]


def _encode(frames: Iterable[Picture], path: Path, codec: list[str]) -> None:
    """Stream frames to ffmpeg, one at a time."""
    remaining = iter(frames)
    frame = next(remaining)
    raw = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb24",
        "-s",
        f"{frame.shape[1]}x{frame.shape[0]}",
        "-r",
        _FPS,
        "-i",
        "-",
    ]
    _run(_ffmpeg(*raw, *codec, path.resolve()), chain([frame], remaining))


def _run(command: list[str], frames: Iterable[Picture] = ()) -> None:
    """Run ffmpeg with `frames` as its input. If it fails or quits early, the error has its own words."""
    is_whole = False
    # A file and not a pipe, which ffmpeg could fill while it is being written to.
    with tempfile.TemporaryFile() as log:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as process:
            assert process.stdin is not None
            with _unless_it_quit(), process.stdin as pipe:
                for frame in frames:
                    pipe.write(frame.tobytes())
                is_whole = True
        if process.returncode or not is_whole:
            log.seek(0)
            words = " ".join(log.read().decode(errors="replace").split())[-400:]
            raise OSError(
                f"ffmpeg could not write the video: {words or f'it quit with code {process.returncode}'}. "
                f"That is {command[0]}. Set IMAGEIO_FFMPEG_EXE to use another, which must have libx264."
            )


@contextmanager
def _unless_it_quit() -> Iterator[None]:
    """Ends the block quietly if a pipe's reader is gone. Windows reports that as an invalid argument."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise


def _encode_gif(frames: Iterable[Picture], path: Path) -> None:
    # A palette needs every frame. They wait in a lossless file, or ffmpeg would hold them all in memory.
    with tempfile.TemporaryDirectory() as folder:
        lossless, palette = Path(folder, "frames.mkv"), Path(folder, "palette.png")
        scale = f"scale={WIDTH}:-1:flags=area"
        _encode(frames, lossless, ["-vf", scale, "-c:v", "libx264rgb", "-preset", "ultrafast", "-qp", "0"])
        passes = [
            _ffmpeg("-i", lossless, "-vf", "palettegen=max_colors=96", "-update", 1, palette),
            _ffmpeg("-i", lossless, "-i", palette, "-lavfi", "paletteuse=dither=none", path.resolve()),
        ]
        for command in passes:
            _run(command)
