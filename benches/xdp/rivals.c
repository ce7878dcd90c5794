/* The card's program with each of three lookups. A test run repeats one frame, so each first gives
 * that its next destination. */
#include "../../src/device/xdp/bpf/lookup.h"
#include "../../src/device/xdp/bpf/packet.h"

/* With NOTHING, the frame is only made ready. */
enum lookup { OURS, KERNEL, TRIE, NOTHING };
enum { DESTINATIONS = 1 << 20 };

struct trie_key {
    __u32 bits;
    __u32 words[4];
};

/* The card's port, and the index of the next destination. */
struct setting {
    __u32 ifindex, next;
};

struct map setting SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, sizeof(struct setting), 1, 0};
/* Each is a whole IPv4 header, or an IPv6 address. */
struct map destinations SECTION("maps") = {BPF_MAP_TYPE_ARRAY, 4, sizeof(struct ipv4), DESTINATIONS, 0};
struct map trie4 SECTION("maps") = {BPF_MAP_TYPE_LPM_TRIE, 8, 4, 1 << 21, BPF_F_NO_PREALLOC};
struct map trie6 SECTION("maps") = {BPF_MAP_TYPE_LPM_TRIE, sizeof(struct trie_key), 4, 1 << 21, BPF_F_NO_PREALLOC};

static long (*const fib_lookup)(void *frame, struct bpf_fib_lookup *, int size, __u32 flags) = (void *)BPF_FUNC_fib_lookup;

/* A gateway's last two bytes are its id. The kernel is spared its rules and its neighbours. */
INLINE __u32 ask_kernel(struct xdp_md *frame, const struct address *address) {
    enum { AF_INET = 2, AF_INET6 = 10, SKIP_NEIGHBOUR = 1 << 2 };
    struct bpf_fib_lookup query = {.family = address->family == IPV4 ? AF_INET : AF_INET6, .ifindex = 1};
    for (int i = 0; i < 4; i++) query.ipv6_dst[i] = address->words[i];
    if (fib_lookup(frame, &query, sizeof(query), BPF_FIB_LOOKUP_DIRECT | SKIP_NEIGHBOUR)) return 0;
    return __builtin_bswap32(query.ipv6_dst[address->family == IPV4 ? 0 : 3]) & 0xffff;
}

INLINE __u32 ask_trie(const struct address *address) {
    struct trie_key key = {address->family == IPV4 ? 32 : 128};
    for (int i = 0; i < 4; i++) key.words[i] = address->words[i];
    const __u32 *id = address->family == IPV4 ? map_lookup(&trie4, &key) : map_lookup(&trie6, &key);
    return id ? *id : 0;
}

#define SEARCH(frame, engine, address) \
    (LOOKUP == OURS ? search(engine, address) : LOOKUP == KERNEL ? ask_kernel(frame, address) : ask_trie(address))

#include "../../src/device/xdp/bpf/forward.h"

SECTION("xdp") int rival(struct xdp_md *frame) {
    const __u64 port_mac = 0x010000000002;
    __u32 zero = 0;
    struct setting *own = map_lookup(&setting, &zero);
    if (!own) return XDP_ABORTED;
    __u32 index = own->next++ % DESTINATIONS;
    const __u32 *destination = map_lookup(&destinations, &index);
    struct ethernet *ethernet = start_of(frame);
    struct ipv4 *ipv4 = (void *)(ethernet + 1);
    struct ipv6 *ipv6 = (void *)(ethernet + 1);
    if (!destination || (void *)(ipv6 + 1) > end_of(frame)) return XDP_ABORTED;

    write_mac(ethernet->destination, port_mac);
    if (ethernet->type == SWAP16(ETHERTYPE_IPV4)) {
        for (int i = 0; i < 5; i++) ((__u32 *)ipv4)[i] = destination[i];
    } else {
        ipv6->hop_limit = 64;
        for (int i = 0; i < 4; i++) ipv6->destination[i] = destination[i];
    }
    return LOOKUP == NOTHING ? XDP_DROP : forward(frame, own->ifindex);
}

/* The kernel keeps bpf_fib_lookup for programs that say this. */
char licence[] SECTION("license") = "GPL";
