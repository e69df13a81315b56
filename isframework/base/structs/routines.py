"""Compiles helpers, the methods of structs, and functions that kernels call by their address.

numba optimises and assembles every function by itself, and again in each caller. A routine is only
translated. The kernel that calls it takes in its code, and is optimised once, as a whole.
"""

import functools
import inspect
import types as python_types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, errors, imputils, ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.registry import cpu_target
from numba.core.typing import signature, templates
from numba.extending import register_model

from isframework.base.errors import unknown
from isframework.base.structs.folding import FoldConstants
from isframework.base.structs.layout import fields_of, is_function, shape_of
from isframework.base.structs.lowering import (
    INTEGER,
    POINTER,
    ClassValue,
    PointerModel,
    Reference,
    load_field,
    place_of,
    type_of,
)

# Pruning takes a struct that is an argument never to be None. The others only cost time.
_SKIPPED = (
    untyped_passes.DeadBranchPrune,
    untyped_passes.WithLifting,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralPropagationSubPipelinePass,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.InlineInlinables,
    typed_passes.NopythonRewrites,
    typed_passes.IRLegalization,
    typed_passes.DumpParforDiagnostics,
)
_FOR_CLOSURES = untyped_passes.InlineClosureLikes, untyped_passes.MakeFunctionToJitFunction


