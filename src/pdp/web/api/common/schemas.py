"""The base model and type aliases of the API's response schemas."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

Object = dict[str, Any]
Counts = dict[str, int]


class ResponseModel(BaseModel):
    """An answer in camelCase. A field with a default may be absent."""

    model_config = ConfigDict(alias_generator=to_camel)


class Mark(BaseModel):
    """The part of `when` that is meant: `when[start:end]`, counted in Unicode code points."""

    start: int
    end: int
    line: int = Field(description="Of its start. Lines and columns count from 1.")
    column: int
