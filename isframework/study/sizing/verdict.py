"""What the trials of a search show, and what they leave open, in words."""

import math

from isframework.base.budget import time_left
from isframework.report.sizing import shown
from isframework.schemes.results import Status
from isframework.study.sizing.search import Reading, Search


def verdict(search: Search, path: str, is_finished: bool) -> tuple[Status, list[str]]:
    """The status of a search over `path`, and its warnings."""
    words = _Words(search, path)
    if pair := search.reversal():
        return "unreliable", [
            f"The answer is not monotone in {path}: it does worse at {words.of(pair[1])} than at "
            f"{words.of(pair[0])}, against its trend. Other settings may meet the target, or miss "
            "it. Choose a range in which it is monotone with --between."
        ]
    if not is_finished:
        advice = " Raise --timeout." * (time_left() < math.inf)
        return "incomplete", [f"The search was cut short{words.so_far()}.{advice}"]
    status, notes = words.on_crossing() if search.sign else words.on_flat()
    if doubtful := [tick for tick in words.deciding() if not search.readings[tick].is_trusted]:
        reading = search.readings[doubtful[0]]
        why = reading.refusal or " ".join(reading.estimate.warnings if reading.estimate else ())
        return "unreliable", [
            f"The result rests on the trial at {words.of(doubtful[0])}, which is not reliable: "
            f"{why}",
            *notes,
        ]
    return status, notes


class _Words:
    def __init__(self, search: Search, path: str) -> None:
        self.search, self.path, self.readings = search, path, search.readings
        self.bottom = self.top = 0
        if search.sign:
            self.bottom, self.top = (search.sign * place for place in search.bracket())
        self.close = sorted(
            tick
            for tick, reading in self.readings.items()
            if reading.is_close
            and (not search.sign or (tick - self.bottom) * (tick - self.top) < 0)
        )

    def of(self, tick: int) -> str:
        return shown(self.search.grid.setting(tick))

    def deciding(self) -> list[int]:
        """The ticks that the result rests on."""
        if not self.search.sign:
            return list(self.readings)
        return [tick for tick in (self.top, self.bottom) if tick in self.readings]

    def so_far(self) -> str:
        known = [
            f"{self.of(tick)} {'meets' if self.readings[tick].meets else 'misses'} the target"
            for tick in (self.deciding() if self.search.sign else ())
            if self.readings[tick].is_trusted and not self.readings[tick].refusal
        ]
        return f", when it had found that {' and '.join(known)}" if known else ""

    def on_flat(self) -> tuple[Status, list[str]]:
        answered = sorted(tick for tick, each in self.readings.items() if not each.refusal)
        flat = (
            f"The answer does not change measurably with {self.path} from {self.of(answered[0])} "
            f"to {self.of(answered[-1])}"
        )
        if self.close:
            return "incomplete", [f"{flat}, and those settings can't be told apart."]
        if self.search.best is None:
            return "ok", [f"{flat}, and no setting there meets the target. Vary another number."]
        return "unreliable", [f"{flat}, and meets the target throughout. Vary another number."]

    def on_crossing(self) -> tuple[Status, list[str]]:
        search, below = self.search, self.readings.get(self.bottom)
        is_tight = abs(self.top - self.bottom) <= search.grid.gap
        if self.close and not is_tight:
            return "incomplete", [self._too_close()]
        if search.best is None:
            return self._none_meets()
        if not is_tight:
            return "incomplete", [f"The search did not settle{self.so_far()}."]
        if below is None:
            wider = " Widen --between to look further." * search.grid.is_given
            return "ok", [
                f"Even {self.of(self.top)}, the end of the range, meets the target.{wider}"
            ]
        if below.refusal and below.is_trusted:
            return "ok", [f"Any further is not a valid problem: {below.refusal}"]
        return "ok", []

    def _too_close(self) -> str:
        span = " to ".join(dict.fromkeys([self.of(self.close[0]), self.of(self.close[-1])]))
        error = min(self.readings[tick].error for tick in self.close)
        sure = self.of(self.top if self.search.best is not None else self.bottom)
        is_one = self.search.best is not None and len(self.close) == 1
        return (
            f"At {span} the answer is too close to the target for its error of {error:.2%}, so "
            + (f"{span} and {sure} " if is_one else "the settings there ")
            + "can't be told apart"
            + (f". {sure} is sure to meet the target" if self.search.best is not None else "")
            + ". To look closer, lower --rel-error or raise --max-seconds."
        )

    def _none_meets(self) -> tuple[Status, list[str]]:
        last: Reading = self.readings[self.bottom]
        value, end = last.estimate.value if last.estimate else None, self.of(self.bottom)
        reached = f"No setting as far as {end} meets the target. There the answer is {value}"
        if wall := self.readings.get(self.top):
            return "ok", [f"{reached}, and any further there is no answer: {wall.refusal}"]
        if self.search.has_levelled_off():
            return "ok", [f"{reached}, and has levelled off. Vary another number."]
        if abs(self.top - self.bottom) > 1:
            return "incomplete", [f"The search did not settle{self.so_far()}."]
        return "ok", [f"{reached}. Look further with --between, or vary another number."]
