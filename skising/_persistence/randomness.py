"""NumPy's random generators, stored by their state."""

from typing import Any

import numpy as np

_BIT_GENERATORS: dict[str, Any] = {
    "MT19937": np.random.MT19937,
    "PCG64": np.random.PCG64,
    "PCG64DXSM": np.random.PCG64DXSM,
    "Philox": np.random.Philox,
    "SFC64": np.random.SFC64,
}


def describe(rng: np.random.Generator | np.random.RandomState) -> dict[str, Any]:
    if isinstance(rng, np.random.Generator):
        return {"class": "Generator", "state": rng.bit_generator.state}
    return {"class": "RandomState", "state": rng.get_state(legacy=False)}


def rebuild(description: dict[str, Any]) -> np.random.Generator | np.random.RandomState:
    state = description["state"]
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"the bit generator must be one of {', '.join(_BIT_GENERATORS)}.")
    _check_position(state)
    bits = _BIT_GENERATORS[state["bit_generator"]]()
    if description["class"] == "Generator":
        bits.state = state
        return np.random.Generator(bits)
    if description["class"] != "RandomState":
        raise ValueError("the class must be Generator or RandomState.")
    legacy = np.random.RandomState(bits)
    legacy.set_state(state)
    return legacy


def _check_position(state: dict[str, Any]) -> None:
    """NumPy indexes a buffer with this position, unchecked."""
    name = state["bit_generator"]
    if (name == "MT19937" and state["state"]["pos"] not in range(625)) or (
        name == "Philox" and state["buffer_pos"] not in range(5)
    ):
        raise ValueError("the generator's position is outside its buffer.")
