"""The role's variables as checked values, and ackclock's arguments from them.

Each value is joined to its flag with `=`, so that none can be read as an option.
"""

import hashlib
import ipaddress
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

# Settings that the role makes itself, or that would leave it no result to collect.
RESERVED_SETTING = re.compile(
    r"output\..*|device\.(spec|listen)|net\.address|server\.(one_off|idle_timeout)"
    r"|test\.(time|omit|interval|parallel|port|bytes|blocks|file|raw|expect|serve"
    r"|start_at|clock_offset)"
)
# apt takes a name that ends in `-` as one to remove.
PACKAGE = re.compile(r"[a-z0-9][a-z0-9+.-]*[a-z0-9](=[0-9][A-Za-z0-9.+:~-]*[A-Za-z0-9~])?")
WHOLE_NIC = re.compile(r"vmbus:|([0-9a-f]{4,}:)?[0-9a-f]{2}:[0-9a-f]{2}\.", re.IGNORECASE)
LONGEST_TEST = 24 * 3600


class InventoryError(Exception):
    pass


def name_list(names: Sequence[str], most: int = 10) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def local_path(variable: str, value: str) -> str:
    """A path on the controller, which starts at the working directory."""
    path = os.path.abspath(os.path.expanduser(value))
    if os.path.expandvars(path) != path:
        raise InventoryError(f"{variable} is {path!r}, in which Ansible would expand a variable")
    return path


def file_name(host: str) -> str:
    """A name for a host's file, which no other host has and which stays in its folder."""
    plain = re.sub(r"[^A-Za-z0-9_.-]|^[.-]", "_", host)[:100]
    if plain == host:
        return host
    return f"{plain}+{hashlib.sha256(host.encode(errors='replace')).hexdigest()[:12]}"


def setting_text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(setting_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def flatten(settings: Mapping[Any, Any], prefix: str = "") -> dict[str, str]:
    """Takes `tcp: {window: 4M}` as well as `tcp.window: 4M`. Keys are spelt as ackclock does."""
    flat = {}
    for name, value in settings.items():
        key = prefix + str(name).lower().replace("-", "_")
        if isinstance(value, Mapping):
            flat.update(flatten(value, key + "."))
        elif not re.fullmatch(r"[a-z][a-z0-9_.]*", key) or value is None:
            raise InventoryError(f"ackclock_settings has {key!r}, which is not a setting's value")
        elif RESERVED_SETTING.fullmatch(key):
            raise InventoryError(f"ackclock_settings may not have {key}, which the role decides")
        else:
            flat[key] = setting_text(value)
    return flat


def own_values(kind: type, variables: Mapping[str, Any]) -> dict[str, Any]:
    values = {field.name: variables[f"ackclock_{field.name}"] for field in fields(kind)}
    for name, value in values.items():
        if value is None:
            raise InventoryError(f"ackclock_{name} has no value")
    return values


@dataclass
class Host:
    """The variables that may differ between hosts."""

    address: str
    device: str
    gateway: str
    cores: list[str]
    settings: dict[str, str]
    program: str
    install: bool
    deb: str
    package: str
    service: str

    @staticmethod
    def read(variables: Mapping[str, Any]) -> "Host":
        host = Host(**own_values(Host, variables))
        host.settings = flatten(host.settings)
        try:
            ip = ipaddress.ip_interface(host.address).ip
        except ValueError:
            ip = None
        if ip is None or ip.is_unspecified or ip.is_multicast or "%" in host.address:
            raise InventoryError(
                f"ackclock_address is {host.address!r}, and not one such as 198.18.0.1/24"
            )
        if host.device and "/" not in host.address:
            raise InventoryError(f"with a device, ackclock_address needs a length, as in {ip}/24")
        if host.gateway and not host.device:
            raise InventoryError("ackclock_gateway needs ackclock_device; the kernel has routes")
        if not PACKAGE.fullmatch(host.package):
            raise InventoryError(f"ackclock_package is {host.package!r}, and not NAME[=VERSION]")
        if host.install and host.deb:
            host.deb = local_path("ackclock_deb", host.deb)
            if not os.path.isfile(host.deb):
                raise InventoryError(f"ackclock_deb is {host.deb!r}, and there is no such file")
        return host

    @property
    def ip(self) -> str:
        return str(ipaddress.ip_interface(self.address).ip)

    @property
    def has_link_to_wait_for(self) -> bool:
        """A NIC that DPDK takes from the kernel negotiates its link anew."""
        return bool(WHOLE_NIC.match(self.device))

    def check_arguments(self) -> list[str]:
        words = [f"--dev={self.device}"]
        if self.device:
            words.append(f"--ip={self.address}")
        if self.gateway:
            words.append(f"--gateway={self.gateway}")
        if self.cores:
            words.append(f"--cores={','.join(self.cores)}")
        return words + [f"--set={key}={value}" for key, value in self.settings.items()]

    def endpoint_arguments(self, port: int) -> list[str]:
        bind = [] if self.device else [f"--bind={self.ip}"]
        return [*self.check_arguments(), *bind, f"--port={port}"]


@dataclass
class Options:
    """The variables of the whole run."""

    pattern: str
    pairs: list[list[str]]
    receiver: str
    seed: int
    time: float
    omit: float
    interval: float
    streams: int
    rate: str
    congestion: str
    port: int
    title: str
    expect: list[str]
    clock: str
    clock_tolerance: float
    lead_time: float
    lease: float
    results: str
    controller_program: str

    @staticmethod
    def read(variables: Mapping[str, Any]) -> "Options":
        options = Options(**own_values(Options, variables))
        options.pairs = [[str(name) for name in pair] for pair in options.pairs]
        options.results = local_path("ackclock_results", options.results)
        for name, least, most in (
            ("time", 0.1, LONGEST_TEST),
            ("omit", 0, 600),
            ("interval", 0.01, LONGEST_TEST),
            ("streams", 1, 4_000_000),
            ("port", 1, 65535),
            ("clock_tolerance", 0, 60),
            ("lead_time", 0, LONGEST_TEST),
            ("lease", 0, LONGEST_TEST),
        ):
            value = getattr(options, name)
            if not (math.isfinite(value) and least <= value <= most):
                raise InventoryError(f"ackclock_{name} is {value}, and not from {least} to {most}")
        if 0 < options.lease < 3:
            raise InventoryError("ackclock_lease is under 3 s, too short to be renewed in time")
        return options

    def client_arguments(self) -> list[str]:
        words = [
            f"--time={self.time:.3f}",
            f"--omit={self.omit:.3f}",
            f"--parallel={self.streams}",
        ]
        if self.rate:
            words.append(f"--bitrate={self.rate}")
        if self.congestion:
            words.append(f"--congestion={self.congestion}")
        return words


def check_addresses(hosts: Mapping[str, Host]) -> None:
    owners: dict[str, str] = {}
    for name, host in hosts.items():
        if (owner := owners.setdefault(host.ip, name)) != name:
            raise InventoryError(f"{owner} and {name} have the same ackclock_address, {host.ip}")
    families = {":" in ip: name for ip, name in owners.items()}
    if len(families) > 1:
        raise InventoryError(
            f"{families[False]} has an IPv4 address and {families[True]} an IPv6 one; use one kind"
        )
