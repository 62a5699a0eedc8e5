"""Telling a fault of the store, the network or the disk from any other error, and wording it.

Messages are made of our own words only: a library's may quote the password in an address.
"""

import os
import re

from somnops.errors import SYSTEM_FAULTS, causes, system_fault

_FULL = "the disk is full"
_DOWN = "it cannot be reached"
_FAILING = "it reports a fault of its own"
_REFUSED = "it refuses the credentials"
_SLOW = "it does not respond in time"

# By name, so that none of these libraries is imported: some are optional, and all are slow.
_BY_CLASS = {
    "Timeout": _SLOW,
    "TimeoutError": _SLOW,
    "ReadTimeoutError": _SLOW,
    "RetryError": _FAILING,
    "ConnectionError": _DOWN,
    "ConnectionClosedError": _DOWN,
    "ChunkedEncodingError": _DOWN,
    "NoCredentialsError": _REFUSED,
    "OperationalError": "its database cannot be reached, opened or written",
}
_BY_CODE = {
    "TEMPORARILY_UNAVAILABLE": _FAILING,
    "REQUEST_LIMIT_EXCEEDED": _FAILING,
    "DEADLINE_EXCEEDED": _SLOW,
    "UNAUTHENTICATED": _REFUSED,
    "PERMISSION_DENIED": _REFUSED,
}
# MLflow keeps only the text of the errors of an upload, a download or its own server.
_BY_TEXT = {
    "No space left on device|Disk quota exceeded|database or disk is full": _FULL,
    "database is locked": "another program has locked its database",
    "authentication failed|Access ?[Dd]enied|InvalidAccessKeyId|SignatureDoesNotMatch"
    r"|ExpiredToken|Unable to locate credentials|\b40[13] Client Error|\(40[13]\)": _REFUSED,
    r"too many \d+ error responses|\b5\d\d Server Error|error code 5\d\d"
    r"|error occurred \((5\d\d|InternalError|ServiceUnavailable|SlowDown)\)": _FAILING,
    "[Tt]imed out|timeout (on endpoint|expired)": _SLOW,
    "Max retries exceeded|Could not connect to": _DOWN,
    "Connection (refused|reset|aborted|broken|was closed)": _DOWN,
    "|".join(re.escape(os.strerror(number)) for number in SYSTEM_FAULTS): "its storage fails",
}
_LIBRARIES = ("mlflow", "sqlite3", "sqlalchemy", "boto3", "botocore", "shutil")


class OutageError(OSError):
    """The store is out of service. The message is fit to show."""


def is_outage(error: BaseException) -> bool:
    """Whether an error is the fault of the store, the network or the disk, and so transient."""
    is_known = any(isinstance(each, OutageError | MemoryError) for each in causes(error))
    return is_known or bool(system_fault(error) or _cause(error))


def transient_fault(error: BaseException) -> str:
    """Return the message for an error that is the machine's or a server's, else an empty text."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Lower `workers` in params.yaml, and run again."
    if fault := system_fault(error):
        place = f" ({fault.filename})" if fault.filename else ""
        is_full = _cause_in_text(str(fault)) == _FULL
        remedy = "Make room" if is_full else "Check the disk and the network"
        return f"{os.strerror(fault.errno or 0)}{place}. {remedy}, and run again."
    if isinstance(error, OSError) and type(error).__module__ in ("builtins", __name__):
        return str(error)
    if cause := _cause(error):
        return str(store_outage(cause))
    return re.sub(r"://\S*@", "://", str(error)) if isinstance(error, OSError) else ""


def store_outage(cause: str | BaseException) -> OutageError:
    """Return the error that says which store is out of service, and why."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "mlflow.db"
    address = re.sub(r"//.*@", "//", uri).partition("?")[0]
    why = cause if isinstance(cause, str) else _cause(cause) or _DOWN
    return OutageError(
        f"MLflow at {address}, or its artifact storage, is out of service: {why}. "
        "Check it and MLFLOW_TRACKING_URI, and run again: finished work is kept."
    )


def _cause(error: BaseException) -> str:
    """Return why the store is out of service, or an empty text if that is not the trouble."""
    for each in causes(error):
        is_theirs = type(each).__module__.startswith(_LIBRARIES)
        if is_theirs and (cause := _cause_in_text(str(each))):
            return cause
        if cause := _BY_CODE.get(getattr(each, "error_code", ""), ""):
            return cause
        for kind in type(each).__mro__:
            if kind.__name__ in _BY_CLASS:
                return _BY_CLASS[kind.__name__]
    return ""


def _cause_in_text(text: str) -> str:
    return next((cause for pattern, cause in _BY_TEXT.items() if re.search(pattern, text)), "")
