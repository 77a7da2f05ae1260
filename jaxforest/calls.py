"""The record that a result keeps of the call that made it, in its attributes."""

import json
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]
"""A JSON object. The types of its values are known only once it has been read."""


def call_record(function: str, /, **arguments: object) -> dict[str, str]:
    """The attributes that say which function made a result, and with what, besides its design."""
    call = {"function": function, "arguments": arguments}
    return {"sweep": function, "call": json.dumps(call, default=lambda array: array.tolist())}


def recorded_arguments(result: object) -> Json:
    """The arguments in a result's record. Anything without a record has none."""
    attrs = getattr(result, "attrs", {})
    return json.loads(attrs.get("call", "{}")).get("arguments", {})
