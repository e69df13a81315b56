"""Names the state of a path by one number, whatever the order of its parts in memory.

The state is a graph of structs, lists and clocks, without their hidden fields. Each part that two
others refer to is given a name of its own, and the number is a sum over the parts, so two states
share it only if they are the same but for their order. Replicas are named in the order of their
looks, which lumps those that are alike.
"""

import enum
from typing import Any

import numpy as np

from isframework.base.compiled import inline, routine
from isframework.base.structs.layout import WORD, Fixed, Ints, class_of, fields_of, item_of
from isframework.base.structs.lowering import address_of, bits_of, view, words_at
from isframework.base.structs.packing import moves_with_its_holder
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.structs import Path, Variables
from isframework.models.clocks.records import Line, Record, Speed, Timer

_ENGINES_OWN = Path, Variables, Record, Line, Speed
_RECORD = 0
"""The form of a reference to a record, whose first word says which it is."""


class _Sort(enum.IntEnum):
    COUNT, MARK, FRACTION, LINK, HIDDEN_LINK = range(5)


class _Field(Fixed):
    place: int
    sort: int
    form: int


class _Form(Fixed):
    """A class of struct. A list has one field, which stands for every entry."""

    fields: list[_Field]
    is_list: bool


class _Part(enum.IntEnum):
    """The columns of the table of parts."""

    PLACE, FORM, OWN, LINKS, USES, IS_ENTRY, NAME, LOOK, NEXT_LOOK, ORDER, COLUMNS = range(11)


class Identity(Fixed):
    """The forms of a model's structs, and room to take a path of some size apart.

    Attributes:
        height: How far any whole number of the last path was from its first value.
        clocks: How many of its clocks were running.
        effort: The parts and clocks that have been looked at in all.
    """

    forms: list[_Form]
    root: int
    height: int
    clocks: int
    effort: int
    count: int
    visited: int
    link_count: int
    hidden_count: int
    parts: Ints
    part_at: Ints
    """For each word of the path, 1 + the number of the part that begins there, or 0."""
    links: Ints
    """Pairs of a part and the field that refers to it, in the order of the parts that hold them."""
    hidden: Ints

    def make_room(self, room: int) -> None:
        """Be ready for paths of this many bytes."""
        words, self.count = room // WORD, 0
        self.parts = np.empty(words * _Part.COLUMNS, dtype=np.int64)
        self.part_at = np.zeros(words, dtype=np.int64)
        self.links, self.hidden = np.empty((2, 3 * words), dtype=np.int64)


