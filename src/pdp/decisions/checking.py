"""The check of a request against the settings, with errors that help an outside caller."""

from pdp.decisions.pipeline import Pipeline
from pdp.engine import Request
from pdp.engine.native import reserved_key_error
from pdp.errors import BadInput


def checked(pipeline: Pipeline, request: Request) -> Request:
    try:
        return pipeline.checked(request)
    except BadInput as error:
        raise reserved_key_error(error) from None
