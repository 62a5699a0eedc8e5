"""What FastAPI cannot tell of /predict, which reads its own form so as to limit it."""

from typing import Any

from somnops.serving.access import Access

_REFUSALS = {
    "401": "The server has a token, and the request lacks it as `Authorization: Bearer TOKEN`.",
    "413": "The upload is over the size limit.",
    "422": "The file or a setting cannot be used; `detail` says why.",
    "503": "The queue is full; see `Retry-After`.",
}


def describe_upload(access: Access) -> dict[str, Any]:
    """Return the OpenAPI description of the form and of the refusals."""
    fields = {
        "file": {
            "type": "string",
            "format": "binary",
            "description": f"At most {access.max_upload_mb} MB. Its name gives the format.",
        },
        "set": {
            "type": "array",
            "items": {"type": "string"},
            "description": "How to read the file, such as signal.channels=[C3-M2].",
        },
    }
    schema = {"type": "object", "required": ["file"], "properties": fields}
    return {
        "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}},
        "responses": {status: {"description": text} for status, text in _REFUSALS.items()},
    }
