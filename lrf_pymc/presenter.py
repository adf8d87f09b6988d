"""How a result gets its pages without importing `report`, which is built on top of it."""

from collections.abc import Callable
from types import ModuleType

#: Returns what has `render(result, sensitivity)` and `notebook(result)`. The package sets it.
load: Callable[[], ModuleType]
