"""A mistake in a config, tied to its key."""

import typing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from drcate.core.errors import DrcateError, suggestion

Model = TypeVar("Model", bound=BaseModel)


class ConfigError(DrcateError):
    def __init__(self, key: str | tuple[object, ...], message: str) -> None:
        self.key, self.message = (key,) if isinstance(key, str) else key, message
        super().__init__(f"{'.'.join(map(str, self.key))}: {message}")


@contextmanager
def at_key(*key: object) -> Iterator[None]:
    """Blames this key for any error in the block. A key that is blamed already lies under it."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError((*key, *error.key), error.message) from None
    except DrcateError as error:
        raise ConfigError(key, str(error)) from None


def validated(model: type[Model], values: dict[str, Any]) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing, so name the misspelling first.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key = _written_part(error["loc"], values)
        match error["type"]:
            case "extra_forbidden":
                raise ConfigError(key, f"Unknown key. {suggestion(key[-1], _keys(model, key[:-1]))}") from None
            case "missing":
                raise ConfigError(error["loc"], "This key is required. Add it.") from None
            case "value_error":
                raise ConfigError(key, f"{error['ctx']['error']}.") from None
            case "less_than_equal" | "too_long":
                limit = error["ctx"].get("le") or error["ctx"]["max_length"]
                raise ConfigError(key, f"This is past the limit of {limit:,}. Ask for less.") from None
            case "model_type" | "dict_type":
                raise ConfigError(key, "This needs indented 'key: value' lines under it.") from None
        rule = error["msg"].replace("Input", "The value")
        raise ConfigError(key, f"{rule}; got {repr(error['input'])[:60]}.") from None


def _written_part(location: tuple[Any, ...], values: Any) -> tuple[Any, ...]:
    """Returns the path without what pydantic appends, such as list positions and the members of a union."""
    if location[1:] and isinstance(location[0], int):  # in a list of mappings, or one that stands for a list
        return _written_part(location[1:], values[location[0]] if isinstance(values, list) else values)
    if not (location and isinstance(values, dict) and location[0] in values):
        return ()
    return (location[0], *_written_part(location[1:], values[location[0]]))


def _keys(annotation: Any, path: tuple[Any, ...]) -> list[str]:
    if typing.get_origin(annotation) is dict:
        return _keys(typing.get_args(annotation)[1], path[1:])
    if arguments := typing.get_args(annotation):
        return _keys(arguments[0], path)
    fields = annotation.model_fields
    return _keys(fields[path[0]].annotation, path[1:]) if path else list(fields)
