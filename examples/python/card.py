"""A line card on stock grpcio, with a `window` engine for each of IPv4 and IPv6.

This file has the calls, and card_image.py the memories. It keeps nothing across a restart.

Example:
  python card.py 127.0.0.1:50051    # in another terminal:
  fibforge conform --card 127.0.0.1:50051
"""

import argparse
import re
import struct
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from ipaddress import ip_address
from itertools import pairwise
from threading import Lock

import grpc
from fibforge.v1 import card_pb2 as pb
from fibforge.v1.card_pb2_grpc import CardServicer, add_CardServicer_to_server
from fibforge.v1.patch_pb2 import ImagePatch
from grpc import ServicerContext, StatusCode

from card_image import DEPTHS, ENGINES, SCHEME, DoesNotFit, Engine, Image, require

PROFILE: str = 'name = "python-card"\nbanks = 2\n' + "".join(
    f"""
[[engine]]
key = "{key}"
scheme = "{SCHEME}"
depth = {{ nodes = {DEPTHS["nodes"]}, leaves = {DEPTHS["leaves"]}, default = 1 }}
"""
    for key in ENGINES.values()
)
KEY_BYTES: dict[str, int] = {"ipv4": 4, "ipv6": 16}
LABEL_OR_MAC: re.Pattern[str] = re.compile(r"\d+|(\w\w:){5}\w\w")
MAX_IMAGE_BYTES: int = 64 << 20
MAX_KEYS: int = 65_536
MAX_CALLS: int = 32
CHUNK_BYTES: int = 1 << 20
GRPC_OPTIONS: list[tuple[str, int]] = [
    # By default, grpcio hangs up on a client that pings an idle connection every few seconds.
    ("grpc.http2.max_ping_strikes", 0),
    # Without pings of our own, a controller whose machine has died would keep the next one out.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    # By default, a second card on the same port would silently take some of the connections.
    ("grpc.so_reuseport", 0),
]


@dataclass
class Refusal(Exception):
    """Ends a call with a status code of its own."""

    code: StatusCode
    reason: str


@contextmanager
def refusals(context: ServicerContext) -> Iterator[None]:
    """Ends the call with the status code for whatever is raised."""
    try:
        yield
    except Refusal as refusal:
        context.abort(refusal.code, refusal.reason)
    except DoesNotFit as error:
        context.abort(StatusCode.RESOURCE_EXHAUSTED, str(error))
    except ValueError as error:
        context.abort(StatusCode.INVALID_ARGUMENT, str(error))


@dataclass(frozen=True)
class Generation:
    """What is forwarding. A write replaces it whole, so lookups need no lock."""

    number: int = 0
    image: Image | None = None
    digest: bytes = b""

    def forwarding(self) -> Image:
        if self.image is None:
            raise Refusal(StatusCode.FAILED_PRECONDITION, "the card has no image yet")
        return self.image


