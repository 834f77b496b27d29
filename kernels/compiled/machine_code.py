"""Compiling generated IR with LLVM, which takes a fraction of a second, and keeping the result."""

import contextlib
import functools
import hashlib
import os
import threading
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding

from transect.kernels.compiled.jit import cache_folder

_compiling = threading.Lock()
_engines: dict[Any, Any] = {}
_MOST_OPTIMISED = 2_000_000
"""Characters of IR. More than that is compiled quickly rather than well."""


def _target() -> tuple[str, str, str]:
    """The triple, name and features of the processor that numba compiles for."""
    features = numba.config.CPU_FEATURES
    if features is None:
        host = binding.get_host_cpu_features()
        features = host.flatten()
        if "avx" in host and not numba.config.ENABLE_AVX:
            # The last word holds, and takes with it all that builds on AVX, such as FMA.
            features = features.replace("+avx", "-avx") + ",-avx"
    cpu = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return binding.get_process_triple(), cpu, features


@functools.cache
def register_bytes() -> int:
    return 64 if "+avx512f" in _target()[2] else 32


def _machine(level: int = 2) -> Any:
    triple, cpu, features = _target()
    processor = binding.Target.from_triple(triple)
    return processor.create_target_machine(cpu, features, opt=level, reloc="pic", jit=True)


def _compile(module: str) -> bytes:
    machine = _machine(2 if len(module) <= _MOST_OPTIMISED else 0)
    return machine.emit_object(binding.parse_assembly(module, binding.create_context()))


def _cached(generate: Callable[..., str], arguments: tuple[Any, ...]) -> bytes:
    """A file that is missing, cut short or cannot be written only costs the time to compile."""
    if (folder := cache_folder(generate.__module__)) is None:
        return _compile(generate(*arguments))
    file = folder / hashlib.sha256(repr((arguments, _target())).encode()).hexdigest()[:32]
    with contextlib.suppress(OSError):
        if (data := file.read_bytes())[:32] == hashlib.sha256(data[32:]).digest():
            return data[32:]
    code, draft = _compile(generate(*arguments)), file.with_suffix(f".{os.urandom(8).hex()}")
    with contextlib.suppress(OSError):
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(file)
    return code


def compiled(generate: Callable[..., str], *arguments: Any) -> Callable[[str], int]:
    """The address of each function, by name, in the module that `generate(*arguments)` writes.

    The arguments are hashable, and their `repr` says all that the module depends on.
    """
    with _compiling:
        if (engine := _engines.get((generate, arguments))) is None:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            empty = binding.parse_assembly("", binding.create_context())
            engine = binding.create_mcjit_compiler(empty, _machine())
            engine.add_object_file(binding.ObjectFileRef.from_data(_cached(generate, arguments)))
            engine.finalize_object()
            _engines[generate, arguments] = engine
        return engine.get_function_address
