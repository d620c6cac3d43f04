"""The base model and type aliases of the API's response schemas."""

from typing import Any

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

Object = dict[str, Any]
Counts = dict[str, int]


class ResponseModel(BaseModel):
    """An answer in camelCase. A field with a default may be absent."""

    model_config = ConfigDict(alias_generator=to_camel)
