"""The memories of card.py: an image file, its digest, the steps of a patch, and two `window` engines.

docs/image-format.md gives the file, and docs/schemes/window.md the words. Anything unsound raises ValueError.
"""

import re
import struct
from dataclasses import dataclass
from hashlib import sha256
from ipaddress import IPv6Address, ip_address
from typing import NamedTuple

from fibforge.v1.patch_pb2 import PatchStep, SetHop, WriteWords

SCHEME: str = "window:spread=24,hop=16"
ID_BITS: int = 16
ENGINES: dict[int, str] = {1: "ipv4", 2: "ipv6"}  # by key kind
# Every width is whole bytes, so no word needs shifting into place.
WIDTHS: dict[str, int] = {"nodes": 64, "leaves": ID_BITS, "default": ID_BITS}
DEPTHS: dict[str, int] = {"nodes": 1 << 17, "leaves": 1 << 17, "default": 1}
ROOT_WORDS: int = 1 << 16

MAGIC: bytes = b"\x89FIB\r\n\x1a\n"
BLOCK_BYTES: int = 4096
MEMORY_SHAPE: struct.Struct = struct.Struct("<BBIQQ")
VACANT, GATEWAY4, GATEWAY6, INTERFACE, LABEL, GROUP, DROP, PUNT = range(8)
BARE_HOPS: dict[int, str] = {VACANT: "", DROP: "drop", PUNT: "punt"}


class DoesNotFit(Exception):
    """An image may be sound, but is not for these engines."""


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def number(value: int, size: int) -> bytes:
    require(0 <= value < 1 << 8 * size, f"{value} does not fit its field")
    return value.to_bytes(size, "little")


def text(value: str) -> bytes:
    encoded = value.encode()
    return number(len(encoded), 1) + encoded


@dataclass
class Reader:
    """Takes little-endian fields from the front of some bytes."""

    data: bytes
    offset: int = 0

    def take(self, size: int) -> bytes:
        require(self.offset + size <= len(self.data), "the image is cut")
        self.offset += size
        return self.data[self.offset - size : self.offset]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def text(self) -> str:
        size = self.number(1)
        return self.take(size).decode()

    def section(self) -> bytes:
        size = self.number(8)
        return self.take(size)


def read_hop(reader: Reader) -> str:
    """Returns the text form of the next entry, which is empty for a vacant one."""
    tag = reader.number(1)
    if tag in BARE_HOPS:
        return BARE_HOPS[tag]
    if tag == LABEL:
        return reader.text()
    if tag != GROUP:
        return read_link(reader, tag)
    members: list[str] = []
    for _ in range(reader.number(2)):
        weight = reader.number(4)
        member_tag = reader.number(1)
        link = read_link(reader, member_tag)
        members.append(link if weight == 1 else f"{link}*{weight}")
    return ",".join(members)


def read_link(reader: Reader, tag: int) -> str:
    """Reads a gateway or an interface, after its tag."""
    if tag == INTERFACE:
        return f"%{reader.text()}"
    require(tag in (GATEWAY4, GATEWAY6), f"a hop has the tag {tag}")
    address = ip_address(reader.take(4 if tag == GATEWAY4 else 16))
    # Before 3.13, Python writes a mapped address in hexadecimal, which fibforge does not.
    mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
    gateway = f"::ffff:{mapped}" if mapped else str(address)
    interface = reader.text()
    return f"{gateway}%{interface}" if interface else gateway


def pack_hop(hop: str) -> bytes:
    """Returns the entry for a text form. A group stays in the order in which it came."""
    for tag, bare in BARE_HOPS.items():
        if hop == bare:
            return bytes([tag])
    if "," in hop:
        members = [pack_member(member) for member in hop.split(",")]
        return bytes([GROUP]) + number(len(members), 2) + b"".join(members)
    if "%" in hop or is_address(hop):
        return pack_link(hop)
    require(hop != "-", "no route is not a hop")
    return bytes([LABEL]) + pack_name(hop)


def pack_member(member: str) -> bytes:
    link, _, weight = member.partition("*")
    require(int(weight or 1) > 0, "weights start at 1")
    return number(int(weight or 1), 4) + pack_link(link)


def pack_link(link: str) -> bytes:
    gateway, percent, name = link.partition("%")
    interface = pack_name(name) if percent else text("")
    if percent and not gateway:
        return bytes([INTERFACE]) + interface
    address = ip_address(gateway)
    return bytes([GATEWAY4 if address.version == 4 else GATEWAY6]) + address.packed + interface


def pack_name(name: str) -> bytes:
    require(bool(re.fullmatch(r"[^\s,*]+", name)), "a name is empty, or has a space, a comma or a star")
    return text(name)


def is_address(hop: str) -> bool:
    try:
        ip_address(hop)
    except ValueError:
        return False
    return True


