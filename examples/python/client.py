"""Talks to a fibforge card: installs an image if given one, and looks addresses up.

Example:
  python client.py 127.0.0.1:50051 198.51.100.7 2001:db8:8000::7 --install table.fib
"""

import argparse
import struct
import sys
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address
from itertools import groupby
from pathlib import Path

import grpc
from fibforge.v1.card_pb2 import InstallHeader, InstallRequest, LookupRequest
from fibforge.v1.card_pb2_grpc import CardStub

CHUNK_BYTES: int = 1 << 20
BATCH_KEYS: int = 8192
TIMEOUT_SECONDS: float = 60


def install(card: CardStub, image: bytes) -> int:
    """Returns the generation that is now forwarding."""

    def parts() -> Iterator[InstallRequest]:
        yield InstallRequest(header=InstallHeader(size=len(image)))
        for start in range(0, len(image), CHUNK_BYTES):
            yield InstallRequest(chunk=image[start : start + CHUNK_BYTES])

    return card.Install(parts(), timeout=TIMEOUT_SECONDS).generation


def look_up(card: CardStub, addresses: Sequence[IPv4Address | IPv6Address]) -> Iterator[str]:
    """Yields each address's hop, the fast way: packed keys on one stream."""

    def batches() -> Iterator[LookupRequest]:
        for version, run in groupby(addresses, lambda address: address.version):
            keys = [address.packed for address in run]
            for start in range(0, len(keys), BATCH_KEYS):
                packed = b"".join(keys[start : start + BATCH_KEYS])
                yield LookupRequest(table=f"ipv{version}", packed_keys=packed)

    # A reply spells out only the ids that are new, or whose meaning has changed.
    hops: dict[int, str] = {0: "-"}
    for reply in card.LookupStream(batches(), timeout=TIMEOUT_SECONDS):
        hops.update(reply.hops)
        for (hop_id,) in struct.iter_unpack("<I", reply.packed_hop_ids):
            yield hops[hop_id]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("card", metavar="HOST:PORT")
    parser.add_argument("addresses", metavar="ADDR", type=ip_address, nargs="+")
    parser.add_argument("--install", metavar="IMAGE", type=Path, help="ship this image first")
    args = parser.parse_args()

    try:
        with grpc.insecure_channel(args.card) as channel:
            card = CardStub(channel)
            if args.install:
                generation = install(card, args.install.read_bytes())
                print(f"forwarding generation {generation}", file=sys.stderr)
            for address, hop in zip(args.addresses, look_up(card, args.addresses), strict=True):
                print(f"{address}\t{hop}")
    except grpc.RpcError as error:
        sys.exit(f"{args.card}: {error.details()}")
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
