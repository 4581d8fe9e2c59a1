"""The JSON form of results."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = [f.name for f in dataclasses.fields(value) if not f.name.startswith("_")]
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_dict(result: Any) -> dict[str, Any]:
    """Every field whose name has no leading underscore, under the format's version."""
    return {"format_version": FORMAT_VERSION, "type": type(result).__name__, **_plain(result)}


def html_summary(result: Any) -> str:
    import html

    return f"<pre>{html.escape(str(result))}</pre>"