class Card(CardServicer):
    """The calls of card.proto, and then the steps that they share."""

    def __init__(self) -> None:
        self.lock = Lock()  # for writes, and for the election
        self.current = Generation()
        self.election_id = 0
        self.controller = ""  # the name that goes with the election id, once a stream has given one
        self.streams: set[ServicerContext] = set()  # that controller's open streams of patches
        self.installs = 0
        self.patches = 0

    def GetStatus(self, request: pb.CardStatusRequest, context: ServicerContext) -> pb.CardStatus:
        with self.lock:
            current = self.current
            status = pb.CardStatus(
                generation=current.number,
                digest=current.digest.hex(),
                election_id=self.election_id,
                controller=self.controller if self.streams else "",
                installs=self.installs,
                patches=self.patches,
                features=["image-v2"],
                hardware=PROFILE,
            )
        if current.image is None:
            return status
        if request.audit:
            status.digest = self.digest_of(current.image).hex()
        # A new server's guard goes by these counts of routes.
        for kind, engine in current.image.engines().items():
            table = engine.table
            hops = sum(map(bool, table.hops))
            status.tables.add(name=table.name, kind=kind, scheme=table.scheme, routes=table.routes, hops=hops)
        return status

    def Install(self, requests: Iterator[pb.InstallRequest], context: ServicerContext) -> pb.InstallResponse:
        with refusals(context):
            first = next(requests, pb.InstallRequest())
            require(first.HasField("header"), "an install must begin with its header")
            file = receive(requests, first.header.size)
            image = Image.read(file)
            with self.lock:
                self.admit_install(first.header)
                self.elect(first.header.election_id)
                self.switch_to(image)
                self.installs += 1
                return pb.InstallResponse(generation=self.current.number, digest=self.current.digest.hex())

    def Patch(
        self, requests: Iterator[pb.PatchRequest], context: ServicerContext
    ) -> Iterator[pb.PatchResponse]:
        try:
            with refusals(context):
                for request in requests:
                    yield self.take_patches(request, context)
        finally:
            with self.lock:
                self.streams.discard(context)

    def Lookup(self, request: pb.LookupRequest, context: ServicerContext) -> pb.LookupResponse:
        with refusals(context):
            return answer(self.current, request)

    def LookupStream(
        self, requests: Iterator[pb.LookupRequest], context: ServicerContext
    ) -> Iterator[pb.LookupResponse]:
        for request in requests:
            yield self.Lookup(request, context)

    def Pull(self, request: pb.PullRequest, context: ServicerContext) -> Iterator[pb.PullResponse]:
        current = self.current
        with refusals(context):
            file = current.forwarding().file()
        header = pb.PullHeader(generation=current.number, digest=current.digest.hex(), size=len(file))
        yield pb.PullResponse(header=header)
        for start in range(0, len(file), CHUNK_BYTES):
            yield pb.PullResponse(chunk=file[start : start + CHUNK_BYTES])

    def Trace(self, request: pb.TraceRequest, context: ServicerContext) -> pb.TraceResponse:
        context.abort(StatusCode.UNIMPLEMENTED, "this card does not trace")

    def Remove(self, request: pb.RemoveRequest, context: ServicerContext) -> pb.RemoveResponse:
        context.abort(StatusCode.UNIMPLEMENTED, "this card has no named tables")

    def take_patches(self, request: pb.PatchRequest, stream: ServicerContext) -> pb.PatchResponse:
        with self.lock:
            self.admit_controller(request.election_id, request.controller)
            # The id has been seen, and so counts even if the patches are refused.
            self.elect(request.election_id)
            self.controller = request.controller
            self.streams.add(stream)
            if request.patches:
                image = self.patched(request.patches)
                self.switch_to(image)
                self.patches += len(request.patches)
            return pb.PatchResponse(generation=self.current.number, digest=self.current.digest.hex())

    def patched(self, patches: Sequence[ImagePatch]) -> Image:
        """Patches a copy, so that a refusal changes nothing."""
        image = deepcopy(self.current.forwarding())
        chained = all(first.result == second.base for first, second in pairwise(patches))
        if patches[0].base != self.current.digest or not chained:
            raise Refusal(StatusCode.FAILED_PRECONDITION, "a patch is for another image")
        for patch in patches:
            self.apply(patch, image)
        require(self.digest_of(image) == patches[-1].result, "the outcome has another digest")
        image.check()
        return image

    def apply(self, patch: ImagePatch, image: Image) -> None:
        for step in patch.steps:
            image.apply(step)
        require(len(patch.routes) <= len(image.tables), "a patch counts the routes of too many tables")
        for table, routes in zip(image.tables, patch.routes, strict=False):
            table.routes = routes

    def digest_of(self, image: Image) -> bytes:
        """Hashes the card's own bytes: a digest that was only repeated would hide a lost write."""
        return image.digest()

    def switch_to(self, image: Image) -> None:
        self.current = Generation(self.current.number + 1, image, self.digest_of(image))

    def admit_install(self, header: pb.InstallHeader) -> None:
        if header.election_id:
            self.admit_id(header.election_id)
        elif self.streams and not header.force:
            raise Refusal(StatusCode.ABORTED, f"{self.controller} controls the card")

    def admit_controller(self, election_id: int, name: str) -> None:
        require(election_id > 0, "patches need an election id")
        require(name.isprintable() and len(name.encode()) <= 128, "a name has up to 128 printable bytes")
        self.admit_id(election_id)
        if election_id == self.election_id and self.controller not in ("", name):
            raise Refusal(StatusCode.ABORTED, f"election id {election_id} is {self.controller}'s")

    def admit_id(self, election_id: int) -> None:
        if election_id < self.election_id:
            raise Refusal(StatusCode.ABORTED, f"election id {election_id} is below {self.election_id}")

    def elect(self, election_id: int) -> None:
        """A higher id deposes the controller, which learns of that at its next request."""
        if election_id > self.election_id:
            self.election_id = election_id
            self.controller = ""
            self.streams.clear()


