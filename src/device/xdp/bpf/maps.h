/* What the program shares with the card's process. shared.rs has the same layouts.
 *
 * Whatever a packet may meet while it is being changed is one aligned word, read with one load. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
/* Keeps the compiler from reasoning about a value, where the verifier could not follow it. */
#define HIDE(value) asm volatile("" : "+r"(value))

enum { MAX_PORTS = 64, MAX_GATEWAYS = 1 << 14, MAX_IDS = 1 << 16, MAX_MEMBERS = 1 << 17 };
enum { FILTER_BITS = 1 << 16, MAC_BITS = 48, VERDICT_SLOTS = 16 };
enum family { IPV4, IPV6 };
enum scheme { NO_ENGINE, NHA, WINDOW };

enum verdict {
    FORWARDED,
    /* These go up to the kernel. */
    NOT_IP,
    LOCAL,
    MULTICAST,
    EXPIRING,
    OPTIONS,
    FRAGMENTING,
    PUNT,
    NO_TABLE,
    /* These go no further. */
    TOO_BIG,
    NO_ROUTE,
    DROP,
    UNRESOLVED,
    MALFORMED,
};

/* A hop       │ gateway, or first member (32) │ members (16) │ kind (16) │
 * A member    │ gateway (32) │ the highest flow hash that is its own (32) │
 * A gateway   │ MAC (48) │ port + 1, or 0 if it is unresolved (8) │ is direct (8) │
 * A neighbour │ MAC (48) │ is stale (16) │
 * A port's link │ MAC (48) │ MTU (16) │ */
enum hop_kind { HOP_NONE, HOP_DROP, HOP_PUNT, HOP_GATEWAY, HOP_GROUP };

struct port {
    __u64 link;
    __u32 ifindex;
    /* The sources of its ICMP errors. */
    __u32 ipv4;
    __u32 ipv6[4];
};

/* Each memory is given by its first byte in `cells`. */
struct engine {
    __u32 scheme;
    __u32 default_route;
    __u32 memories[4];
};

struct control {
    /* The bank that forwards, plus 1. */
    __u32 bank;
    __u32 port_count;
    __u64 seed;
    struct engine engines[2][2];
    struct port ports[MAX_PORTS];
    /* A bit is clear if no address of its block is in `networks`. */
    __u64 filters[2][FILTER_BITS / 64];
    __u64 gateways[MAX_GATEWAYS];
    __u64 hops[2][2][MAX_IDS];
    __u64 members[MAX_MEMBERS];
};

struct traffic {
    __u64 packets;
    __u64 bytes;
};

struct processor {
    /* It is odd while a packet is being looked up. A fence waits for it to move on. */
    __u64 sequence;
    __u64 padding[15];
    __u64 verdicts[VERDICT_SLOTS];
    struct traffic gateways[MAX_GATEWAYS];
};

struct address {
    __u32 family;
    __u32 words[4];
};

struct network_key {
    __u32 bits;
    struct address address;
};

struct neighbour_key {
    __u32 port;
    struct address address;
};

struct map {
    __u32 type, key_size, value_size, max_entries, flags;
};

/* The loader sizes these two. */
struct map cells SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, 8, 1, BPF_F_MMAPABLE};
struct map processors SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, sizeof(struct processor), 1, BPF_F_MMAPABLE};

struct map control SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, sizeof(struct control), 1, BPF_F_MMAPABLE};
/* The host's own addresses and networks, each with its port + 1, or 0 if it is the kernel's. */
struct map networks SECTION("maps") = {BPF_MAP_TYPE_LPM_TRIE, sizeof(struct network_key), 4, 1 << 16, BPF_F_NO_PREALLOC};
struct map neighbours SECTION("maps") = {BPF_MAP_TYPE_HASH, sizeof(struct neighbour_key), 8, 1 << 16, BPF_F_NO_PREALLOC};
/* Neighbours that the kernel should be asked for. */
struct map wanted SECTION("maps") = {BPF_MAP_TYPE_QUEUE, 0, sizeof(struct neighbour_key), 64, 0};

static void *(*const map_lookup)(void *map, const void *key) = (void *)BPF_FUNC_map_lookup_elem;
static long (*const map_push)(void *map, const void *value, __u64 flags) = (void *)BPF_FUNC_map_push_elem;
