"""Checking values against the fields of a schema: forgiving of spelling, strict about type."""

import math
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, FailFast, TypeAdapter, ValidationError

from transect.kernels.errors import InputError
from transect.kernels.streams import canonical
from transect.sweeps.spec.reading.messages import bad_value, explain, explain_table, require_known

SchemaT = TypeVar("SchemaT", bound=BaseModel)

_COLLECTIONS = (list, tuple, set, frozenset)


def alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, and the values of its Literals, None aside."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [each for argument in arguments for each in alternatives(argument)]
    if origin is Literal:
        return list(arguments)
    return [] if annotation is types.NoneType else [annotation]


class Field:
    """One field of a schema, whose values are checked a column at a time."""

    def __init__(self, schema: type[BaseModel], name: str) -> None:
        self.schema, self.name, self.info = schema, name, schema.model_fields[name]
        self.allowed = alternatives(self.info.annotation)
        self.types = {type(a) if isinstance(a, str | int | float) else a for a in self.allowed}

    @property
    def is_integer(self) -> bool:
        return self.types == {int}

    @property
    def is_number(self) -> bool:
        return self.types <= {int, float}

    @cached_property
    def bounds(self) -> dict[str, Any]:
        """The limits of a number under their names in JSON Schema, such as `minimum`."""
        items = self._adapter.json_schema()["items"]
        return items.get("anyOf", [items])[0]

    def validate(self, values: Sequence[Any], where: Callable[[int], str]) -> list[Any]:
        """The values in the field's type, with floats at 12 significant digits.

        `where` words the place of the value at a position, for messages.
        """
        if not (self.is_number and set(map(type, values)) <= {int, float}):
            values = [_tidy(self.name, v, self.allowed, where(i)) for i, v in enumerate(values)]
        try:
            checked = self._adapter.validate_python(
                [float(canonical(v)) if type(v) is float and v % 1 else v for v in values]
            )
        except ValidationError as error:
            detail = error.errors()[0]
            raise explain(self.name, detail, where(int(detail["loc"][0]))) from None
        if len(self.types) > 1 and len({isinstance(value, str) for value in checked}) > 1:
            raise bad_value(self.name, checked, "must not mix numbers and text", where(0))
        for position, value in enumerate(checked):
            if type(value) is float:
                if math.isnan(value):
                    raise bad_value(self.name, value, "must be a number", where(position))
                if value % 1 == 0:
                    checked[position] = float(canonical(value))
            elif type(value) is int and abs(value) >= 2**63:
                raise bad_value(self.name, value, "must be below 2^63", where(position))
            elif not isinstance(value, str | int):
                problem = "must be a number, a text, true or false"
                raise bad_value(self.name, value, problem, where(position))
        return checked

    @cached_property
    def _adapter(self) -> TypeAdapter[list[Any]]:
        one = self.info.rebuild_annotation()
        many: Any = Annotated[list[one], FailFast()]  # type: ignore[valid-type]
        infinite = self.info.default in (math.inf, -math.inf)
        infinite |= self.schema.model_config.get("allow_inf_nan", False)
        return TypeAdapter(many, config=ConfigDict(allow_inf_nan=infinite))


def _tidy(key: str, value: Any, allowed: list[Any], where: str) -> Any:
    """Mend letter case and a missing pair of brackets; refuse what pydantic would convert."""
    if len(allowed) == 1 and typing.get_origin(allowed[0]) in _COLLECTIONS:
        arguments = [a for a in typing.get_args(allowed[0]) if a is not ...]
        inner = [each for argument in arguments for each in alternatives(argument)]
        if isinstance(value, list):
            return [_tidy(key, item, inner, where) for item in value]
        if isinstance(value, str) and all(isinstance(each, str) for each in inner):
            return [_tidy(key, value, inner, where)]
    if isinstance(value, str) and value not in allowed:
        for choice in allowed:
            if isinstance(choice, str) and choice.casefold() == value.strip().casefold():
                return choice
    numeric = all(each in (int, float) or type(each) in (int, float) for each in allowed)
    if allowed and numeric and isinstance(value, bool | str):
        quotes = ", without quotes" if isinstance(value, str) else ""
        raise bad_value(key, value, f"must be a number{quotes}", where)
    return value


def read_table(
    schema: type[SchemaT],
    table: Mapping[str, Any],
    where: str,
    homes: Mapping[str, str] | None = None,
    folder: Path | None = None,
) -> SchemaT:
    """A table of single values as its schema. Files that it names are relative to `folder`."""
    require_known(table, schema.model_fields, where, homes)
    require_given(schema, table, where)
    tidied = {
        key: _tidy(key, value, alternatives(schema.model_fields[key].annotation), where)
        for key, value in table.items()
    }
    try:
        return schema.model_validate(tidied, context={"folder": folder or Path()})
    except ValidationError as error:
        raise explain_table(error, where) from None


def require_given(schema: type[BaseModel], given: Mapping[str, Any], where: str) -> None:
    """Refuse to go on without the fields that have no default."""
    fields = schema.model_fields.items()
    missing = {name: info for name, info in fields if info.is_required() and name not in given}
    listed = [
        f"{name} ({info.description.rstrip('.')})" if info.description else name
        for name, info in missing.items()
    ]
    extras: list[Any] = [info.json_schema_extra for info in missing.values()]
    hints = {e["if_missing"]: 0 for e in extras if isinstance(e, dict) and "if_missing" in e}
    if missing:
        raise InputError(" ".join([f"A value is missing{where}. Add {', '.join(listed)}.", *hints]))
