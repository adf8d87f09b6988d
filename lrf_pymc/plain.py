"""Plain data, as JSON and TOML hold it."""

from typing import Any

#: A table whose keys and values the file decides.
Json = dict[str, Any]
