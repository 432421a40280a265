"""Lets a command take its options in groups. typer wants one parameter for each option."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes that class's fields, in their order."""
    own = inspect.signature(command).parameters.values()
    groups = {
        parameter.name: inspect.signature(parameter.annotation).parameters
        for parameter in own
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
    }
    options = [option for parameter in own for option in groups.get(parameter.name, {"": parameter}).values()]
    signature = inspect.Signature(options, return_annotation=None)

    @functools.wraps(command)
    def flat(*positional: Any, **by_name: Any) -> None:
        values = signature.bind(*positional, **by_name).arguments
        grouped = {
            name: command.__annotations__[name](**{field: values.pop(field) for field in fields if field in values})
            for name, fields in groups.items()
        }
        command(**values, **grouped)

    vars(flat)["__signature__"] = signature
    flat.__annotations__ = {option.name: option.annotation for option in options}
    return flat
