"""Objects as JSON and raw arrays. Unpacking fills in the fields of known classes, and calls none of their code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from drcate.core.arrays import Array
from drcate.inputs.columns import label

ARRAY_KINDS = "biufmM"


class UnknownClassError(TypeError):
    pass


class Packer:
    """`pack` gives plain values, in which {kind: content} stands for each other thing, and adds to `arrays`."""

    def __init__(self, classes: Mapping[str, type]) -> None:
        self._names = {kind: name for name, kind in classes.items()}
        self.arrays: list[Array] = []
        self._places: dict[int, int] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str | float):
            return value
        if type(value) in self._names:
            fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
            return {"object": [self._names[type(value)], {name: self.pack(item) for name, item in fields.items()}]}
        match value:
            case list():
                return list(map(self.pack, value))
            case tuple() if type(value) is tuple:
                return {"tuple": list(map(self.pack, value))}
            case dict():
                return {"dict": [list(map(self.pack, pair)) for pair in value.items()]}
            case range() | slice():
                return {type(value).__name__: self.pack([value.start, value.stop, value.step])}
            case np.ndarray() if value.dtype.kind in ARRAY_KINDS:
                if self._places.setdefault(id(value), len(self.arrays)) == len(self.arrays):
                    self.arrays.append(value)
                return {"array": self._places[id(value)]}
            case pd.DataFrame():
                index = [self._column(value.index.get_level_values(k)) for k in range(value.index.nlevels)]
                return {"frame": [index, [self._column(column) for _, column in value.items()]]}
        raise UnknownClassError(type(value).__name__)

    def _column(self, column: pd.Series | pd.Index) -> Any:
        name = column.name if isinstance(column.name, str | int) else None
        if isinstance(column.dtype, pd.CategoricalDtype):
            categorical = pd.Categorical(column)
            return [name, self.pack(categorical.codes), self._column(categorical.categories)]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in ARRAY_KINDS:
            return [name, self.pack(column.to_numpy())]
        if pd.api.types.is_numeric_dtype(column.dtype):
            return [name, self.pack(column.to_numpy(float, na_value=np.nan))]
        plain = (bool, int, float, str, np.number, np.bool_)
        return [name, [None if pd.isna(x) else self.pack(x) if isinstance(x, plain) else label(x) for x in column]]


class Unpacker:
    def __init__(self, classes: Mapping[str, type], arrays: list[Array]) -> None:
        self._classes, self._arrays = classes, arrays

    def unpack(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self.unpack, value))
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        match kind:
            case "object":
                return self._object(self._classes[content[0]], content[1])
            case "tuple":
                return tuple(map(self.unpack, content))
            case "dict":
                return dict(map(self.unpack, content))
            case "range":
                return range(*content)
            case "slice":
                return slice(*content)
            case "array":
                return self._arrays[content]
            case "frame":
                levels, columns = ([self._column(*column) for column in part] for part in content)
                index = pd.Index(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
                return pd.DataFrame({column.name: column.array for column in columns}, index)
        raise KeyError(kind)

    def _object(self, kind: Any, packed: dict[str, Any]) -> Any:
        fields = {name: self.unpack(item) for name, item in packed.items()}
        if issubclass(kind, tuple | BaseModel):
            return kind(**fields)
        made = object.__new__(kind)
        vars(made).update(fields)
        return made

    def _column(self, name: Any, values: Any, categories: Any = None) -> pd.Series:
        values = self.unpack(values)
        if categories is not None:
            values = pd.Categorical.from_codes(values, pd.Index(self._column(*categories)))
        return pd.Series(values, name=name)
