"""Passes frames between two interfaces, and harms the long ones that come in on the first.

Usage: faulty_bridge.py FIRST SECOND HARM
"""

import itertools
import select
import socket
import sys

ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
LONG = 1000
counter = itertools.count(1)


def stale_checksum(frame):
    if next(counter) % 20 == 0:
        frame[500] ^= 1
    return frame


def valid_checksum(frame):
    """The checksum is a sum of 16-bit words, so their order does not show in it."""
    # A result is long too, and is JSON. Damage to it would fail a check of the other direction.
    is_payload = not frame[500:600].isascii()
    if is_payload and next(counter) % 20 == 0:
        frame[500:502], frame[502:504] = frame[502:504], frame[500:502]
    return frame


def mtu_1450(frame):
    return frame if len(frame) <= 14 + 1450 else None


def open_port(name):
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    try:
        port.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 4 << 20)
    except PermissionError:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    port.bind((name, ETH_P_ALL))
    return port


def main():
    first, second = map(open_port, sys.argv[1:3])
    harm = {one.__name__: one for one in (stale_checksum, valid_checksum, mtu_1450)}[sys.argv[3]]
    print("ready", flush=True)
    while True:
        for port in select.select([first, second], [], [])[0]:
            frame = bytearray(port.recv(65536))
            if port is first and len(frame) > LONG:
                frame = harm(frame)
            if frame:
                (second if port is first else first).send(frame)


if __name__ == "__main__":
    main()
