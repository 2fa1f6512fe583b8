"""An interval's inputs as canonical JSON, so that anyone can hash them and clear the market again.

The keys are the field names of `Inputs` and the records in it. That makes those names a stored format:
a field may be added with a default, but never renamed. JSON has no inf or nan, so they are written as text.
"""

import json
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.inputs import Inputs

FORMAT = 1


def encode(inputs: Inputs) -> bytes:
    document = {"format": FORMAT, **_plain(inputs)}
    return json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def decode(text: bytes) -> Inputs:
    try:
        document = json.loads(text)
        version = document.pop("format")
        if version != FORMAT:
            raise GridsettleError(
                f"these published inputs have format {version}, and this release reads {FORMAT}"
            )
        return _typed(Inputs, document)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise GridsettleError(f"these are not an interval's published inputs: {error!r}") from error


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and not np.isfinite(value).all():
        return np.where(np.isfinite(value), value.astype(object), value.astype(str)).tolist()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _typed(kind: Any, value: Any) -> Any:
    origin = get_origin(kind)
    if origin is UnionType:
        return (
            None
            if value is None
            else _typed(next(arg for arg in get_args(kind) if arg is not NoneType), value)
        )
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: _typed(_hints(kind)[name], item) for name, item in value.items()})
    if origin is tuple:
        return tuple(map(get_args(kind)[0], value))
    if origin is not None:
        return np.array(value, dtype=get_args(get_args(kind)[1])[0])
    return kind(value)


@cache
def _hints(record: type) -> dict[str, Any]:
    return get_type_hints(record)
