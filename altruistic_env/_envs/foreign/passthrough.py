"""Adding the shield's part to an environment's infos and rewards, and leaving the rest as it came."""

from collections.abc import Mapping

from ...filters._model import listing, warn

Info = dict[str, object]
_PREFIX = "shield_"


class InfoKeys:
    """Names the shield's entries. The environment's own keys keep their values."""

    def __init__(self) -> None:
        self._clashes: set[str] = set()

    def named(self, theirs: Mapping[str, object], ours: Mapping[str, object]) -> Info:
        """The shield's entries, under keys that the environment's info does not use.

        A key that has clashed once is in every later info with its prefix, so users can rely on it.
        """
        if new := sorted((ours.keys() & theirs.keys()) - self._clashes):
            self._clashes.update(new)
            warn(
                f"The environment's info has {listing(new)} already, so the shield's is "
                f"{listing(_free(key, theirs) for key in new)}."
            )
        prefixed = {_free(_PREFIX + key, theirs): ours[key] for key in ours if key in self._clashes}
        return {**{key: value for key, value in ours.items() if key not in theirs}, **prefixed}


def _free(key: str, theirs: Mapping[str, object]) -> str:
    return _free(_PREFIX + key, theirs) if key in theirs else key


def as_mapping(info: object) -> Mapping[str, object]:
    """An environment's info as a dict. One of another type goes under the key "env_info"."""
    return info if isinstance(info, Mapping) else {} if info is None else {"env_info": info}


def penalised(reward: object, penalty: float) -> object:
    """Every number in the reward, less the penalty."""
    if not penalty:
        return reward
    if isinstance(reward, Mapping):
        return {key: penalised(value, penalty) for key, value in reward.items()}
    if isinstance(reward, list | tuple):
        parts = [penalised(value, penalty) for value in reward]
        return getattr(reward, "_make", type(reward))(parts)
    return reward - penalty  # type: ignore[operator]
