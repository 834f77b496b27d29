"""All that we use of numba's private parts: its cache, its compiler and lock, its registry.

Where a release of numba lacks them, kernels are compiled in every process and give the same bits.
"""

import contextlib
import errno
import functools
import logging
import pickle
import time
import types
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from transect.kernels.unix import fcntl

_LOCK_SECONDS, _TURN_SECONDS = 5.0, 120.0
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL}


def load_compiler() -> None:
    """Do now what numba would do before its first kernel."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()


@functools.cache
def subroutine_options() -> dict[str, Any]:
    """With these, a function is optimised and made machine code only as part of a kernel.

    numba would do both for every function, together with all that it calls, at every level.
    """
    try:
        from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
        from numba.core.compiler import Compiler

        for part in JITCodeLibrary._optimize_final_module, JITCodeLibrary._finalize_final_module:
            assert callable(part) and callable(JITCPUCodegen.set_env)
    except (ImportError, AttributeError):
        return {}

    class Unbuilt(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> Any:
            return types.SimpleNamespace(set_env=lambda name, environment: None)

    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            super().__init__(typing, target, Unbuilt(target.codegen(), "subroutine"), *rest)

    return {"pipeline_class": Pipeline}


def ignore_constants(compiled: Any) -> None:
    """Compile once for all callers, and not once more for each constant that one of them passes."""
    with contextlib.suppress(AttributeError):
        usual = compiled.get_call_template
        compiled.get_call_template = lambda kinds, named: usual(
            tuple(map(numba.types.unliteral, kinds)), named
        )


def keep_in(folder: Path, compiled: Any) -> None:
    """Save a compiled function's machine code in `folder`, and look for it there."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        from numba.core.compiler_lock import global_compiler_lock

        cache = _cache_class()(compiled.py_func)
        for part in cache._index_key, cache._cache_file._load_index, compiled.targetctx.codegen:
            assert callable(part)
    except (ImportError, AttributeError, TypeError):
        _say_uncached()
    else:
        compiled._cache = cache
        compiled.compile = functools.partial(_compile_in_turn, compiled, global_compiler_lock)
    finally:
        numba.config.CACHE_DIR = users_folder


@functools.cache
def _say_uncached() -> None:
    logging.getLogger("transect").warning(
        f"transect cannot use the cache of numba {numba.__version__}, so every worker compiles for "
        "itself. Update transect, or install the numba of its constraints.txt."
    )


@functools.cache
def _cache_class() -> Callable[..., Any]:
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    class CheckedFiles(IndexDataCacheFile):
        """numba does not sync its files, so a power cut can leave any bytes in them."""

        def save(self, key: Any, data: Any) -> None:
            payload = self._dump((key, data))
            super().save(key, (zlib.crc32(payload), payload))

        def load(self, key: Any) -> Any:
            with contextlib.suppress(Exception):  # a damaged pickle fails in many ways
                checksum, payload = super().load(key)
                if zlib.crc32(payload) == checksum:
                    saved_key, data = pickle.loads(payload)
                    return data if saved_key == key else None  # a new index reuses old files' names
            return None

        def _load_index(self) -> Any:
            try:
                return super()._load_index()
            except Exception:
                return {}

    class LockedCache(FunctionCache):
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            stamp = self._impl.locator.get_source_stamp()
            self._cache_file = CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

        def holds(self, compiled: Any, sig: Any) -> bool:
            return (
                self._index_key(sig, compiled.targetctx.codegen()) in self._cache_file._load_index()
            )

        def save_overload(self, sig: Any, data: Any) -> None:
            # A cache that cannot be written costs time, and must not cost the run.
            with (
                contextlib.suppress(OSError),
                _locked(self.cache_path, "lock", _LOCK_SECONDS) as held,
            ):
                if held:
                    super().save_overload(sig, data)

    return LockedCache


def _compile_in_turn(compiled: Any, compilers_lock: Any, sig: Any) -> Any:
    """If another process is compiling this very kernel, wait for its machine code."""
    cache, compile_now = compiled._cache, functools.partial(type(compiled).compile, compiled, sig)
    with compilers_lock:
        if sig in compiled.signatures or cache.holds(compiled, sig):
            return compile_now()
        name = f"{compiled.__qualname__}.{zlib.crc32(str(sig).encode())}.lock"
        with _locked(cache.cache_path, name, _TURN_SECONDS):
            return compile_now()


@contextlib.contextmanager
def _locked(folder: str, name: str, seconds: float) -> Iterator[bool]:
    """Whether to go on. A disk without locks may mix two savers' files, which `load` notices."""
    with contextlib.ExitStack() as stack:
        deadline, held = time.monotonic() + seconds, False
        with contextlib.suppress(OSError):
            lock = stack.enter_context(open(Path(folder, name), "w"))
            while not held and time.monotonic() < deadline:
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    held = True
                except BlockingIOError:
                    time.sleep(0.05)
                except OSError as error:
                    held = error.errno in _NO_LOCKS
                    break
        yield held
