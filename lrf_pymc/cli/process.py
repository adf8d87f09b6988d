"""What saves seconds in a process of our own, and would be rude in a caller's."""

import atexit
import gc
import importlib
import sys

#: New objects between two searches for cycles: while the libraries load, and afterwards.
_LOADING, _WORKING = 1_000_000, 20_000


def begin() -> None:
    """PyMC and Numba make a host of lasting objects, which need no search, even at exit."""
    gc.set_threshold(_LOADING)
    atexit.register(gc.freeze)


def load_pipeline() -> None:
    """If the process began here."""
    if gc.get_threshold()[0] != _LOADING:
        return
    # ArviZ 1 would list JAX as a lazy module, which SciPy's next look at that list then loads.
    sys.modules.setdefault("jax", None)  # type: ignore[arg-type]
    try:
        importlib.import_module("arviz")
    finally:
        if sys.modules["jax"] is None:
            del sys.modules["jax"]
    importlib.import_module("lrf_pymc.workflow.pipeline")
    gc.freeze()
    gc.set_threshold(_WORKING)
