"""Compiles in the fields that a struct's class declares constant, and drops the code they rule out.

That happens before types are inferred, so such code costs no time to compile, and none to run.
"""

import enum
from typing import Any

from numba.core import ir, ir_utils
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.postproc import PostProcessor

_UNKNOWN = object()


@register_pass(mutates_CFG=True, analysis_only=False)
class FoldConstants(FunctionPass):  # type: ignore[misc]
    """In a method of such a class, any attribute of such a name is taken to be that field."""

    _name = "fold_constant_fields"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        cls = getattr(next(iter(state.args), None), "cls", None)
        constants = getattr(cls, "constants", None)
        if not constants or state.func_id.func not in vars(cls).values():
            return False
        function = state.func_ir
        for block in function.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                value = assignment.value
                if getattr(value, "op", None) == "getattr" and value.attr in constants:
                    assignment.value = ir.Const(constants[value.attr], value.loc, False)
        definitions = ir_utils.build_definitions(function.blocks)
        for block in function.blocks.values():
            last = block.terminator
            truth = _value(last.cond, definitions) if isinstance(last, ir.Branch) else _UNKNOWN
            if truth is not _UNKNOWN:
                block.body[-1] = ir.Jump(last.truebr if truth else last.falsebr, last.loc)
        for label in compute_cfg_from_blocks(function.blocks).dead_nodes():
            del function.blocks[label]
        function._definitions = ir_utils.build_definitions(function.blocks)
        PostProcessor(function).run()
        return True


def _value(node: Any, definitions: Any) -> Any:
    """The value of a variable or an expression, if it is always the same."""
    if isinstance(node, ir.Var):
        found = definitions[node.name]
        return _value(found[0], definitions) if len(found) == 1 else _UNKNOWN
    if isinstance(node, ir.Const | ir.Global):
        return node.value
    parts = {
        "getattr": ("value",),
        "unary": ("value",),
        "binop": ("lhs", "rhs"),
        "call": ("func",),
    }.get(getattr(node, "op", ""))
    if parts is None:
        return _UNKNOWN
    nodes = [getattr(node, part) for part in parts] + list(node.args if node.op == "call" else ())
    first, *others = values = [_value(one, definitions) for one in nodes]
    if any(value is _UNKNOWN for value in values):
        return _UNKNOWN
    if node.op == "getattr":
        return getattr(first, node.attr) if isinstance(first, enum.EnumType) else _UNKNOWN
    if node.op == "call":
        return bool(*others) if first is bool else _UNKNOWN
    return node.fn(*values)
