/* Turns a packet into the ICMP error that says it is too big. The kernel cannot, since it does not
 * know the route, and so nor the MTU. */
#pragma once

#include "packet.h"

/* Every packet that is too big has this much to quote. */
enum { QUOTED_IPV4 = 68, QUOTED_IPV6 = 1232, ERROR_TTL = 64 };
enum { NANOSECONDS_BETWEEN_ERRORS = 100000 };

struct icmp {
    __u8 type, code;
    __u16 checksum;
    __u32 mtu;
};

/* When this processor last sent one. */
struct map last_error SECTION("maps") = {BPF_MAP_TYPE_PERCPU_ARRAY, 4, 8, 1, 0};

static __u64 (*const nanoseconds)(void) = (void *)BPF_FUNC_ktime_get_ns;
static long (*const move_start)(struct xdp_md *frame, int bytes) = (void *)BPF_FUNC_xdp_adjust_head;
static long (*const move_end)(struct xdp_md *frame, int bytes) = (void *)BPF_FUNC_xdp_adjust_tail;

INLINE bool is_error_due(void) {
    __u32 zero = 0;
    __u64 *last = map_lookup(&last_error, &zero);
    __u64 now = nanoseconds();
    if (!last || now - *last < NANOSECONDS_BETWEEN_ERRORS) return false;
    *last = now;
    return true;
}

/* Cuts the packet to `quoted` bytes, makes room for an IP and an ICMP header before it, and
 * addresses the frame to its sender. Returns that room, or null. */
INLINE void *turn_round(struct xdp_md *frame, __u32 header, __u32 quoted) {
    __u32 room = header + sizeof(struct icmp);
    if (!is_error_due()) return 0;
    if (move_end(frame, sizeof(struct ethernet) + quoted - frame_length(frame))) return 0;
    if (move_start(frame, -room)) return 0;
    struct ethernet *reply = start_of(frame);
    if ((void *)(reply + 1) + room + quoted > end_of(frame)) return 0;
    const struct ethernet *received = (void *)reply + room;
    write_mac(reply->destination, read_mac(received->source));
    write_mac(reply->source, read_mac(received->destination));
    reply->type = received->type;
    return reply + 1;
}

/* RFC 1191. No error answers another, or a later fragment (RFC 1812). */
INLINE int refuse_ipv4(struct xdp_md *frame, const volatile struct port *ingress, __u32 mtu) {
    /* Unreachable, source quench, redirect, time exceeded and parameter problem. */
    const __u32 error_types = 1 << 3 | 1 << 4 | 1 << 5 | 1 << 11 | 1 << 12;
    struct ipv4 *ip = turn_round(frame, sizeof(*ip), QUOTED_IPV4);
    if (!ip || ingress->ipv4 == 0) return XDP_DROP;
    struct icmp *icmp = (void *)(ip + 1);
    const struct ipv4 *quoted = (void *)(icmp + 1);
    __u8 type = *(const __u8 *)(quoted + 1);
    if (quoted->fragment & SWAP16(FRAGMENT_OFFSET)) return XDP_DROP;
    if (quoted->protocol == ICMP && type < 32 && error_types >> type & 1) return XDP_DROP;

    *ip = (struct ipv4){
        .version_and_length = 0x45,
        .length = SWAP16(sizeof(*ip) + sizeof(*icmp) + QUOTED_IPV4),
        .fragment = SWAP16(DONT_FRAGMENT),
        .ttl = ERROR_TTL,
        .protocol = ICMP,
        .source = ingress->ipv4,
        .destination = quoted->source,
    };
    ip->checksum = checksum(ip, sizeof(*ip), 0);
    *icmp = (struct icmp){.type = 3, .code = 4, .mtu = __builtin_bswap32(mtu)};
    icmp->checksum = checksum(icmp, sizeof(*icmp) + QUOTED_IPV4, 0);
    return XDP_TX;
}

/* RFC 4443. */
INLINE int refuse_ipv6(struct xdp_md *frame, const volatile struct port *ingress, __u32 mtu) {
    const __u32 length = sizeof(struct icmp) + QUOTED_IPV6;
    struct ipv6 *ip = turn_round(frame, sizeof(*ip), QUOTED_IPV6);
    if (!ip || ingress->ipv6[0] == 0) return XDP_DROP;
    struct icmp *icmp = (void *)(ip + 1);
    const struct ipv6 *quoted = (void *)(icmp + 1);
    if (quoted->next_header == ICMPV6 && *(const __u8 *)(quoted + 1) < 128) return XDP_DROP;

    ip->version_and_flow = 0x60;
    ip->payload_length = SWAP16(length);
    ip->next_header = ICMPV6;
    ip->hop_limit = ERROR_TTL;
    for (int i = 0; i < 4; i++) {
        ip->source[i] = ingress->ipv6[i];
        ip->destination[i] = quoted->source[i];
    }
    *icmp = (struct icmp){.type = 2, .mtu = __builtin_bswap32(mtu)};
    /* The pseudo-header is the two addresses, which lie just before, the length and the protocol. */
    icmp->checksum = checksum(ip->source, 32 + length, SWAP16(length) + SWAP16(ICMPV6));
    return XDP_TX;
}
