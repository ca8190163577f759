"""Who sends to whom. One host's peers take time in proportion to the hosts, not to the pairs."""

import hashlib
from collections.abc import Collection, Sequence

from ansible_collections.ackclock.fabric.plugins.plugin_utils.inventory import (
    InventoryError,
    Options,
    name_list,
)

MOST_CLIENTS = 10_000  # The bound of server.max_clients.


def check(options: Options, names: Sequence[str]) -> None:
    """Refuses a pattern that these hosts cannot make."""
    if len(names) < 2:
        raise InventoryError(f"a test needs two hosts, and the play has only {name_list(names)}")
    if options.pattern in ("incast", "all-to-all") and len(names) - 1 > MOST_CLIENTS:
        raise InventoryError(f"a host can serve {MOST_CLIENTS} others; use --limit")
    if options.pattern == "incast" and options.receiver not in ("", *names):
        raise InventoryError(
            f"ackclock_receiver is {options.receiver!r}, which is none of {name_list(names)}"
        )
    if options.pattern != "pairs":
        return
    if not options.pairs and len(names) % 2 == 1:
        raise InventoryError(
            f"{len(names)} hosts do not make pairs; leave one out with --limit, or list the pairs "
            "in ackclock_pairs"
        )
    known, seen = set(names), set()
    for pair in options.pairs:
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InventoryError(f"ackclock_pairs has {pair}, and not a sender and another host")
        if unknown := [name for name in pair if name not in known]:
            raise InventoryError(
                f"ackclock_pairs has {unknown[0]!r}, which is none of {name_list(names)}"
            )
        if tuple(pair) in seen:
            raise InventoryError(f"ackclock_pairs has {pair} twice; for more, set ackclock_streams")
        seen.add(tuple(pair))


def permutation(names: Collection[str], seed: int) -> list[tuple[str, str]]:
    """One ring through all the hosts, so that none sends to itself.

    The order is that of a hash, since `random` may differ between Pythons. It does not depend on
    the inventory's order, and a host that drops out changes only its own two pairs.
    """

    def rank(name: str) -> bytes:
        return hashlib.sha256(f"{seed}:{name}".encode(errors="replace")).digest()

    ring = sorted(names, key=rank)
    return list(zip(ring, ring[1:] + ring[:1])) if len(ring) > 1 else []


class Pattern:
    """The pattern for the hosts of the play, without those that are not ready."""

    def __init__(self, options: Options, names: Sequence[str], ready: Collection[str]) -> None:
        present = set(ready)
        self._ready = [name for name in names if name in present]
        self._all_to_all = options.pattern == "all-to-all"
        pairs: list[tuple[str, str]] = []
        if options.pattern == "pairs":
            listed = [(sender, receiver) for sender, receiver in options.pairs]
            pairs = listed or list(zip(names[::2], names[1::2]))
        elif options.pattern == "incast":
            receiver = options.receiver or names[0]
            pairs = [(name, receiver) for name in names if name != receiver]
        elif options.pattern == "permutation":
            pairs = permutation(self._ready, options.seed)
        self._pairs = [pair for pair in pairs if present.issuperset(pair)]

    def _others(self, name: str) -> list[str]:
        return [other for other in self._ready if other != name] if name in self._ready else []

    def receivers_of(self, name: str) -> list[str]:
        if self._all_to_all:
            return self._others(name)
        return [receiver for sender, receiver in self._pairs if sender == name]

    def senders_to(self, name: str) -> list[str]:
        if self._all_to_all:
            return self._others(name)
        return [sender for sender, receiver in self._pairs if receiver == name]

    def __len__(self) -> int:
        return len(self._ready) * (len(self._ready) - 1) if self._all_to_all else len(self._pairs)
