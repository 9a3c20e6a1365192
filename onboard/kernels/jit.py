"""The one way flight code is compiled, with a cache that suits a flight image.

numba's own cache refuses a read-only folder, and fails on a full disk or a damaged entry.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import caching
from numba.core.runtime import _nrt_python
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array", bound=NDArray[Any])

# Kernels inline steps from this folder, and numba watches only a kernel's own file.
_INLINED = sorted(Path(__file__).parent.glob("*.py"))
_INLINED_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _INLINED))).hexdigest()


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    """The package's own __pycache__, where it was filled before the image was made read-only."""

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        locator = cls(py_func, py_file)
        filled = any(Path(locator.get_cache_path()).glob(f"{Path(py_file).stem}.*.nbi"))
        return locator if filled else None


class _Entries(caching.CompileResultCacheImpl):
    _locator_classes = (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        _ReadOnlyLocator,
        caching.UserWideCacheLocator,
    )


@functools.cache
def _name_numbas_helpers() -> None:
    """All that cached code needs of `rtsys.initialize`. The rest of that starts LLVM's code generator."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _ForgivingCache(caching.FunctionCache):
    _impl_class = _Entries

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _INLINED_DIGEST)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports its whole compiler, a third of the time to the first frame.
            _name_numbas_helpers()
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry can fail in any way; compile afresh
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile with numba, free of the GIL, and cached wherever a cache can be read.

    Flight kernels avoid numpy's reductions, such as `array.sum()`: loading one imports scipy's BLAS.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):  # no folder to cache in
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A step of a kernel's inner loop. It makes no array, and so need not count references to any."""
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False))


def read_only(array: Array) -> Array:
    """numba compiles once more for each kind of array; this makes them all one kind."""
    view = array.view()
    view.flags.writeable = False
    return view
