"""Who may ask, and how much. This module is quick to import, so a wrong address fails at once."""

import hmac
import ipaddress
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field

from somnops.errors import InputError


@dataclass(frozen=True)
class Access:
    """The server's rules.

    Attributes:
        token: Empty on a server for this machine alone.
        max_uploads: Those being received, queued or scored; more are refused.
        patience_s: How long an upload or a stream may send nothing.
    """

    token: str = field(default="", repr=False)
    max_upload_mb: int = 512
    max_uploads: int = 16
    max_streams: int = 8
    patience_s: float = 60

    @property
    def max_bytes(self) -> int:
        """The size limit of a request's body."""
        return self.max_upload_mb * 2**20

    def authorises(self, headers: Mapping[str, str]) -> bool:
        """Whether a request carries the token, if there is one."""
        scheme, _, given = headers.get("authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode("latin-1"), self.token.encode())
        return not self.token or (matches and scheme.lower() == "bearer")


def is_local(headers: Mapping[str, str]) -> bool:
    """Whether a request is for this machine by name, and from no other site's page.

    Any page that a person has open can send requests to loopback, or point its own name at it.
    """
    host = headers.get("host", "").lower()
    own_page = headers.get("origin", f"http://{host}").lower() == f"http://{host}"
    name = re.sub(r":\d+$", "", host).strip("[]")
    return own_page and (name == "localhost" or _is_loopback(name))


def listen(host: str, port: int, access: Access) -> socket.socket:
    """Open the server's socket; off loopback, only with a token."""
    if not 0 <= port < 2**16:
        raise InputError(f"--port must be from 0 to 65535, got {port}.")
    if not (access.token or host == "localhost" or _is_loopback(host)):
        raise InputError(
            f"--host {host} lets other machines in, which needs a token. Set SOMNOPS_TOKEN to a "
            "long random text, such as `openssl rand -hex 32` prints."
        )
    if not re.fullmatch("[!-~]*", access.token):
        raise InputError("SOMNOPS_TOKEN must fit in a header. Use ASCII without spaces.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError):
        raise InputError(
            f"Port {port} on {host} is in use or not allowed. Pick another with --port or --host."
        ) from None
    # Connections inherit this; without it a small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
