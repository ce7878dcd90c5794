// The Verilated core, with its clock, its bus master and the design's own table of next hops.
#pragma once

#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "Vfib_core.h"

[[noreturn]] inline void fail(const std::string &message) {
    std::fprintf(stderr, "error: %s\n", message.c_str());
    std::exit(1);
}

// A number, with its lowest 32 bits first.
using Key = std::array<uint32_t, 4>;

// Offers keys on one family's stream, and takes the answers.
struct Stream {
    std::vector<Key> keys;
    // How many to offer in all. They go round and round.
    uint64_t wanted = 0;
    uint64_t taken = 0;
    uint64_t answered = 0;
    // The percentage of clocks in which the source offers no new key, and in which the sink takes no answer.
    unsigned idle_percent = 0;
    // Gets a key's index and the word of its answer.
    std::function<void(size_t, uint32_t)> on_answer;
    std::deque<uint64_t> taken_at;
    uint64_t latency = 0;
};

class Core {
  public:
    std::array<Stream, 2> streams;
    uint64_t clocks = 0;

    Core() {
        pins.s_axil_awvalid = pins.s_axil_wvalid = pins.s_axil_arvalid = 0;
        pins.s_axis_ipv4_tvalid = pins.s_axis_ipv6_tvalid = 0;
        pins.s_axil_bready = pins.s_axil_rready = pins.m_axis_hop_tready = 1;
        pins.s_axil_wstrb = 15;
        pins.aresetn = 0;
        for (int clock = 0; clock < 3; clock++) edge();
        pins.aresetn = 1;
        while (!pins.s_axis_ipv4_tready) edge();
    }

    void tick() {
        bool takes_ipv4 = watch(streams[0], pins.s_axis_ipv4_tvalid && pins.s_axis_ipv4_tready,
                                pins.m_axis_ipv4_tvalid && pins.m_axis_ipv4_tready, pins.m_axis_ipv4_tdata,
                                pins.m_axis_ipv4_tuser);
        bool takes_ipv6 = watch(streams[1], pins.s_axis_ipv6_tvalid && pins.s_axis_ipv6_tready,
                                pins.m_axis_ipv6_tvalid && pins.m_axis_ipv6_tready, pins.m_axis_ipv6_tdata,
                                pins.m_axis_ipv6_tuser);
        if (pins.m_axis_hop_tvalid) take_hop_word();
        edge();

        if (const Key *key = offer(streams[0], takes_ipv4, pins.s_axis_ipv4_tvalid, pins.s_axis_ipv4_tuser)) {
            pins.s_axis_ipv4_tdata = (*key)[0];
        }
        if (const Key *key = offer(streams[1], takes_ipv6, pins.s_axis_ipv6_tvalid, pins.s_axis_ipv6_tuser)) {
            for (int part = 0; part < 4; part++) pins.s_axis_ipv6_tdata[part] = (*key)[part];
        }
        pins.m_axis_ipv4_tready = !rests(streams[0]);
        pins.m_axis_ipv6_tready = !rests(streams[1]);
    }

    void write(uint32_t offset, uint32_t value) {
        pins.s_axil_awaddr = offset;
        pins.s_axil_wdata = value;
        pins.s_axil_awvalid = pins.s_axil_wvalid = 1;
        wait_for(pins.s_axil_wready);
        tick();
        pins.s_axil_awvalid = pins.s_axil_wvalid = 0;
        wait_for(pins.s_axil_bvalid);
        if (pins.s_axil_bresp != 0) fail("the core refuses a write at " + std::to_string(offset));
        tick();
    }

    uint32_t read(uint32_t offset) {
        pins.s_axil_araddr = offset;
        pins.s_axil_arvalid = 1;
        wait_for(pins.s_axil_arready);
        tick();
        pins.s_axil_arvalid = 0;
        wait_for(pins.s_axil_rvalid);
        if (pins.s_axil_rresp != 0) fail("the core refuses a read at " + std::to_string(offset));
        uint32_t value = pins.s_axil_rdata;
        tick();
        return value;
    }

    // The members of an answer's hop, as the core has handed them on. No route has none.
    const std::vector<uint32_t> &hop_of(int family, uint32_t answer) { return hops[family << 25 | answer]; }

  private:
    Vfib_core pins;
    std::mt19937 random{1};
    // By family, bank and id, which are the low 26 bits of a packet's first word.
    std::map<uint32_t, std::vector<uint32_t>> hops;
    std::vector<uint32_t> packet;

    void edge() {
        pins.aclk = 0;
        pins.eval();
        pins.aclk = 1;
        pins.eval();
        clocks++;
    }

    void wait_for(const uint8_t &signal) {
        for (int waited = 0; !signal; waited++) {
            if (waited == 1000) fail("the bus does not answer");
            tick();
        }
    }

    bool rests(const Stream &stream) { return stream.idle_percent > 0 && random() % 100 < stream.idle_percent; }

    // Notes what the coming edge does, and returns `takes`.
    bool watch(Stream &stream, bool takes, bool answers, uint32_t answer, uint8_t user) {
        if (answers) {
            if (stream.answered == stream.taken) fail("an answer has come without a key");
            if (user != uint8_t(stream.answered)) fail("an answer has another key's user field");
            stream.latency = clocks - stream.taken_at.front();
            stream.taken_at.pop_front();
            stream.on_answer(stream.answered++ % stream.keys.size(), answer);
        }
        if (takes) {
            stream.taken++;
            stream.taken_at.push_back(clocks);
        }
        return takes;
    }

    // A key that is on offer stays so until it is taken. Returns the next one, if this offers one.
    const Key *offer(Stream &stream, bool was_taken, uint8_t &valid, uint8_t &user) {
        if (valid && !was_taken) return nullptr;
        valid = stream.taken < stream.wanted && !rests(stream);
        user = stream.taken;
        return valid ? &stream.keys[stream.taken % stream.keys.size()] : nullptr;
    }

    void take_hop_word() {
        packet.push_back(pins.m_axis_hop_tdata);
        if (!pins.m_axis_hop_tlast) return;
        if (packet.size() != 1 + 16 * (packet[0] >> 26)) fail("a hop's packet has the wrong length");
        hops[packet[0] & 0x3ffffff].assign(packet.begin() + 1, packet.end());
        packet.clear();
    }
};
