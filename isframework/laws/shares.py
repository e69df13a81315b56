"""Lists of chances that sum to 1."""

from typing import Any

from isframework.base.errors import InputError
from isframework.base.fields import each, non_negative


def read_shares(name: str, value: Any) -> tuple[float, ...]:
    """Return `value` as chances that sum to 1, or raise about the key `name`."""
    shares = each(non_negative)(name, value)
    if abs(sum(shares) - 1) > 1e-6:
        raise InputError(
            f"{name} must sum to 1, but the sum is {sum(shares):.7g}. Its entries are chances."
        )
    return shares


def rebalanced(old: tuple[float, ...], new: Any) -> Any:
    """Return the `new` shares. If just one differs from the `old`, the others make room for it."""
    new = each(non_negative)("the chances", new)
    changed = [
        index for index, pair in enumerate(zip(old, new, strict=False)) if len(set(pair)) > 1
    ]
    if len(new) != len(old) or len(changed) != 1 or new[changed[0]] > 1:
        return new
    others = [0.0 if index in changed else share for index, share in enumerate(old)]
    factor = (1 - new[changed[0]]) / (sum(others) or 1.0)
    return tuple(new[i] if i in changed else share * factor for i, share in enumerate(others))