def identity_of(layout: Layout) -> Identity:
    shapes = [*layout.handlers.records, Path]

    def form(shape: Any) -> int:
        cls = layout.handlers.state if shape is Variables else class_of(shape)
        if cls and issubclass(cls, Record):
            return _RECORD
        if (cls or shape) not in shapes:
            shapes.append(cls or shape)
        return shapes.index(cls or shape)

    def field(place: int, shape: Any, is_hidden: bool = False) -> _Field:
        if moves_with_its_holder(shape):
            sort = _Sort.HIDDEN_LINK if is_hidden else _Sort.LINK
            return _Field(place=place, sort=sort, form=form(shape))
        sort = _Sort.COUNT if shape is int else _Sort.FRACTION if shape is float else _Sort.MARK
        return _Field(place=place, sort=sort)

    forms = []
    for shape in shapes:
        if (item := item_of(shape)) is not None:
            forms.append(_Form(fields=[field(0, item)], is_list=True))
            continue
        own = {name for cls in _ENGINES_OWN if issubclass(shape, cls) for name in fields_of(cls)}
        fields = [
            field(one.offset // WORD, one.shape, one.is_hidden)
            for name, one in fields_of(shape).items()
            if not one.is_hidden or (name not in own and _holds_parts(one.shape))
        ]
        forms.append(_Form(fields=fields))
    return Identity(forms=forms, root=shapes.index(Path))


def _holds_parts(shape: Any) -> bool:
    item = item_of(shape)
    return moves_with_its_holder(shape) if item is None else _holds_parts(item)


@inline
def mixed(one: int, other: int) -> int:
    """A hash of two numbers, by the finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(one) + np.uint64(other + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@routine
def identify(identity: Identity, path: Path) -> int:
    """The number that names the state of a path."""
    parts, row = identity.parts, _Part.COLUMNS.value
    for part in range(identity.count):
        identity.part_at[parts[row * part + _Part.PLACE]] = 0
    identity.count = identity.visited = identity.link_count = identity.hidden_count = 0
    identity.height = identity.clocks = 0
    _part(identity, path, 0, identity.root)
    _spread(identity, path)
    anchored = identity.count
    _find_loose(identity, path)
    for part in range(anchored):
        parts[row * part + _Part.NAME] = part + 1
    private = _peel(identity, anchored)
    if anchored + private < identity.count:
        _add_clocks(identity, path, False)
        _name_shared(identity, anchored, private)
    _add_clocks(identity, path, True)
    total = mixed(bits_of(path.origin), path.was_busy + 2 * path.has_overflowed)
    for part in range(identity.count):
        if parts[row * part + _Part.NAME] > 0:
            total += mixed(_content(identity, part), parts[row * part + _Part.NAME])
    for index in range(private - 1, -1, -1):
        part = parts[row * index + _Part.ORDER]
        parts[row * part + _Part.NAME] = _content(identity, part)
        total += parts[row * part + _Part.NAME] * (parts[row * part + _Part.USES] == 0)
    for index in range(private):
        _hand_name_down(identity, parts[row * index + _Part.ORDER])
    identity.effort += identity.count + identity.clocks
    return int(total)


@inline
def sort_of(identity: Identity, path: Path, timer: Timer) -> int:
    """A number that clocks of the last path share only if it makes no odds which of them fires."""
    owner = identity.parts[_row_of(identity, path, timer.owner) + _Part.NAME]
    return mixed(_clock(identity, path, timer, True), owner)


@inline
def _row_of(identity: Identity, path: Path, part: Any) -> int:
    """Where a struct lies in the table. None stands for the path."""
    place = 0 if part is None else (address_of(part) - address_of(path)) // WORD
    return int(_Part.COLUMNS * (identity.part_at[place] - 1))


@inline
def _part(identity: Identity, path: Path, place: int, form: int) -> int:
    """The number of the part at a word of the path, or −1 for a record that has been freed."""
    if identity.part_at[place] == 0:
        form = words_at(address_of(path))[place] if form == _RECORD else form
        if form == _RECORD:
            return -1
        parts, row = identity.parts, _Part.COLUMNS * identity.count
        parts[row + _Part.PLACE], parts[row + _Part.FORM] = place, form
        parts[row + _Part.USES] = parts[row + _Part.IS_ENTRY] = parts[row + _Part.NAME] = 0
        identity.count = identity.part_at[place] = identity.count + 1
    return int(identity.part_at[place] - 1)


@routine
def _spread(identity: Identity, path: Path) -> None:
    """Read the parts that have been found, and all that they refer to."""
    words, parts, template = words_at(address_of(path)), identity.parts, path.work.tables.template
    lasting = view(Path, address_of(template)).size // WORD
    while identity.visited < identity.count:
        row = _Part.COLUMNS * identity.visited
        first, own = parts[row + _Part.PLACE], parts[row + _Part.FORM]
        form = identity.forms[own]
        parts[row + _Part.LINKS] = identity.link_count
        for index in range(words[first] if form.is_list else len(form.fields)):
            field = form.fields[0 if form.is_list else index]
            place = first + (index + 1 if form.is_list else field.place)
            word, sort = words[place], field.sort
            if sort == _Sort.COUNT:
                usual = template[place] if place < lasting else 0
                identity.height = max(identity.height, abs(word - usual))
            if word and sort >= _Sort.LINK:
                _follow(identity, path, place + word // WORD, field, index)
            elif word:
                own += mixed((word + 2**15) >> 16 if sort == _Sort.FRACTION else word, index)
        parts[row + _Part.OWN] = own
        identity.visited += 1
    parts[_Part.COLUMNS * identity.count + _Part.LINKS] = identity.link_count


@inline
def _follow(identity: Identity, path: Path, place: int, field: _Field, index: int) -> None:
    """A hidden list of one entry has no order to hide."""
    is_list = identity.forms[field.form].is_list
    if field.sort == _Sort.LINK or (is_list and words_at(address_of(path))[place] == 1):
        part = _part(identity, path, place, field.form)
        if part >= 0:
            identity.links[identity.link_count] = part
            identity.links[identity.link_count + 1] = index
            identity.link_count += 2
            identity.parts[_Part.COLUMNS * part + _Part.USES] += 1
    else:
        identity.hidden[identity.hidden_count] = place
        identity.hidden[identity.hidden_count + 1] = field.form
        identity.hidden_count += 2


@routine
def _find_loose(identity: Identity, path: Path) -> None:
    """Add the parts that only clocks and hidden fields lead to."""
    words, timer = words_at(address_of(path)), path.timers
    while timer is not None:
        identity.clocks += timer.kind >= 0
        if timer.kind >= 0 and timer.owner is not None:
            _part(identity, path, (address_of(timer.owner) - address_of(path)) // WORD, _RECORD)
        timer = timer.next_made
    _spread(identity, path)
    while identity.hidden_count:
        identity.hidden_count -= 2
        place = identity.hidden[identity.hidden_count]
        form = identity.hidden[identity.hidden_count + 1]
        if identity.forms[form].is_list:
            for entry in range(place + 1, place + 1 + words[place]):
                inner = identity.forms[form].fields[0].form
                part = _part(identity, path, entry + words[entry] // WORD, inner)
                if words[entry] and part >= 0:
                    identity.parts[_Part.COLUMNS * part + _Part.IS_ENTRY] = 1
        else:
            _part(identity, path, place, form)
        _spread(identity, path)
    timer = path.timers
    while timer is not None:
        if timer.kind >= 0 and timer.speed is not None:
            identity.parts[_row_of(identity, path, timer.speed) + _Part.USES] += 2
        timer = timer.next_made


@inline
def _links_of(identity: Identity, part: int) -> range:
    place = _Part.COLUMNS * part + _Part.LINKS
    return range(identity.parts[place], identity.parts[place + _Part.COLUMNS], 2)


@routine
def _peel(identity: Identity, anchored: int) -> int:
    """List the loose parts that hang in trees, parents first, and return how many there are.

    They are known by what they hold, so they need no order. Their names are −1 for now.
    """
    parts, row, count, done = identity.parts, _Part.COLUMNS.value, 0, 0
    for part in range(anchored, identity.count):
        if parts[row * part + _Part.USES] == 0:
            parts[row * count + _Part.ORDER], count = part, count + 1
    while done < count:
        parent = parts[row * done + _Part.ORDER]
        parts[row * parent + _Part.NAME], done = -1, done + 1
        for link in _links_of(identity, parent):
            part = identity.links[link]
            if part >= anchored and parts[row * part + _Part.USES] == 1:
                parts[row * count + _Part.ORDER], count = part, count + 1
    return count


@routine
def _add_clocks(identity: Identity, path: Path, is_named: bool) -> None:
    """Set the look of each part to its own numbers and its clocks."""
    parts, timer = identity.parts, path.timers
    for row in range(0, _Part.COLUMNS * identity.count, _Part.COLUMNS.value):
        parts[row + _Part.LOOK] = parts[row + _Part.OWN]
    while timer is not None:
        if timer.kind >= 0:
            row = _row_of(identity, path, timer.owner)
            parts[row + _Part.LOOK] += _clock(identity, path, timer, is_named)
        timer = timer.next_made


@inline
def _clock(identity: Identity, path: Path, timer: Timer, is_named: bool) -> int:
    kind = path.work.tables.kinds[timer.kind].origin
    speed = identity.parts[_row_of(identity, path, timer.speed) + _Part.NAME] * is_named
    return mixed(mixed((kind << 32) + 2 * timer.phase + timer.is_paused, timer.index), speed)


@routine
def _name_shared(identity: Identity, anchored: int, private: int) -> None:
    """Name the part of least look, then all that it leads to, and so on. Entries go first."""
    parts, row = identity.parts, _Part.COLUMNS.value
    for _ in range(2):
        _refine_looks(identity, anchored)
    count = done = private
    while anchored + count < identity.count:
        best, least = 0, (2, 0)
        identity.effort += identity.count // 32
        for part in range(anchored, identity.count):
            key = 1 - parts[row * part + _Part.IS_ENTRY], parts[row * part + _Part.LOOK]
            if parts[row * part + _Part.NAME] == 0 and key < least:
                best, least = part, key
        count = _name(identity, best, anchored, count)
        while done < count:
            for link in _links_of(identity, parts[row * done + _Part.ORDER]):
                if parts[row * identity.links[link] + _Part.NAME] == 0:
                    count = _name(identity, identity.links[link], anchored, count)
            done += 1


@inline
def _name(identity: Identity, part: int, anchored: int, count: int) -> int:
    identity.parts[_Part.COLUMNS * part + _Part.NAME] = anchored + count + 1
    identity.parts[_Part.COLUMNS * count + _Part.ORDER] = part
    return count + 1


@inline
def _refine_looks(identity: Identity, anchored: int) -> None:
    """Let the look of each loose part take in its neighbours' (Weisfeiler and Leman, 1968)."""
    parts, row = identity.parts, _Part.COLUMNS.value
    for part in range(identity.count):
        look = parts[row * part + (_Part.NAME if part < anchored else _Part.LOOK)]
        parts[row * part + _Part.LOOK] = parts[row * part + _Part.NEXT_LOOK] = look
    for part in range(anchored, identity.count):
        for link in _links_of(identity, part):
            here, there, index = row * part, row * identity.links[link], identity.links[link + 1]
            parts[here + _Part.NEXT_LOOK] += mixed(parts[there + _Part.LOOK], index)
            parts[there + _Part.NEXT_LOOK] += mixed(parts[here + _Part.LOOK], ~index)
    for part in range(anchored, identity.count):
        parts[row * part + _Part.LOOK] = parts[row * part + _Part.NEXT_LOOK]


@inline
def _content(identity: Identity, part: int) -> int:
    total = identity.parts[_Part.COLUMNS * part + _Part.LOOK]
    for link in _links_of(identity, part):
        name = identity.parts[_Part.COLUMNS * identity.links[link] + _Part.NAME]
        total += mixed(name, ~identity.links[link + 1])
    return mixed(total, 0)


@inline
def _hand_name_down(identity: Identity, part: int) -> None:
    """Name a tree's parts by their place in it, so that only parts of like trees share a name."""
    parts = identity.parts
    for link in _links_of(identity, part):
        place = _Part.COLUMNS * identity.links[link] + _Part.NAME
        if not 0 < parts[place] <= identity.count:
            parts[place] = mixed(parts[_Part.COLUMNS * part + _Part.NAME], identity.links[link + 1])
