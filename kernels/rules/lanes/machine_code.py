"""Compiling a `Program` with LLVM, which takes a fraction of a second, and keeping the result."""

import contextlib
import hashlib
import os
import threading
from typing import Any

import numba
from llvmlite import binding

from transect.kernels.compiled.jit import cache_folder
from transect.kernels.lanes.words import WIDTHS
from transect.kernels.rules.lanes.generator import generate
from transect.kernels.rules.lanes.scheme import Program

_compiling = threading.Lock()


def _target() -> tuple[str, str, str]:
    """The processor that numba compiles for."""
    features = numba.config.CPU_FEATURES
    if features is None:
        host = binding.get_host_cpu_features()
        features = host.flatten()
        if "avx" in host and not numba.config.ENABLE_AVX:
            # The last word holds, and takes with it all that builds on AVX, such as FMA.
            features = features.replace("+avx", "-avx") + ",-avx"
    cpu = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return binding.get_process_triple(), cpu, features


def _machine() -> Any:
    triple, cpu, features = _target()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=2, reloc="pic", jit=True)


def _compile(program: Program, widths: tuple[int, ...]) -> bytes:
    module = generate(program, widths, 64 if "+avx512f" in _target()[2] else 32)
    return _machine().emit_object(binding.parse_assembly(module, binding.create_context()))


def _cached(program: Program, widths: tuple[int, ...]) -> bytes:
    """A file that is missing, cut short or cannot be written only costs the time to compile."""
    if (folder := cache_folder(__name__)) is None:
        return _compile(program, widths)
    file = folder / hashlib.sha256(repr((program, widths, _target())).encode()).hexdigest()[:32]
    with contextlib.suppress(OSError):
        if (data := file.read_bytes())[:32] == hashlib.sha256(data[32:]).digest():
            return data[32:]
    code, draft = _compile(program, widths), file.with_suffix(f".{os.urandom(8).hex()}")
    with contextlib.suppress(OSError):
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(file)
    return code


_engines: dict[Any, Any] = {}


def address_of(program: Program, width: int, widest: int) -> int:
    """Of the code for a width, or 0 for a look-up. All are compiled at once, so grids may grow."""
    widths = tuple(each for each in WIDTHS if each <= widest)
    with _compiling:
        if (key := (program, widths)) not in _engines:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            empty = binding.parse_assembly("", binding.create_context())
            engine = binding.create_mcjit_compiler(empty, _machine())
            engine.add_object_file(binding.ObjectFileRef.from_data(_cached(program, widths)))
            engine.finalize_object()
            _engines[key] = engine
        return _engines[key].get_function_address(f"apply{width}")