def receive(requests: Iterator[pb.InstallRequest], size: int) -> bytes:
    """Stages the chunks that follow an install's header."""
    if size > MAX_IMAGE_BYTES:
        raise DoesNotFit(f"an image may have {MAX_IMAGE_BYTES} bytes")
    file = bytearray()
    for request in requests:
        require(request.HasField("chunk"), "only chunks may follow the header")
        file += request.chunk
        require(len(file) <= size, "the image is longer than its header says")
    require(len(file) == size, "the image is cut")
    return bytes(file)


def answer(generation: Generation, request: pb.LookupRequest) -> pb.LookupResponse:
    """Answers one batch. It names every id each time, which a stream need not do."""
    engines = generation.forwarding().engines()
    require(not (request.addresses and request.packed_keys), "give addresses or packed keys, not both")
    if request.table not in ("", "default"):
        engines = {kind: engine for kind, engine in engines.items() if engine.table.name == request.table}
        if not engines:
            raise Refusal(StatusCode.NOT_FOUND, "there is no table of that name")
    reply = pb.LookupResponse(generation=generation.number)
    limit_batch(len(request.addresses))
    for address in request.addresses:
        key = parse_key(address)
        engine = engine_of(engines, "ipv4" if len(key) == 4 else "ipv6")
        reply.answers.add(address=address, hop=engine.table.hop(engine.look_up(key)))
    if request.packed_keys:
        require(request.table != "", "packed keys need a table")
        kind = request.kind if request.table == "default" else next(iter(engines))
        require(kind != "", "packed keys for a named table need a kind")
        engine = engine_of(engines, kind)
        ids = [engine.look_up(key) for key in split_keys(request.packed_keys, KEY_BYTES[kind])]
        reply.packed_hop_ids = struct.pack(f"<{len(ids)}I", *ids)
        reply.hops.update({hop_id: engine.table.hop(hop_id) for hop_id in set(ids) - {0}})
    return reply


def engine_of(engines: dict[str, Engine], kind: str) -> Engine:
    if kind not in engines:
        raise Refusal(StatusCode.NOT_FOUND, "there is no table for such a key")
    return engines[kind]


def parse_key(address: str) -> bytes:
    if LABEL_OR_MAC.fullmatch(address):
        raise Refusal(StatusCode.NOT_FOUND, "there is no table for such a key")
    require("%" not in address, "a key has no interface")
    return ip_address(address).packed


def split_keys(packed: bytes, size: int) -> list[bytes]:
    require(len(packed) % size == 0, f"a packed key has {size} bytes")
    limit_batch(len(packed) // size)
    return [packed[start : start + size] for start in range(0, len(packed), size)]


def limit_batch(keys: int) -> None:
    if keys > MAX_KEYS:
        raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"a batch may have {MAX_KEYS} keys")


def serve(card: Card, listen: str) -> None:
    """Serves until the process is killed."""
    # An open stream holds a thread, so a call that would wait for one is refused instead.
    threads = ThreadPoolExecutor(MAX_CALLS)
    server = grpc.server(threads, options=GRPC_OPTIONS, maximum_concurrent_rpcs=MAX_CALLS)
    add_CardServicer_to_server(card, server)
    try:
        port = server.add_insecure_port(listen)
    except RuntimeError:
        sys.exit(f"cannot listen on {listen}")
    server.start()
    print(f"card listening on {listen.rpartition(':')[0]}:{port}", flush=True)
    server.wait_for_termination()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("listen", metavar="HOST:PORT", help="port 0 takes a free one")
    serve(Card(), parser.parse_args().listen)


if __name__ == "__main__":
    main()