@dataclass
class Table:
    """A table's entry in the directory, and its next hops."""

    name: str
    kind: int
    scheme: str
    id_bits: int
    routes: int
    roles: dict[str, int]
    hops: list[str]  # of ids 1, 2, 3 and so on

    @staticmethod
    def read(directory: Reader, hops: Reader) -> "Table":
        name = directory.text()
        kind = directory.number(1)
        scheme = directory.text()
        id_bits = directory.number(1)
        routes = directory.number(4)
        table = Table(name, kind, scheme, id_bits, routes, roles={}, hops=[])
        for _ in range(directory.number(2)):
            role = directory.text()
            table.roles[role] = directory.number(2)
        while hops.offset < len(hops.data):
            hop = read_hop(hops)
            table.hops.append(hop)
        return table

    def entry(self) -> bytes:
        head = text(self.name) + number(self.kind, 1) + text(self.scheme) + number(self.id_bits, 1)
        roles = [text(role) + number(index, 2) for role, index in self.roles.items()]
        return head + number(self.routes, 4) + number(len(roles), 2) + b"".join(roles)

    def hop(self, hop_id: int) -> str:
        hop = self.hops[hop_id - 1] if hop_id else ""
        return hop or "-"

    def set_hop(self, step: SetHop) -> None:
        require(1 <= step.id <= len(self.hops) + 1, f"{self.name} has no id {step.id}")
        # The slice is empty for the next id, which is thus added.
        self.hops[step.id - 1 : step.id] = [step.hop]


