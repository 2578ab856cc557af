"""The modules beside a scenario's file, kept apart from other folders' and from the user's own."""

import builtins
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

# `sys.modules` and `sys.path` belong to the whole process.
_LOCK = threading.RLock()
_NEVER_HIDDEN = {*sys.stdlib_module_names, "__main__", "altruistic_env"}


class _PrivateModule(ModuleType):
    """No other process could import it by its name, so its pickle holds its content."""

    def __reduce__(self) -> tuple[Any, ...]:
        content = {key: value for key, value in vars(self).items() if key != "__builtins__"}
        return _PrivateModule, (self.__name__,), content


class Siblings:
    """They are in `sys.modules` only while `importable` lasts. Outside it, cloudpickle takes their code."""

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        self._private: dict[str, ModuleType] = {}
        self._open = False

    def builtins(self) -> dict[str, Any]:
        """For the scenario's file, whose functions may import long after it has run."""
        return {**vars(builtins), "__import__": self._import}

    @contextmanager
    def importable(self) -> Iterator[None]:
        with _LOCK:
            if self._open:
                yield
                return
            namesakes = {name for name in self._loaded_names() if self._must_hide(name)}
            hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in namesakes}
            before = set(sys.modules)
            sys.modules.update({name: each for name, each in self._private.items() if name not in before})
            # As when Python runs a script.
            sys.path.insert(0, self._folder)
            self._open = True
            try:
                yield
            finally:
                self._open = False
                sys.path.remove(self._folder)
                self._withdraw(sys.modules.keys() - before, namesakes)
                sys.modules.update(hidden)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or self._beside(_top(name)) is None:
            return builtins.__import__(name, globals, locals, fromlist, level)
        with self.importable():
            module = builtins.__import__(name, globals, locals, fromlist, level)
            if self._is_ours(name) and _is_on_the_users_path(sys.modules[name], self._folder):
                _send_by_value(sys.modules[name])
            return module

    def _beside(self, name: str) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self._folder])

    def _loaded_names(self) -> set[str]:
        return {entry.name.removesuffix(".py") for entry in Path(self._folder).iterdir()} & sys.modules.keys()

    def _is_ours(self, name: str) -> bool:
        """Whether the module that is loaded under this top-level name came from this folder."""
        return name not in _NEVER_HIDDEN and Path(self._folder) in _homes(sys.modules.get(name))

    def _must_hide(self, name: str) -> bool:
        homes, beside = _homes(sys.modules[name]), self._beside(name)
        # A second copy of a library would break the first.
        installed = any(home.name in ("site-packages", "dist-packages") for home in homes)
        if name in _NEVER_HIDDEN or installed or beside is None or self._is_ours(name):
            return False
        # A folder with no __init__.py gives way to any real module, as in Python.
        return beside.has_location or getattr(sys.modules[name], "__file__", None) is None

    def _withdraw(self, new: set[str], namesakes: set[str]) -> None:
        ours = {name for name in new if "." not in name and self._is_ours(name)}
        # What the user's own `import` would find too stays, or there would be two of it.
        shared = {name for name in ours - namesakes if _is_on_the_users_path(sys.modules[name])}
        for name in shared:
            _send_by_value(sys.modules[name])
        private = (ours - shared) | namesakes
        for name in new:
            if _top(name) in private:
                module = self._private[name] = sys.modules.pop(name)
                if type(module) is ModuleType:
                    module.__class__ = _PrivateModule


def _top(name: str) -> str:
    return name.partition(".")[0]


def _homes(module: ModuleType | None) -> list[Path]:
    """The folders from which a top-level module or package was imported."""
    content = getattr(module, "__dict__", {})
    places = content.get("__path__") or [content.get("__file__")]
    return [Path(place).parent.resolve() for place in places if place]


def _is_on_the_users_path(module: ModuleType, added: str | None = None) -> bool:
    found = PathFinder.find_spec(module.__name__, sys.path[1:] if sys.path[:1] == [added] else sys.path)
    places = [] if found is None else found.submodule_search_locations or [found.origin or ""]
    return any(Path(place).parent.resolve() in _homes(module) for place in places if place)


def _send_by_value(module: ModuleType) -> None:
    # A package may be a whole library, which workers should have installed.
    if not hasattr(module, "__path__"):
        cloudpickle.register_pickle_by_value(module)
