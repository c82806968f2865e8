"""[web]: where the pages are served, and to whom."""

import ipaddress
from urllib.parse import urlsplit

from pydantic import Field, IPvAnyNetwork, PositiveFloat, field_validator

from meltwatch.settings.base import Section


def is_loopback(host: str) -> bool:
    """Whether only this computer can reach that address. No name is looked up, for a look-up can change."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class WebSettings(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8050, ge=0, le=65535)
    public_url: str | None = None  # where a reverse proxy serves the monitor
    require_login: bool = False  # on loopback too
    allowed_hosts: tuple[str, ...] = ()  # further names of this computer
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()  # besides loopback: whose X-Forwarded-For is believed
    session_hours: PositiveFloat = 168.0

    @field_validator("public_url")
    @classmethod
    def _an_origin(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            parts = urlsplit(url.strip())
            plain = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            plain = False
        if not plain:
            raise ValueError("give the address that browsers use, such as https://meltwatch.example.org")
        if parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError("the monitor cannot be served under a path: give it a host name or a port of its own")
        return f"{parts.scheme}://{parts.netloc.lower()}"

    @field_validator("allowed_hosts")
    @classmethod
    def _bare_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if any(not name or set(name) & set(":/* ") for name in names):
            raise ValueError("give whole host names, with no scheme, port or wildcard, such as furnace-pc.example.org")
        return tuple(name.lower() for name in names)

    @property
    def needs_login(self) -> bool:
        proxied = self.public_url is not None or bool(self.trusted_proxies)
        return self.require_login or proxied or not is_loopback(self.host)
