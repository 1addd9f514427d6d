"""Compares today's answers with recorded ones. Only keys and columns may be added."""

import math

ABSENT = "<absent>"


def differences(recorded, today, path=()):
    """Yield the path, the recorded value and today's value wherever they differ."""
    if path[-1:] == ("column order",) and isinstance(today, list):
        today = [name for name in today if name in recorded]
    if type(recorded) is not type(today):
        yield path, recorded, today
    elif isinstance(recorded, dict):
        for key, part in recorded.items():
            yield from differences(part, today.get(key, ABSENT), (*path, key))
    elif isinstance(recorded, list) and len(recorded) == len(today):
        for place, (old, new) in enumerate(zip(recorded, today, strict=True)):
            yield from differences(old, new, (*path, place))
    elif isinstance(recorded, float):
        # Answers are kept to ten digits, and the last may round the other way on another machine.
        if not math.isclose(recorded, today, rel_tol=2e-9, abs_tol=1e-15):
            yield path, recorded, today
    elif recorded != today:
        yield path, recorded, today


def place_of(step, path):
    return " > ".join(map(str, (step, *path)))
