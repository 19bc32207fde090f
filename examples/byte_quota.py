#!/usr/bin/env python3
"""A function of your own: it cuts off each TCP connection that has sent more than a quota of bytes.

    byte_quota.py run BYTES    watch the packets that pass, and block through nftables
    byte_quota.py export       write the counts to standard output
    byte_quota.py import       merge the counts from standard input

The kernel forwards the instance's packets. This program sees them on $CHAINCAST_INTERFACE, and its hooks reach it
through a socket in $CHAINCAST_STATE. See own-function.yaml.
"""

import json
import os
import select
import socket
import subprocess
import sys
import time
from collections import Counter

CONTROL = os.path.join(os.environ["CHAINCAST_STATE"], "control")
RULES = """
table ip byte_quota {
    set spent { type ipv4_addr . inet_service; }
    chain cut { type filter hook forward priority 0; ip saddr . tcp sport @spent counter drop; }
}
"""


def run(quota):
    subprocess.run(["nft", RULES], check=True)
    packets = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    packets.bind((os.environ["CHAINCAST_INTERFACE"], 0x0800))
    control = socket.socket(socket.AF_UNIX)
    control.bind(CONTROL)
    control.listen()
    sent, blocked = Counter(), set()

    def block_if_spent(sender):
        if sent[sender] > quota and sender not in blocked:
            blocked.add(sender)
            subprocess.run(["nft", f"add element ip byte_quota spent {{ {sender} }}"], check=True)

    while True:
        ready, _, _ = select.select([packets, control], [], [])
        if packets in ready:
            packet = packets.recv(2048)
            if packet[9] == socket.IPPROTO_TCP:
                start = (packet[0] & 15) * 4
                sender = f"{socket.inet_ntoa(packet[12:16])} . {int.from_bytes(packet[start : start + 2], 'big')}"
                sent[sender] += len(packet)
                block_if_spent(sender)
        if control in ready:
            with control.accept()[0] as hook:
                for sender, count in json.load(hook.makefile()).items():
                    sent[sender] = max(sent[sender], count)  # a state arrives twice, so merging must not add
                    block_if_spent(sender)
                hook.sendall(json.dumps(sent).encode())


def exchange(counts):
    """Give the running program these counts, and return all that it has."""
    with socket.socket(socket.AF_UNIX) as control:
        while control.connect_ex(CONTROL):  # it may still be starting
            time.sleep(0.02)
        control.sendall(counts.encode())
        control.shutdown(socket.SHUT_WR)
        return control.makefile().read()


if __name__ == "__main__":
    if sys.argv[1] == "run":
        run(int(sys.argv[2]))
    elif sys.argv[1] == "export":
        print(exchange("{}"))
    else:
        exchange(sys.stdin.read())
