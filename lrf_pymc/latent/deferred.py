"""Values of an xarray variable that are computed when they are first read."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing


class _Deferred(BackendArray):
    def __init__(self, compute: Callable[[], np.ndarray], shape: tuple[int, ...], dtype: type):
        self._compute, self.shape, self.dtype = compute, shape, np.dtype(dtype)

    @cached_property
    def _values(self) -> np.ndarray:
        return self._compute().reshape(self.shape)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._values.__getitem__)

    def __deepcopy__(self, memo: dict) -> "_Deferred":
        return self  # ArviZ copies its data freely.


def deferred(compute: Callable[[], np.ndarray], shape: tuple[int, ...], dtype: type) -> object:
    return indexing.LazilyIndexedArray(_Deferred(compute, shape, dtype))
