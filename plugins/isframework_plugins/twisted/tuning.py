"""The constants of training."""

import attrs


@attrs.define
class Tuning:
    round: int = 10_000
    kicks: float = 0.7
    rate: float = 3e-3
    passes: float = 1.5
    last: int = 12
    least: int = 2
    tasks: int = 2
    events: float = 0.0
    surprise: float = 2.0
    window: float = 2.0
    time: float = 4.0
    cap: float = 40.0


TUNING = Tuning()