class _Translated(JITCodeLibrary):  # type: ignore[misc]
    """The code of one routine, as numba wrote it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _ensure_finalized(self) -> None:
        pass

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel. Its routines are private to it, so no two kernels can confuse them."""

    def finalize(self) -> None:
        for library in self._linking_libraries:
            if isinstance(library, _Translated):
                more = library._linking_libraries
                self._linking_libraries += [o for o in more if o not in self._linking_libraries]
        self._linking_libraries.sort(key=lambda library: not isinstance(library, _Translated))
        self._public = {function.name for function in self.get_defined_functions()}
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name not in self._public:
                function.linkage = llvm.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseFractions(AnalysisPass):  # type: ignore[misc]
    """numba would cut a fraction down to a whole number, and say nothing."""

    _name = "refuse_fractions"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for setting in block.find_insts(ir.SetAttr):
                struct, given = (state.typemap[v.name] for v in (setting.target, setting.value))
                counts = not getattr(getattr(struct, "cls", None), "is_signed", True)
                is_fraction = counts and isinstance(given, types.Float)
                if is_fraction and fields_of(struct.cls)[setting.attr].shape is int:
                    why = f"{setting.attr} is a whole number. For a fraction, start it as 0.0"
                    raise errors.TypingError(why, setting.loc)
        return False


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """numba's passes, for kernels and for routines."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _Translated if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        has_closures = any(map(inspect.iscode, state.func_id.code.co_consts))
        skipped = _SKIPPED if has_closures else _SKIPPED + _FOR_CLOSURES
        passes.passes = [entry for entry in passes.passes if entry[0] not in skipped]
        passes.add_pass_after(FoldConstants, untyped_passes.IRProcessing)
        passes.add_pass_after(_RefuseFractions, typed_passes.NopythonTypeInference)
        passes.finalize()
        return [passes]


_translations: dict[tuple[Any, tuple[Any, ...]], Any] = {}


def _translated(function: Any, arguments: tuple[Any, ...]) -> Any:
    key = function, arguments
    if key not in _translations:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = False, "numpy"
        flags.forceinline = getattr(function, "is_inlined", False)
        contexts = cpu_target.typing_context, cpu_target.target_context
        _translations[key] = None
        try:
            with global_compiler_lock:
                _translations[key] = compiler.compile_extra(
                    *contexts, function, arguments, None, flags, {}, pipeline_class=Pipeline
                )
        except errors.NumbaError as error:
            _translations[key] = error
        except BaseException:
            del _translations[key]
            raise
    if _translations[key] is None:
        raise errors.TypingError(f"{function.__name__} calls itself. Write a loop instead.")
    if isinstance(_translations[key], errors.NumbaError):
        raise _translations[key]
    return _translations[key]


@functools.cache
def hints_of(function: Any) -> dict[str, Any]:
    """The annotations of a function that can be resolved."""
    found = {}
    for name, hint in function.__annotations__.items():
        try:
            hint = eval(hint, function.__globals__) if isinstance(hint, str) else hint
        except (NameError, TypeError):
            continue
        found[name] = shape_of(hint)
    return found


class _Callee(types.Callable):  # type: ignore[misc]
    """What routines and function pointers share: they write the code of each call themselves."""

    def __init__(self, name: str) -> None:
        self._known: set[Any] = set()
        super().__init__(name)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, sig: Any) -> Any:
        return self

    def _lower_with(self, generate: Any, sig: Any) -> Any:
        arguments = sig.as_function().args
        if arguments not in self._known:
            self._known.add(arguments)
            cpu_target.target_context.insert_func_defn([(generate, self, arguments)])
        return sig


class Routine(_Callee):
    """A Python function that compiled code calls. With a `struct` it is a bound method."""

    def __init__(self, function: Any, struct: Reference | None = None) -> None:
        self.function, self.struct = function, struct
        super().__init__(function.__qualname__)

    @property
    def key(self) -> Any:
        return self.function, self.struct

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        stated = inspect.signature(self.function)
        parameters = list(stated.parameters.values())[self.struct is not None :]
        stated = stated.replace(parameters=parameters)
        try:
            given = stated.bind(*arguments, **keywords).arguments
        except TypeError as error:
            raise errors.TypingError(f"{self.function.__name__}: {error}") from None
        item = next((kind.cls for kind in given.values() if isinstance(kind, ClassValue)), None)
        item = item or (self.struct and self.struct.item)
        taken = [
            self._taken(context, p.name, given.get(p.name) or _literal(context, p.default), item)
            for p in parameters
        ]
        outer, inner = [kind for kind, _ in taken], [self._inner(*pair) for pair in taken]
        result = _translated(self.function, (*self._receiver(), *inner))

        def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
            numbers = [None] * len(self._receiver()) + [number for _, number in taken]
            values = [v if n is None else INTEGER(n) for v, n in zip(values, numbers, strict=True)]
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, result.signature, values)

        returned = result.signature.return_type
        if isinstance(hints_of(self.function).get("return"), TypeVar) and item:
            returned = Reference(item)
        sig = signature(returned, *outer, recvr=self.struct).replace(pysig=stated)
        return self._lower_with(generate, sig)

    def _receiver(self) -> list[Any]:
        """A method is compiled once, for the class that defines it."""
        if self.struct is None:
            return []
        owners = [c for c in self.struct.cls.__mro__ if self.function in vars(c).values()]
        return [Reference(owners[0]) if owners and fields_of(owners[0]) else self.struct]

    def _taken(self, context: Any, name: str, given: Any, item: Any) -> tuple[Any, int | None]:
        """The type that an argument is passed as, and its number if it is a word."""
        words = self.struct.cls.words.get(name) if self.struct else None
        if words is not None and isinstance(given, types.StringLiteral | ClassValue):
            word = given.cls if isinstance(given, ClassValue) else given.literal_value
            if word not in words:
                raise errors.TypingError(str(unknown(name, word, map(str, words))))
            return given, words[word]
        hint = hints_of(self.function).get(name)
        wanted = type_of(hint, None, item) if hint in (float, bool) or _is_struct(hint) else None
        if wanted is None:
            return types.unliteral(given), None
        if context.can_convert(given, wanted) is None:
            raise errors.TypingError(
                f"{self.function.__name__} takes a {wanted} as {name}, not a "
                f"{types.unliteral(given)}"
            )
        return wanted, None

    def _inner(self, outer: Any, number: int | None) -> Any:
        if number is not None:
            return types.int64
        is_item = self.struct and isinstance(outer, Reference) and outer.cls is self.struct.item
        bounds = [h.__bound__ for h in hints_of(self.function).values() if isinstance(h, TypeVar)]
        return Reference(bounds[0]) if is_item and bounds else outer


def _is_struct(hint: Any) -> bool:
    return isinstance(kind := type_of(hint), Reference) and kind.cls.is_compiled


def _literal(context: Any, default: Any) -> Any:
    return (
        types.literal(default) if isinstance(default, str) else context.resolve_value_type(default)
    )


class _Pointer(_Callee):
    """A field that holds the address of a kernel, whose exceptions pass through its caller."""

    def __init__(self, shape: Any) -> None:
        arguments, result = typing.get_args(shape)
        self.sig = signature(type_of(result or type(None)), *map(type_of, arguments))
        super().__init__(f"pointer{self.sig}")

    @property
    def key(self) -> Any:
        return self.sig

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
            calls, result = context.call_conv, self.sig.return_type
            kind = calls.get_function_type(result, self.sig.args)
            callee = builder.bitcast(values[0], kind.as_pointer())
            status, value = calls.call_function(builder, callee, result, self.sig.args, values[1:])
            with builder.if_then(status.is_error, likely=False):
                calls.return_status_propagate(builder, status)
            return value

        return self._lower_with(generate, self.sig.replace(recvr=self))


for _kind in (Routine, _Pointer):
    register_model(_kind)(PointerModel)
imputils.lower_constant(Routine)(lambda *_: POINTER(None))


def _member(struct: Reference, name: str) -> Any:
    member = inspect.getattr_static(struct.cls, name, None)
    return member.fget if isinstance(member, property) else member


def _is_property(struct: Reference, name: str) -> bool:
    return isinstance(inspect.getattr_static(struct.cls, name, None), property)


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, struct: Reference, name: str) -> Any:
        if field := fields_of(struct.cls).get(name):
            return _Pointer(field.shape) if is_function(field.shape) else None
        if not isinstance(function := _member(struct, name), python_types.FunctionType):
            return None
        method = Routine(function, struct)
        if _is_property(struct, name):
            return method.get_call_type(self.context, (), {}).return_type
        return method


@imputils.lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, struct: Reference, value: Any, name: str) -> Any:
    if field := fields_of(struct.cls).get(name):
        if not is_function(field.shape):
            return load_field(context, builder, struct, value, name)
        place = place_of(context, builder, struct, value, name)
        return builder.load(builder.bitcast(place, POINTER.as_pointer()))
    if not _is_property(struct, name):
        return value
    method = Routine(_member(struct, name), struct)
    sig = method.get_call_type(context.typing_context, (), {})
    return context.get_function(method, sig)(builder, [value])


class Entry:
    """A kernel that is compiled for the arguments of a struct's field, and is called through it.

    Args:
        kernel: From `kernel`.
        shape: The field's annotation, such as `Callable[[Work, int], float]`.
    """

    def __init__(self, kernel: Callable[..., Any], shape: Any) -> None:
        sig = _Pointer(shape).sig
        dispatcher: Any = kernel
        dispatcher.compile(sig)
        self._result = dispatcher.overloads[sig.args]
        name = self._result.fndesc.llvm_func_name
        self.address: int = self._result.library.get_pointer_to_function(name)
