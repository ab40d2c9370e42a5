"""The one way kernels are compiled: cached on disk, with the GIL released."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., object])

_REORDERED_SUMS = {"reassoc", "contract", "nsz"}  # LLVM's flags; infinities and NaN keep their meaning


@cache
def _announce(cached: bool) -> None:
    later = "Later runs skip this." if cached else "No folder can keep the result: set NUMBA_CACHE_DIR to one."
    logging.getLogger("bayesqlp").warning("bayesqlp is compiling, for up to half a minute. %s", later)


def our_kernel(happening: event.Event) -> Dispatcher | None:
    """The kernel that Numba is compiling because its cache had nothing to load; None for any other function."""
    dispatcher = happening.data["dispatcher"]
    function = getattr(dispatcher, "py_func", None)  # other libraries' events arrive here too, in any shape
    if not str(getattr(function, "__module__", "")).startswith("bayesqlp."):
        return None
    is_a_step = dispatcher.targetoptions.get("no_cpython_wrapper")  # a `subroutine`, which its caller's cache keeps
    return None if is_a_step else dispatcher


class _Announcer(event.Listener):
    def on_start(self, happening: event.Event) -> None:
        dispatcher = our_kernel(happening)
        if dispatcher is not None:
            _announce(dispatcher.stats.cache_path is not None)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def _compiled(function: F, **options: object) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile with strict floating-point semantics."""
    return _compiled(function)


def vector_kernel(function: F) -> F:
    """Compile with sums free to be reordered, which lets loops vectorise."""
    return _compiled(function, fastmath=_REORDERED_SUMS)


def finite_kernel(function: F) -> F:
    """Compile like `vector_kernel`, for numbers that are all finite, which lets maxima vectorise too."""
    return _compiled(function, fastmath=_REORDERED_SUMS | {"nnan", "ninf"})


def sampler_kernel(*, vectorised: bool) -> Callable[[F], F]:
    """Compile a sampler's main loop, like `vector_kernel` or else like `kernel`.

    Neither it nor its steps can allocate or return an array, so its caller passes in all the room that it needs. In
    exchange Numba counts no references, which would be costly wherever a step takes a tuple of arrays.
    """
    fastmath = _REORDERED_SUMS if vectorised else False
    return partial(_compiled, fastmath=fastmath, _nrt=False)


def inlined(function: F) -> F:
    """A step of a kernel, pasted into it before compilation: the kernel's options apply, and the call costs nothing."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def subroutine(function: F) -> F:
    """A step with its caller's options, which compiles faster than a kernel or than copies. Python interprets it."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, error_model="numpy")(function))


def leaf(function: F) -> F:
    """A `subroutine` that allocates nothing. Numba then counts no references in it, which halves its compilation."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, error_model="numpy", _nrt=False)(function))
