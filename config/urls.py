"""What counts as a server's URL, and as this machine."""

import ipaddress
import re
from urllib.parse import urlsplit

_URL = re.compile(r"https?://(\[[0-9A-Fa-f:.]+\]|[\w-]{1,63}(\.[\w-]{1,63})*\.?)(:\d{1,5})?(/[\w.~%:/-]*)?", re.ASCII)


def is_url(text: str) -> bool:
    """Whether it is http or https, a host, and perhaps a port and a path, with no login or query."""
    try:
        return _URL.fullmatch(text) is not None and urlsplit(text).port != 0
    except ValueError:
        return False


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
