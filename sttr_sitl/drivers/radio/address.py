"""A UDP address as users write it."""

import ipaddress

Address = tuple[str, int]


def parse_address(text: str, default_port: int = 0) -> Address | None:
    """Return the IPv4 address and the port in `ADDRESS[:PORT]`, or None. No name is looked up."""
    host, colon, port = text.strip().partition(":")
    try:
        address = str(ipaddress.IPv4Address(host)), int(port) if colon else default_port
    except ValueError:
        return None
    return address if 0 < address[1] < 2**16 else None


def is_loopback(host: str) -> bool:
    return ipaddress.IPv4Address(host).is_loopback
