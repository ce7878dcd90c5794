"""The core's buses, driven by cocotbext-axi under Icarus Verilog. Run it as a script.

The tables are made here, from docs/schemes/range.md and docs/registers.md.
"""

import itertools
import logging
import random
import sys
import tempfile
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotb_tools.runner import get_results, get_runner
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

ACTIVE, BANK, MEMORY, ADDRESS, COUNT, COMMAND, DONE, ERROR = 0x10, 0x20, 0x24, 0x28, 0x2C, 0x30, 0x34, 0x38
COUNTERS, IDENTITY, SHAPES, DATA = 0x40, 0x50, 0x100, 0x800
WRITE, READ, FENCE, SWITCH, SET_HOP, LOOK_UP = range(1, 7)
ALLOCATION, DEFAULT, LIMITS, POOL = range(4)
NO_BANK = 0xFFFFFFFF
BANK_BIT = 1 << 24

test = cocotb.test(timeout_time=1, timeout_unit="ms")


def pauses(seed, share):
    draw = random.Random(seed)
    return (draw.random() < share for _ in itertools.count())


class Family:
    def __init__(self, dut, number):
        name = ("ipv4", "ipv6")[number]
        self.bits = (32, 128)[number]
        self.first = 4 * number
        self.columns, self.units, self.hop = (
            int(getattr(dut, f"{name}_{key}".upper()).value) for key in ("columns", "units", "hop")
        )
        self.hop_at = self.bits + self.bits.bit_length()
        self.widths = [32, self.hop, self.bits, self.hop_at + self.hop]
        self.depths = [1, 1, self.columns, self.columns * self.units]
        ends = (dut.aclk, dut.aresetn, False)
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, f"s_axis_{name}"), *ends, byte_lanes=1)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, f"m_axis_{name}"), *ends, byte_lanes=1)

    def table(self, seed):
        """Each entry's last key and hop. Neighbours often differ only in their low bits."""
        draw = random.Random(seed)
        lasts = {(1 << self.bits) - 1}
        while len(lasts) < self.depths[POOL]:
            lasts.add(draw.choice(sorted(lasts)) ^ draw.getrandbits(draw.randint(1, self.bits)))
        return [(last, draw.choice([0, draw.getrandbits(self.hop)])) for last in sorted(lasts)]

    def words(self, table, default):
        pool = [last | hop << self.hop_at for last, hop in table]
        return [[0], [default], [last for last, _ in table[self.units - 1 :: self.units]], pool]

    async def look_up(self, keys):
        for index, key in enumerate(keys):
            self.source.send_nowait(AxiStreamFrame([key], tuser=index % 256))
        frames = [await self.sink.recv() for _ in keys]
        assert [frame.tuser for frame in frames] == [index % 256 for index in range(len(keys))]
        return [frame.tdata[0] for frame in frames]


def edges(table):
    return [0, *(key for last, _ in table[:-1] for key in (last, last + 1)), table[-1][0]]


def search(table, default, key):
    return next(hop for last, hop in table if key <= last) or default