@dataclass
class Memory:
    """A memory's entry in the directory, and its words."""

    name: str
    words: bytearray
    kind: int
    key_bits: int
    width: int
    used: int
    provisioned: int

    @staticmethod
    def read(directory: Reader, words: bytes) -> "Memory":
        name = directory.text()
        shape = MEMORY_SHAPE.unpack(directory.take(MEMORY_SHAPE.size))
        memory = Memory(name, bytearray(words), *shape)
        require(len(words) == (memory.used * memory.width + 7) // 8, f"{name} has the wrong size")
        require(memory.used <= memory.provisioned, f"{name} uses more words than it has")
        return memory

    def entry(self) -> bytes:
        shape = MEMORY_SHAPE.pack(self.kind, self.key_bits, self.width, self.used, self.provisioned)
        return text(self.name) + shape

    def word(self, address: int) -> int:
        size = self.width // 8
        return int.from_bytes(self.words[address * size : (address + 1) * size], "little")

    def all_words(self) -> tuple[int, ...]:
        return struct.unpack(f"<{self.used}{'Q' if self.width == 64 else 'H'}", self.words)

    def write(self, step: WriteWords, *, fill: bool) -> None:
        require(step.address + step.count <= self.used, f"a write is beyond the end of {self.name}")
        size = self.width // 8
        require(len(step.words) == size * (1 if fill else step.count), "a write has the wrong length")
        words = step.words * step.count if fill else step.words
        self.words[step.address * size : step.address * size + len(words)] = words

    def grow(self, words: int, depth: int) -> None:
        if self.used + words > depth:
            raise DoesNotFit(f"{self.name} has only {depth} words")
        self.used += words
        self.provisioned = max(self.provisioned, self.used)
        self.words += bytes(words * self.width // 8)


class Node(NamedTuple):
    """A word of `nodes`."""

    shift: int
    inner: int
    offset: int
    slots: int  # the scheme's `count`: a tuple has a method of that name
    low: int

    @staticmethod
    def of(word: int) -> "Node":
        return Node(word & 0x7F, word >> 7 & 1, word >> 8 & 0x7FF_FFFF, word >> 35 & 0x1FFF, word >> 48)


@dataclass
class Engine:
    """Searches one table."""

    table: Table
    nodes: Memory
    leaves: Memory
    default: Memory | None = None  # An image of version 1 has none.

    def look_up(self, packed_key: bytes) -> int:
        """Returns the key's hop id."""
        return self.search(int.from_bytes(packed_key.ljust(16, b"\0"), "big")) or self.default_id()

    def default_id(self) -> int:
        return self.default.word(0) if self.default else 0

    def search(self, key: int) -> int:
        node = Node.of(self.nodes.word(key >> 112))
        while node.slots:
            half = key >> 64 if node.shift >= 64 else key % (1 << 64)
            value = ((half >> node.shift % 64) - node.low) % (1 << 16)
            slot = node.offset + min(value, node.slots)
            if not node.inner:
                return self.leaves.word(slot)
            node = Node.of(self.nodes.word(slot))
        return node.offset

    def check(self) -> None:
        """Shows that no lookup can fail or loop. It follows pointers, since freed words may hold anything."""
        last_id = len(self.table.hops)
        require(last_id < 1 << ID_BITS, "there are more hops than ids")
        require(self.nodes.used >= ROOT_WORDS, "the root is cut")
        require(self.default_id() <= last_id, "the default route has an unknown id")
        nodes = self.nodes.all_words()
        leaves = self.leaves.all_words()
        # Alike words under one parent are checked once, which spares most of the root.
        pending = [(word, 112) for word in set(nodes[:ROOT_WORDS])]
        # Without this bound, nodes that share their slots could make the walk take for ever.
        unclaimed = len(nodes) + len(leaves) - ROOT_WORDS
        while pending:
            word, parent_shift = pending.pop()
            node = Node.of(word)
            if not node.slots:
                require(not node.inner and node.offset <= last_id, "a node has an unknown id")
                continue
            slots = (nodes if node.inner else leaves)[node.offset : node.offset + node.slots + 1]
            unclaimed -= len(slots)
            require(len(slots) == node.slots + 1 and unclaimed >= 0, "a node's slots are out of bounds")
            require(1 <= parent_shift - node.shift <= 16, "a node must take 1 to 16 more bits")
            if node.inner:
                pending += [(child, node.shift) for child in set(slots)]
            else:
                require(max(slots) <= last_id, "a leaf has an unknown id")


@dataclass
class Image:
    """All that the card forwards by. Its file and its digest are always made afresh from these fields."""

    version: int
    tables: list[Table]
    memories: list[Memory]

    @staticmethod
    def read(file: bytes) -> "Image":
        """Opens an image file, and checks all of it."""
        reader = Reader(file)
        require(reader.take(8) == MAGIC, "this is not an image")
        version = reader.number(4)
        require(version in (1, 2), f"the format's version {version} is unknown")
        count = reader.number(4)
        reader.take(8 + 32)  # The length and the digest are compared below.
        directory = Reader(reader.section())
        table_count = directory.number(2)
        memory_count = directory.number(2)
        require(count == 1 + table_count + memory_count, "the number of sections is wrong")
        sections = [reader.section() for _ in range(count - 1)]
        tables = [Table.read(directory, Reader(hops)) for hops in sections[:table_count]]
        memories = [Memory.read(directory, words) for words in sections[table_count:]]
        image = Image(version, tables, memories)
        # This also finds stray bytes, and hops that do not read back.
        require(image.file() == file, "the image is corrupt")
        image.check()
        return image

    def sections(self) -> list[bytes]:
        entries = [table.entry() for table in self.tables] + [memory.entry() for memory in self.memories]
        directory = number(len(self.tables), 2) + number(len(self.memories), 2) + b"".join(entries)
        hops = [b"".join(map(pack_hop, table.hops)) for table in self.tables]
        return [directory, *hops, *(bytes(memory.words) for memory in self.memories)]

    def digest(self) -> bytes:
        whole = sha256(number(self.version, 4))
        for section in self.sections():
            whole.update(number(len(section), 8))
            for start in range(0, len(section), BLOCK_BYTES):
                whole.update(sha256(section[start : start + BLOCK_BYTES]).digest())
        return whole.digest()

    def file(self) -> bytes:
        sections = self.sections()
        body = b"".join(number(len(section), 8) + section for section in sections)
        return MAGIC + struct.pack("<IIQ", self.version, len(sections), 56 + len(body)) + self.digest() + body

    def engines(self) -> dict[str, Engine]:
        """Gives each engine the first table of its kind. Any other table must be empty."""
        engines: dict[str, Engine] = {}
        for table in self.tables:
            if table.kind in ENGINES and ENGINES[table.kind] not in engines:
                engines[ENGINES[table.kind]] = self.engine_for(table)
            elif table.routes:
                raise DoesNotFit(f"there is no engine for {table.name}")
        return engines

    def engine_for(self, table: Table) -> Engine:
        require(all(index < len(self.memories) for index in table.roles.values()), "a role has no memory")
        memories = {role: self.memories[index] for role, index in table.roles.items()}
        # The register is optional, so that an image which is compiled without it can be pushed.
        widths = {"default": ID_BITS} | {role: memory.width for role, memory in memories.items()}
        if (table.scheme, table.id_bits, widths) != (SCHEME, ID_BITS, WIDTHS):
            raise DoesNotFit(f"{table.name} must be {SCHEME}")
        for role, memory in memories.items():
            if memory.used > DEPTHS[role]:
                raise DoesNotFit(f"{memory.name} has only {DEPTHS[role]} words")
        return Engine(table, **memories)

    def check(self) -> None:
        for engine in self.engines().values():
            engine.check()

    def writable(self, index: int) -> tuple[Memory, int]:
        """Returns a memory of an engine, and the depth that it can grow to."""
        for engine in self.engines().values():
            for role, memory in engine.table.roles.items():
                if memory == index:
                    return self.memories[index], DEPTHS[role]
        raise ValueError(f"no engine has a memory {index}")

    def apply(self, step: PatchStep) -> None:
        match step.WhichOneof("step"):
            case "write":
                memory, _ = self.writable(step.write.memory)
                memory.write(step.write, fill=False)
            case "fill":
                memory, _ = self.writable(step.fill.memory)
                memory.write(step.fill, fill=True)
            case "grow":
                memory, depth = self.writable(step.grow.memory)
                memory.grow(step.grow.words, depth)
            case "set_hop":
                require(step.set_hop.table < len(self.tables), f"there is no table {step.set_hop.table}")
                self.tables[step.set_hop.table].set_hop(step.set_hop)
            case "fence":
                pass  # Steps go to a copy that no lookup reads. Hardware would wait here.
            case other:
                raise ValueError(f"a window engine has no step {other}")
