"""The ways to an event, in words."""

import re

from isframework.estimation.clocks.ways import Cause, Route

_NODE = re.compile(r"(?<= at )\d+\b")
_NOUNS = {
    r"up at (.+)": r"breakdown at \1",
    r"down at (.+)": r"repair at \1",
    r"arrivals of (.+)": r"arrival from \1",
    r"think of (.+)": r"thinking by a user of \1",
}
_SPELLS = {
    r"up at (.+)": r"spell with no breakdown at \1",
    r"arrivals of (.+)": r"gap between arrivals from \1",
    r"switch of (.+) from (mode \d+) to \d+": r"spell of \1 in \2",
}
"""What one firing of a clock is called, and one of its times, if not by the clock's own name."""


def summary(route: Route) -> str:
    """Such as "one repair at db of about 40 (8 times the mean), with ordinary load otherwise"."""
    clauses = [_clause(cause) for cause in route.causes]
    is_tilted = any(cause.sort in ("often", "seldom") for cause in route.causes)
    words = ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))
    words += ", with ordinary load otherwise" if words and not is_tilted else ""
    words = words or "ordinary load, with nothing far from usual"
    if route.queue is None or not route.duration:
        return words
    first, peak = route.lengths[route.queue][1, 0], route.lengths[route.queue][1].max()
    if peak - first <= 2:
        return f"{words}. The queues hardly rise, and it all takes about {_about(route.duration)}"
    return (
        f"{words}. The queue at {_node(route.queue)} rises to about {_about(peak)}, and it all "
        f"takes about {_about(route.duration)}"
    )


def _clause(cause: Cause) -> str:
    firing, spell = (
        _named(_NODE.sub(r"node \g<0>", cause.clock), names) for names in (_NOUNS, _NOUNS | _SPELLS)
    )
    if cause.sort == "rare":
        count = round(cause.size)
        return f"one {firing}" if count < 2 else f"{firing} {count} times over"
    if cause.sort == "long":
        times = _about(cause.size / cause.mean)
        return f"one {spell} of about {_about(cause.size)} ({times} times the mean)"
    if cause.sort == "during":
        return f"a {spell} that is under way"
    if cause.clock.startswith("arrivals") and cause.sort == "often":
        arrivals = cause.clock.replace(" of ", " from ", 1)
        return f"a burst of {arrivals} at {_ratio(cause.size)} times their rate"
    if cause.sort == "often" and cause.size < 20:
        return f"{firing} {_ratio(cause.size)} times as quick as usual"
    if cause.sort == "seldom" and cause.size > 1 / 20:
        return f"{firing} {_ratio(1 / cause.size)} times as slow as usual"
    return f"{firing} far {'quicker' if cause.sort == 'often' else 'slower'} than usual"


def _named(clock: str, names: dict[str, str]) -> str:
    for pattern, name in names.items():
        if found := re.fullmatch(pattern, clock):
            return found.expand(name)
    return clock


def _node(name: str) -> str:
    return f"node {name}" if name.isdigit() else name


def _about(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e9 else f"{rounded:g}"


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1.3 else f"{value:.1f}"
