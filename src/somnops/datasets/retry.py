"""Asking a server again, and saying why it failed in the end."""

import time
from collections.abc import Callable
from typing import TypeVar

import requests

from somnops.errors import InputError

WAITS_S: tuple[float, ...] = (1, 2, 4, 8)
TIMEOUT_S: float = 60

_AGAIN = "Run the same command again later: finished files are kept."

T = TypeVar("T")


class BadReplyError(Exception):
    """The server answered with something unusable. The message completes 'Cannot fetch URL: '."""


def with_retries(attempt: Callable[[], T], url: str) -> T:
    """Return the result of `attempt`, which asks for `url`. Wait longer after each failure."""
    # urllib3's Retry ends with the headers: it misses a body that breaks off or is corrupt.
    waits_s = list(WAITS_S)
    while True:
        try:
            return attempt()
        except (requests.RequestException, BadReplyError) as error:
            if not waits_s or _is_final(error):
                raise InputError(f"Cannot fetch {url}: {_explain(error)}") from error
        time.sleep(waits_s.pop(0))


def _status(error: Exception) -> int | None:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code
    return None


def _is_final(error: Exception) -> bool:
    status = _status(error)
    return status is not None and status < 500 and status not in (408, 429)


def _explain(error: Exception) -> str:
    if isinstance(error, BadReplyError):
        return f"{error}. {_AGAIN} If it persists, download the data set from its web page."
    if _is_final(error):
        return (
            f"the server refuses the request (HTTP {_status(error)}). The source may have moved: "
            "update SomnOps, or download the data set from its web page."
        )
    if status := _status(error):
        return f"the server is busy or down (HTTP {status}). {_AGAIN}"
    if isinstance(error, requests.exceptions.SSLError):
        return (
            "no secure connection could be made. Behind a proxy that has its own certificate, "
            f"set REQUESTS_CA_BUNDLE to that certificate's file. {_AGAIN}"
        )
    return (
        "the connection failed, stalled or broke off. Check the network, and HTTPS_PROXY if you "
        f"need a proxy. {_AGAIN}"
    )