class Core:
    def __init__(self, dut):
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        self.dut = dut
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.aclk, dut.aresetn, False)
        self.hops = AxiStreamSink(
            AxiStreamBus.from_prefix(dut, "m_axis_hop"), dut.aclk, dut.aresetn, False, byte_lanes=1
        )
        self.families = [Family(dut, 0), Family(dut, 1)]
        self.spare_bank = int(dut.BANKS.value) - 1
        self.command = 0

    async def reset(self):
        self.dut.aresetn.value = 0
        Clock(self.dut.aclk, 10, "ns").start()
        await ClockCycles(self.dut.aclk, 3)
        self.dut.aresetn.value = 1
        await RisingEdge(self.dut.s_axis_ipv4_tready)
        return self

    def slow_the_bus(self):
        """Each of its five channels pauses by itself, so address and data come in either order."""
        writes, reads = self.bus.write_if, self.bus.read_if
        channels = (writes.aw_channel, writes.w_channel, writes.b_channel, reads.ar_channel, reads.r_channel)
        for seed, channel in enumerate(channels):
            channel.set_pause_generator(pauses(seed, 0.5))

    async def start(self, operation, bank=0, memory=0, address=0, count=0, data=()):
        if data:
            await self.bus.write_dwords(DATA, data)
        self.command = (self.command >> 8) + 1 << 8 | operation
        await self.bus.write_dwords(BANK, [bank, memory, address, count, self.command])

    async def finish(self):
        while await self.bus.read_dword(DONE) != self.command:
            pass
        return await self.bus.read_dword(ERROR)

    async def run(self, *arguments, **named):
        await self.start(*arguments, **named)
        return await self.finish()

    async def write(self, family, bank, role, address, words):
        parts = -(-family.widths[role] // 32)
        data = [word >> 32 * part & 0xFFFFFFFF for word in words for part in range(parts)]
        assert await self.run(WRITE, bank, family.first + role, address, len(words), data) == 0

    async def read(self, family, bank, role, address, count):
        size = -(-family.widths[role] // 32) * 4
        assert await self.run(READ, bank, family.first + role, address, count) == 0
        data = (await self.bus.read(DATA, count * size)).data
        return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]

    async def load(self, family, bank, table, default):
        for role, words in enumerate(family.words(table, default)):
            await self.write(family, bank, role, 0, words)


@test
async def it_says_what_it_is(dut):
    core = await Core(dut).reset()
    core.slow_the_bus()

    assert (await core.bus.read(0, 4)).data == b"FIBF"
    assert await core.bus.read_dwords(4, 5) == [1, core.spare_bank + 1, 8, NO_BANK, 1]
    assert await core.bus.read_dword(IDENTITY) == int(dut.ID.value)
    shapes = [value for it in core.families for shape in zip(it.widths, it.depths, strict=True) for value in shape]
    assert await core.bus.read_dwords(SHAPES, 17) == [*shapes, 0]


@test
async def every_word_reads_back_from_any_address(dut):
    core = await Core(dut).reset()
    core.slow_the_bus()
    draw = random.Random(1)
    written = {}
    for family, bank, role in itertools.product(core.families, range(core.spare_bank + 1), range(4)):
        written[family, bank, role] = [draw.getrandbits(family.widths[role]) for _ in range(family.depths[role])]
        await core.write(family, bank, role, 0, written[family, bank, role])

    for place, words in written.items():
        cut = draw.randrange(len(words))
        assert await core.read(*place, 0, cut + 1) == words[: cut + 1]
        assert await core.read(*place, cut, len(words) - cut) == words[cut:]


@test
async def answers_come_in_order_from_the_bank_that_is_forwarding(dut):
    core = await Core(dut).reset()
    for family in core.families:
        family.source.set_pause_generator(pauses(1, 0.2))
        family.sink.set_pause_generator(itertools.cycle([True] * 150 + [False, True, False, False] * 40))
        assert await family.look_up([0, 1]) == [0, 0]

    lookups = [2, 2]
    unrouted = [2, 2]
    for bank, default in ((0, 0), (core.spare_bank, 1)):
        for number, family in enumerate(core.families):
            table = family.table(default)
            await core.load(family, bank, table, default)
            assert await core.run(SWITCH, bank) == 0
            keys = edges(table) * 5
            hops = [search(table, default, key) for key in keys]

            on_stream = cocotb.start_soon(family.look_up(keys))
            data = [key >> at & 0xFFFFFFFF for key in keys[:20] for at in range(0, family.bits, 32)]
            assert await core.run(LOOK_UP, memory=family.first, count=len(keys[:20]), data=data) == 0

            assert await core.bus.read_dwords(DATA, len(keys[:20])) == hops[:20]
            assert await on_stream == [bank * BANK_BIT | hop for hop in hops]
            lookups[number] += len(keys)
            unrouted[number] += hops.count(0)
    assert await core.bus.read_dword(ACTIVE) == core.spare_bank
    assert await core.bus.read_dwords(COUNTERS, 4) == [lookups[0], unrouted[0], lookups[1], unrouted[1]]


async def note_stalls(clock, ready, stalls):
    while True:
        await RisingEdge(clock)
        stalls.append(not ready.value)


@test
async def a_word_is_written_and_read_while_every_clock_looks_it_up(dut):
    core = await Core(dut).reset()
    for family, name in zip(core.families, ("ipv4", "ipv6"), strict=True):
        table = family.table(3)
        last = table[0][0]
        await core.load(family, 0, [(last, 1), *table[1:]], 0)
        await core.run(SWITCH, 0)
        stalls = []
        counter = cocotb.start_soon(note_stalls(dut.aclk, getattr(dut, f"s_axis_{name}_tready"), stalls))
        answers = cocotb.start_soon(family.look_up([last] * 800))
        for hop in (2, 3):
            await core.write(family, 0, POOL, 0, [last | hop << family.hop_at])
        assert await core.read(family, 0, POOL, 0, 1) == [last | 3 << family.hop_at]

        assert not answers.done()
        assert [hop for hop, _ in itertools.groupby(await answers)] == [1, 2, 3]
        assert not any(stalls)
        counter.cancel()


@test
async def a_fence_waits_for_earlier_keys_and_for_no_later_one(dut):
    core = await Core(dut).reset()
    for family in core.families:
        family.sink.pause = True
        await family.source.send(AxiStreamFrame([1], tuser=0))
        await family.source.wait()

        await core.start(FENCE)
        await ClockCycles(dut.aclk, 200)

        assert await core.bus.read_dword(DONE) != core.command
        assert (await core.bus.write(BANK, bytes(4))).resp == AxiResp.SLVERR
        assert (await core.bus.read(DATA, 4)).resp == AxiResp.SLVERR
        for _ in range(600):
            family.source.send_nowait(AxiStreamFrame([2], tuser=0))
        family.sink.pause = False
        assert await core.finish() == 0
        assert not family.source.empty()
        await family.source.wait()
        await core.run(FENCE)


@test
async def a_hop_is_handed_on(dut):
    core = await Core(dut).reset()
    core.hops.set_pause_generator(pauses(1, 0.5))
    members = list(range(100, 132))

    assert await core.run(SET_HOP, core.spare_bank, 4, 7, 2, members) == 0
    assert await core.run(SET_HOP, 0, 0, 5, 0) == 0

    assert (await core.hops.recv()).tdata == [2 << 26 | 1 << 25 | core.spare_bank << 24 | 7, *members]
    assert (await core.hops.recv()).tdata == [5]


@test
async def what_is_out_of_bounds_is_refused(dut):
    core = await Core(dut).reset()
    family = core.families[1]
    depth = family.depths[POOL]
    await core.write(family, 0, POOL, 0, [5] * depth)
    pool = family.first + POOL
    await core.bus.write_dwords(DATA, [0] * 16)

    for arguments in [
        (WRITE, core.spare_bank + 1, pool, 0, 1),
        (WRITE, 0, pool + 8, 0, 1),
        (WRITE, 0, pool, depth, 1),
        (WRITE, 0, pool, depth - 1, 2),
        (WRITE, 0, pool, 1 << 31, 1),
        (WRITE, 0, pool, 1, 511),
        (READ, 0, pool, 0, 1 << 16 | 1),
        (SWITCH, 2),
        (SET_HOP, 0, 0, 1, 33),
        (LOOK_UP, 0, 4, 0, 129),
    ]:
        assert await core.run(*arguments) == 2, arguments
    assert await core.run(7) == 1
    assert (await core.bus.write(ACTIVE, bytes(4))).resp == AxiResp.SLVERR
    assert (await core.bus.write(COUNT, bytes(2))).resp == AxiResp.SLVERR

    assert await core.read(family, 0, POOL, 0, depth) == [5] * depth


def passes(parameters):
    runner = get_runner("icarus")
    with tempfile.TemporaryDirectory() as work:
        runner.build(
            sources=sorted(Path(__file__).parent.parent.glob("rtl/*.v")),
            hdl_toplevel="fib_core",
            parameters=parameters,
            defines={"FIB_SPOIL_COLLISIONS": 1},
            timescale=("1ns", "1ps"),
            build_dir=work,
        )
        tests, failures = get_results(runner.test(hdl_toplevel="fib_core", test_module="buses", build_dir=work))
    return tests > 0 and failures == 0


if __name__ == "__main__":
    names = ("IPV4_COLUMNS", "IPV4_UNITS", "IPV4_HOP", "IPV6_COLUMNS", "IPV6_UNITS", "IPV6_HOP", "BANKS", "RAM_LATENCY")
    shapes = [(8, 3, 8, 4, 5, 5, 2, 2), (2, 1, 2, 2, 2, 24, 1, 1), (4, 4, 24, 2, 1, 3, 2, 4)]
    sys.exit(not all(passes({"ID": 0x1234, **dict(zip(names, shape, strict=True))}) for shape in shapes))
