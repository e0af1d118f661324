"""The one wrapper for numba."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast, overload

import numba

from kinfinding.support.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile on first call, cache on disk, and release the GIL so that threads can share work."""

    def wrap(plain: F) -> F:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(plain)
        if compiled is not plain:  # As it is under NUMBA_DISABLE_JIT.
            # With no writable folder, or a numba whose cache has changed, each run compiles anew.
            with suppress(Exception):
                compiled._cache = KernelCache(compiled)
        return cast(F, compiled)

    return wrap if function is None else wrap(function)
