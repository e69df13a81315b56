"""Lays a model out for the engine: its first state, its kinds of clock, and what a guide sees."""

from collections.abc import Collection
from typing import Any

import numpy as np

from isframework.base.arrays import Array
from isframework.base.structs.layout import WORD, Movable, fields_of
from isframework.base.structs.packing import Packed
from isframework.engines.clocks import features, hazards
from isframework.engines.clocks.handlers import Handlers
from isframework.engines.clocks.memo import Remembered
from isframework.engines.clocks.structs import BANDS, SHORT_BANDS, Branch, Kind, Path, Tables
from isframework.models.clocks.form import Clock, ClockModel
from isframework.models.clocks.records import Line, Record, Speed
from isframework.models.clocks.state import State

_SEEN_ONE_BY_ONE = 16
_OWNER_ROLES = 8
_MOST_OPTIONS = 12


class Layout:
    """A compiled model.

    A guide is shown `features`, and answers with a multiplier for each of the `heads`. Each cell of
    the twist has the product of three heads. Head 0 is always 1, and stands for none.

    Args:
        model: The system.
        follows: Whether a customer may be followed, which gives its clocks a role of their own.
        aged: The clocks that a guide steers apart where they were started `aged`.

    Attributes:
        tables: What kernels take.
        cell_heads: The three heads of each cell.
        cell_kinds: For each cell, the index of its clock in the model's `clocks`, or −1.
        cell_bands: For each cell, its band of cumulative hazard, or −1.
        head_names: What each head multiplies. Those of the bands come last.
        count_names: What each of the counts counts: the variables, and then the running clocks.
        is_leading_head: Whether a head stalls or rushes a whole clock, an option or short times.
        sorts: Features that tell states apart, each with a factor that makes 4 a small step.
        linear: The features that grow in step with the distance to a rare set.
    """

    def __init__(
        self, model: ClockModel, follows: bool = False, aged: Collection[int] = ()
    ) -> None:
        self.model, self.handlers = model, Handlers(model)
        clocks, handlers = model.all_clocks, self.handlers
        times = [*model.instants, *([model.period] if model.period else [])]
        self.scale = hazards.quanta_per_unit([c.law for c in clocks if c.law], times)
        self.remembered = {"model_memo": Remembered(*model.tabulated)} if model.tabulated else {}
        self._pack()
        groups = [] if "summary" in handlers.names else list(self._groups())
        names = [
            f"{name}{part}"
            for name, words in groups
            for part in ([""] if len(words) == 1 else _STATISTICS)
        ]
        if not groups:
            count = len(model.summary(State(model, np.random.default_rng(0))))
            names = list(model.summary_names()) or [f"summary {n + 1}" for n in range(count)]
        self.count_names = [*names, *(clock.name for clock in clocks)]
        self.kinds = [self._kind(n, clock, follows) for n, clock in enumerate(clocks)]
        self.kinds += [
            self._aged(kind, clock) for kind, clock in zip(self.kinds, clocks, strict=True)
        ]
        steered = [k for k in self.kinds if k.number < len(clocks) or k.origin in aged]
        branches, follow = self._lay_out_twist(steered)
        tallies = self._lay_out_features(steered, len(names))
        self.tables = Tables(
            kinds=self.kinds,
            branches=branches,
            aged=len(clocks),
            scale=self.scale,
            sizes=np.array([WORD * len(fields_of(cls)) for cls in handlers.records]),
            model=handlers.parameters.address,
            handle=handlers.entry,
            template=self._packed.words,
            groups=len(groups),
            group_ends=np.cumsum([len(words) for _, words in groups], dtype=np.int64),
            group_words=np.array([word for _, words in groups for word in words], dtype=np.int64),
            summary_handler=handlers.names.index("summary") if "summary" in handlers.names else 0,
            counts=len(names),
            features=self.features,
            tallies=len(tallies),
            tally_features=np.array(tallies, dtype=np.int64),
            heads=len(self.head_names),
            cells=len(self.cell_heads),
            follow_cell=follow.cell,
            follow_head=follow.head,
        )

    def words_of(self, name: str) -> list[int]:
        """Where in a path each length lies, for a variable that is a queue or a list of them."""
        value = getattr(self._variables, name)
        entries = list(enumerate(value)) if isinstance(value, list) else [(name, value)]
        holder = value if isinstance(value, list) else self._variables
        return [
            self._packed.index(one, "length")
            if isinstance(one, Line)
            else self._packed.index(holder, key)
            for key, one in entries
        ]

    def values_in(self, words: Array) -> dict[str, Any]:
        """The plain numbers among the variables of the path that has these `words`."""
        found = {}
        for name, field in list(fields_of(type(self._variables)).items())[1:]:
            value = getattr(self._variables, name)
            first = value[0] if isinstance(value, list) else value
            if isinstance(first, int | float | Line):
                held = words.view(float) if field.shape in (float, list[float]) else words
                found[name] = held[self.words_of(name)].tolist()
        return found

    def _pack(self) -> None:
        self._variables = self.handlers.state(**self.model.all_variables())
        path = Path(variables=self._variables, spare_records=[0] * len(self.handlers.records))
        self._variables._path, path.speeds = path, []
        for part, _, _ in Packed(path).parts:
            if isinstance(part, Speed):
                path.speeds.append(part)
            elif isinstance(part, Record):
                part._type = self.handlers.records.index(type(part), 1)
        self._packed = Packed(path)
        self._packed.words[self._packed.index(path, "size")] = WORD * len(self._packed.words)

    def _groups(self) -> Any:
        """Each whole number, and each list of them. A list of structs gives one a field."""
        for name in list(fields_of(type(self._variables)))[1:]:
            value = getattr(self._variables, name)
            holders: list[Any] = (
                [(value, n) for n in range(len(value))] if isinstance(value, list) else []
            )
            columns: dict[str, list[int]] = {}
            for holder, key in holders or [(self._variables, name)]:
                for label, word in self._numbers(holder, key, 2):
                    columns.setdefault(f"{name}{label}", []).append(word)
            for label, words in columns.items():
                if len(words) == 1 or len(words) > 4:
                    yield label, words
                if 1 < len(words) <= _SEEN_ONE_BY_ONE:
                    yield from ((f"{label} {n}", [word]) for n, word in enumerate(words, 1))

    def _numbers(self, holder: Any, key: Any, depth: int) -> Any:
        value = holder[key] if isinstance(key, int) else getattr(holder, key)
        if isinstance(value, int):
            yield "", self._packed.index(holder, key)
        elif isinstance(value, Line):
            yield "", self._packed.index(value, "length")
            yield " place", self._packed.index(value, "place")
        elif isinstance(value, list) and depth:
            for index in range(len(value)):
                yield from self._numbers(value, index, depth - 1)
        elif isinstance(value, Movable) and depth:
            for name, field in fields_of(type(value)).items():
                if not field.is_hidden and name not in fields_of(Record):
                    yield from (
                        (f".{name}{label}", word)
                        for label, word in self._numbers(value, name, depth - 1)
                    )

    def _kind(self, number: int, clock: Clock, follows: bool) -> Kind:
        handlers, law = self.handlers, clock.law
        is_indexed = handlers.takes_index(self.model, clock.handler) and clock.family == 1
        has_owner = not is_indexed and handlers.owners(self.model, clock.handler) & 1 == 0
        phases = law.phase_type() if law and law.gives("phase_type") else None
        atoms = hazards.atoms_of(law) if law else None
        kind = Kind(
            number=number,
            origin=number,
            handler=handlers.names.index(clock.handler or ""),
            role_handler=handlers.names.index(clock.role or ""),
            roles=clock.roles or (_OWNER_ROLES if is_indexed else 1 + (follows and has_owner)),
            owners=handlers.owners(self.model, clock.handler),
            rank=clock.rank,
            family=clock.family,
            mean=-1 if law is None else law.expectation * self.scale,
            is_exponential=phases is not None and len(phases.entry) == 1,
            is_fixed=law is None or (atoms is not None and len(atoms[0]) == 1),
            has_atoms=law is None or law.has_atoms,
            atoms=0 if atoms is None else len(atoms[0]),
            feature=-1,
        )
        if law and kind.is_fixed:
            kind.mean = round(kind.mean)
        elif kind.is_exponential:
            kind.rate = 1 / kind.mean
        elif law:
            kind.hazard, kind.quantile = hazards.lookups(hazards.Known(law), self.scale, False)
        return kind

    def _aged(self, kind: Kind, clock: Clock) -> Kind:
        aged = Kind(**{name: getattr(kind, name) for name in fields_of(Kind)})
        aged.number += len(self.model.all_clocks)
        if clock.law and not kind.is_exponential and kind.mean > 0:
            aged.hazard, aged.quantile = hazards.lookups(hazards.Known(clock.law), self.scale, True)
            aged.is_fixed = aged.has_atoms = False
        return aged

    def _lay_out_twist(self, steered: list[Kind]) -> tuple[list[Branch], Branch]:
        clocks, names = self.model.all_clocks, ["none"]

        def heads(*labels: str) -> int:
            names.extend(labels)
            return len(names) - len(labels)

        drawn = {
            k: clocks[k.origin].name + " (aged)" * (k.number != k.origin)
            for k in steered
            if not k.is_fixed
        }
        for kind, name in drawn.items():
            kind.head = heads(name)
            kind.role_head = heads(*(f"{name}, role {role}" for role in range(1, kind.roles))) - 1
        branches = []
        for name, count in [*self.model.branches.items(), ("follow", 1)]:
            options = min(count, _MOST_OPTIONS)
            branches.append(
                Branch(options=options, head=heads(*(f"{name} {n}" for n in range(options))))
            )
        self.main_heads = len(names)
        for kind, name in drawn.items():
            if not kind.is_exponential:
                kind.band_head = heads(
                    *(f"{name}, band {n}" for n in range(SHORT_BANDS - 1, BANDS))
                )
        cells: list[tuple[int, ...]] = []
        for kind in (kind for kind in self.kinds if not kind.is_fixed):
            if kind not in drawn:
                kind.roles, kind.role_handler = 1, 0
            kind.cell, kind.bands = len(cells), 1 if kind.is_exponential else BANDS
            for role in range(kind.roles):
                for band in [-1] if kind.is_exponential else range(BANDS):
                    of_band = kind.band_head and kind.band_head + max(band + 1 - SHORT_BANDS, 0)
                    cells.append(
                        (kind.head, role and kind.role_head + role, of_band, kind.number, band)
                    )
        for branch in branches:
            branch.cell = len(cells)
            cells += [(branch.head + option, 0, 0, -1, -1) for option in range(branch.options)]
        table = np.array(cells, dtype=np.int64)
        self.cell_heads, self.cell_kinds, self.cell_bands = (
            table[:, :3].copy(),
            table[:, 3],
            table[:, 4],
        )
        self.head_names = names
        self.is_leading_head = np.arange(len(names)) < self.main_heads
        self.is_leading_head[[kind.band_head for kind in drawn]] = True
        self.is_leading_head[[0, branches[-1].head]] = False
        return branches[:-1], branches[-1]

    def _lay_out_features(self, steered: list[Kind], counts: int) -> list[int]:
        place = features.OF_THE_GOAL + features.PER_COUNT * counts
        self.linear = [0, 3, 7, *range(features.OF_THE_GOAL, place, features.PER_COUNT)]
        self.sorts = [(feature, 4.0) for feature in self.linear[3:]]
        tallies: list[int] = []
        for kind in steered:
            kind.feature = place
            width = kind.roles if kind.is_exponential else features.AGE_BINS
            self.sorts += [(place, 64.0)] * kind.is_exponential
            tallies += range(place, place := place + width)
            for _ in range(0 if kind.is_exponential else kind.roles):
                tallies.append(place)
                self.linear.append(place + 1)
                self.sorts.append((place + 2, 64.0) if kind.is_fixed else (place + 3, 32.0))
                place += features.PER_ROLE
        self.features = place
        return tallies


_STATISTICS = ", largest", ", second", ", lead", ", least", ", sum", ", at the largest", ", above 0"
