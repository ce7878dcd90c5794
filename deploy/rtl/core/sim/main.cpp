// Runs the core behind a window of registers, until SIGTERM.
//
//   core WINDOW                    and no more
//   core WINDOW --vectors DIR      then it checks the vectors of that export, of the image that it holds by then
//   core WINDOW --watch FILE       meanwhile it looks these addresses up in every clock, and prints each new gateway

#include <arpa/inet.h>

#include <csignal>
#include <cstring>
#include <fstream>
#include <thread>

#include "window.h"

static const char *const FAMILIES[] = {"ipv4", "ipv6"};
static volatile std::sig_atomic_t is_stopped = 0;

static Key parse_hexadecimal(const std::string &digits) {
    Key key{};
    for (size_t part = 0, end = digits.size(); end > 0 && part < key.size(); part++) {
        size_t length = std::min<size_t>(end, 8);
        end -= length;
        key[part] = std::stoul(digits.substr(end, length), nullptr, 16);
    }
    return key;
}

// Runs both families' vectors at once.
static void run_vectors(Core &core, unsigned idle_percent) {
    std::array<uint64_t, 2> first_at{}, last_at{};
    for (Stream &stream : core.streams) {
        stream.wanted = stream.taken + stream.keys.size();
        stream.idle_percent = idle_percent;
    }
    uint64_t deadline = core.clocks + 100 * (core.streams[0].keys.size() + core.streams[1].keys.size()) + 100000;
    while (core.streams[0].answered < core.streams[0].wanted || core.streams[1].answered < core.streams[1].wanted) {
        core.tick();
        if (core.clocks == deadline) fail("a key has no answer");
        for (int family = 0; family < 2; family++) {
            const Stream &stream = core.streams[family];
            if (stream.wanted - stream.answered == stream.keys.size()) first_at[family] = core.clocks;
            if (stream.answered < stream.wanted) last_at[family] = core.clocks + 1;
        }
    }
    for (int family = 0; family < 2; family++) {
        const Stream &stream = core.streams[family];
        uint64_t clocks = last_at[family] - first_at[family];
        std::printf("%s      %zu vectors in %llu clocks, ", FAMILIES[family], stream.keys.size(), (unsigned long long)clocks);
        if (idle_percent > 0) {
            std::printf("under back-pressure\n");
            continue;
        }
        std::printf("each %llu clocks after its key\n", (unsigned long long)stream.latency);
        if (clocks != stream.keys.size()) fail("that is not one a clock");
    }
}

static void check_vectors(Core &core, const std::string &directory) {
    std::array<std::vector<uint32_t>, 2> ids;
    std::array<std::vector<std::string>, 2> texts;
    for (int family = 0; family < 2; family++) {
        std::string path = directory + "/" + FAMILIES[family] + ".vectors";
        std::ifstream file(path);
        for (std::string key, id, reads, slashes, text; file >> key >> id >> reads >> slashes >> text;) {
            core.streams[family].keys.push_back(parse_hexadecimal(key));
            ids[family].push_back(parse_hexadecimal(id)[0]);
            texts[family].push_back(text);
        }
        if (ids[family].empty()) fail(path + " has no vectors");
        core.streams[family].on_answer = [&, family](size_t index, uint32_t answer) {
            uint32_t id = answer & 0xffffff;
            if (id == ids[family][index]) return;
            fail(texts[family][index] + " gave hop " + std::to_string(id) + ", not " + std::to_string(ids[family][index]));
        };
    }
    std::printf("loaded    in %llu clocks\n", (unsigned long long)core.clocks);
    run_vectors(core, 0);
    run_vectors(core, 50);
    std::puts("passed");
}

// The first member's gateway, or - for no route.
static std::string gateway_of(const std::vector<uint32_t> &members) {
    char text[INET6_ADDRSTRLEN] = "-";
    if (members.empty()) return text;
    if (members[0] > 2) return "other";
    inet_ntop(members[0] == 1 ? AF_INET : AF_INET6, &members[2], text, sizeof(text));
    return text;
}

static void watch(Core &core, const std::string &path) {
    static std::array<std::vector<std::string>, 2> texts;
    static std::array<std::vector<std::vector<uint32_t>>, 2> last_hops;
    static uint32_t last_bank = 0;
    std::ifstream file(path);
    for (std::string text; file >> text;) {
        int family = text.find(':') != std::string::npos;
        uint32_t parts[4];
        if (inet_pton(family ? AF_INET6 : AF_INET, text.c_str(), parts) != 1) fail(path + ": " + text + " is no address");
        Key key{};
        for (int part = 0, last = family ? 3 : 0; part <= last; part++) key[part] = ntohl(parts[last - part]);
        core.streams[family].keys.push_back(key);
        core.streams[family].wanted = UINT64_MAX;
        texts[family].push_back(text);
        last_hops[family].emplace_back();
    }
    for (int family = 0; family < 2; family++) {
        core.streams[family].on_answer = [&core, family](size_t index, uint32_t answer) {
            if (family == 0 && answer >> 24 != last_bank) std::printf("bank %u\n", last_bank = answer >> 24);
            const std::vector<uint32_t> &hop = core.hop_of(family, answer);
            if (hop == last_hops[family][index]) return;
            last_hops[family][index] = hop;
            std::printf("%s %s\n", texts[family][index].c_str(), gateway_of(hop).c_str());
        };
    }
}

int main(int argc, char **argv) {
    std::string mode = argc == 4 ? argv[2] : "";
    if (argc != 2 && mode != "--vectors" && mode != "--watch") fail("usage: core WINDOW [--vectors DIR | --watch FILE]");
    std::signal(SIGTERM, [](int) { is_stopped = 1; });
    // Whatever is not loaded or reset starts as noise.
    Verilated::randReset(2);
    Verilated::randSeed(1);
    static Core core;
    Window window(argv[1], core);
    if (mode == "--watch") watch(core, argv[3]);

    for (unsigned idle = 0; !is_stopped;) {
        idle = window.serve() ? 0 : idle + 1;
        if (mode == "--watch" && idle < 10000) {
            core.tick();
        } else if (idle < 10000) {
            std::this_thread::yield();
        } else {
            usleep(1000);
        }
    }
    if (mode == "--vectors") check_vectors(core, argv[3]);
    if (mode == "--watch") std::printf("lookups %llu\n", (unsigned long long)(core.streams[0].answered + core.streams[1].answered));
}
