"""Follows an episode, and turns its latest moment into a picture or a window."""

import warnings
from collections import deque
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from ..filters import System
from ..filters._model import Array, model_of
from . import chrome
from .canvas import HEIGHT, WIDTH, Canvas, Sheet, import_pygame
from .default import DefaultDrawing
from .frame import Frame

if TYPE_CHECKING:
    from pygame.time import Clock

RENDER_MODES = ("human", "rgb_array")
_TRAIL_STEPS = 2_000


class Drawable(Protocol):
    """What the screen needs of a scenario."""

    @property
    def name(self) -> str: ...
    @property
    def system(self) -> System: ...
    @property
    def period(self) -> float: ...
    @property
    def max_cycles(self) -> int: ...
    @property
    def draw(self) -> Callable[[Canvas, Frame], None] | None: ...


def frames_per_second(scenario: Drawable) -> int:
    """Real time, where that is a watchable rate."""
    return int(np.clip(round(1 / scenario.period), 10, 50))


class Screen:
    def __init__(self, scenario: Drawable, render_mode: str) -> None:
        self.system = scenario.system
        self._scenario, self._live = scenario, render_mode == "human"
        index = {name: k for k, name in enumerate(scenario.system.agent_names)}
        owned = [(r, index[name]) for r, names in enumerate(scenario.system.barrier_owners) for name in names]
        self._barrier, self._owner = np.array(owned, dtype=np.intp).reshape(-1, 2).T
        self._history: deque[Array] = deque(maxlen=_TRAIL_STEPS)
        self._canvas: Sheet | None = None
        self._default: DefaultDrawing | None = None
        self._clock: Clock | None = None
        self.dismissed = False

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_canvas": None, "_default": None, "_clock": None}

    def begin(self, x: Array, p: Array, barriers: Array, mode: str | None) -> None:
        self._history.clear()
        self._mode, self._steps, self._violations = mode, -1, 0
        idle = np.zeros(self._scenario.system.input_dim)
        self.add(x, p, barriers, idle, idle, None)

    def add(
        self,
        x: Array,
        p: Array,
        barriers: Array,
        nominal: Array,
        applied: Array,
        status: str | None,
        guard: str | None = None,
    ) -> None:
        margins = np.full(len(self._scenario.system.agent_names), np.inf)
        np.minimum.at(margins, self._owner, barriers[self._barrier])
        self._history.append(np.concatenate([x, margins]))
        self._latest, self._status = (p.copy(), nominal.copy(), applied.copy()), status
        self._clearances = barriers[model_of(self.system).declared :].tolist()
        self._steps, self._guard = self._steps + 1, guard
        self._violations += bool(self._steps and margins.min() < 0)
        if self._live:
            self.render()

    def render(self) -> NDArray[np.uint8] | None:
        if not self._live:
            return self._picture()
        if not self.dismissed:
            self._show(self._picture())
        return None

    def close(self) -> None:
        if self._clock is not None:
            import_pygame().display.quit()
        self._canvas = self._clock = None

    def _picture(self) -> NDArray[np.uint8]:
        canvas = self._canvas = self._canvas or Sheet()
        frame = self._frame()
        canvas.clear()
        if self._scenario.draw is not None:
            self._scenario.draw(canvas, frame)
        else:
            self._default = self._default or DefaultDrawing(frame.system)
            self._default(canvas, frame)
        canvas.use_pixels()
        chrome.header(
            canvas,
            self._scenario.name,
            frame.times[-1],
            self._mode,
            self._status,
            self._guard,
            self._violations,
        )
        chrome.legend(canvas)
        return canvas.image()

    def _frame(self) -> Frame:
        scenario, system = self._scenario, self._scenario.system
        history, (p, nominal, applied) = np.array(self._history), self._latest
        trails = {name: history[:, where] for name, where in system.state_slices.items()}
        margins = dict(zip(system.agent_names, history[:, system.state_dim :].T, strict=True))
        return Frame(
            system=system,
            states={name: trail[-1] for name, trail in trails.items()},
            parameters=model_of(system).parameters.unpack(p),
            margins={name: float(trail[-1]) for name, trail in margins.items()},
            nominal={name: nominal[where] for name, where in system.input_slices.items()},
            applied={name: applied[where] for name, where in system.input_slices.items()},
            times=scenario.period
            * np.arange(self._steps + 1 - len(history), self._steps + 1, dtype=np.float64),
            trails=trails,
            margin_trails=margins,
            duration=scenario.period * scenario.max_cycles,
            clearances=dict(zip(system.radii, self._clearances, strict=True)),
        )

    def _show(self, picture: NDArray[np.uint8]) -> None:
        pygame = import_pygame()
        if self._clock is None or pygame.display.get_surface() is None:
            self._clock = self._open_window(pygame)
        pygame.display.get_surface().blit(pygame.image.frombuffer(picture, (WIDTH, HEIGHT), "RGB"), (0, 0))
        pygame.display.flip()
        self._clock.tick(frames_per_second(self._scenario))
        if any(event.type == pygame.QUIT for event in pygame.event.get()):
            self.dismissed = True
            self.close()

    def _open_window(self, pygame: ModuleType) -> "Clock":
        advice = "Use render_mode='rgb_array', or record a video with `altruistic-env rollout --video`."
        try:
            pygame.display.init()
            pygame.display.set_mode((WIDTH, HEIGHT))
        except pygame.error as error:
            raise RuntimeError(f"There is no screen to open a window on ({error}). {advice}") from None
        if pygame.display.get_driver() in ("offscreen", "dummy"):
            warnings.warn(f"There is no screen, so render_mode='human' shows nothing. {advice}", stacklevel=2)
        pygame.display.set_caption(f"altruistic-env: {self._scenario.name}")
        return pygame.time.Clock()
