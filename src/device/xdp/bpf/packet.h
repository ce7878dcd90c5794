/* IP headers: what a router must check in them, and what it changes. Numbers are little-endian. */
#pragma once

#include "maps.h"

#define SWAP16(value) __builtin_bswap16(value)

enum { ETHERTYPE_IPV4 = 0x0800, ETHERTYPE_IPV6 = 0x86dd };
enum { HOP_BY_HOP = 0, ICMP = 1, TCP = 6, UDP = 17, ICMPV6 = 58, SCTP = 132 };
enum { DONT_FRAGMENT = 0x4000, MORE_FRAGMENTS = 0x2000, FRAGMENT_OFFSET = 0x1fff };

struct ethernet {
    __u16 destination[3], source[3], type;
};

struct ipv4 {
    __u8 version_and_length, service;
    __u16 length, id, fragment;
    __u8 ttl, protocol;
    __u16 checksum;
    __u32 source, destination;
};

struct ipv6 {
    __u32 version_and_flow;
    __u16 payload_length;
    __u8 next_header, hop_limit;
    __u32 source[4], destination[4];
};

static __u64 (*const frame_length)(struct xdp_md *frame) = (void *)BPF_FUNC_xdp_get_buff_len;

INLINE void *start_of(const struct xdp_md *frame) { return (void *)(long)frame->data; }

INLINE void *end_of(const struct xdp_md *frame) { return (void *)(long)frame->data_end; }

INLINE __u64 read_mac(const __u16 *mac) { return mac[0] | (__u64)mac[1] << 16 | (__u64)mac[2] << 32; }

INLINE void write_mac(__u16 *mac, __u64 value) {
    mac[0] = value;
    mac[1] = value >> 16;
    mac[2] = value >> 32;
}

/* The Internet checksum of some 32-bit words, and of `sum`. It is 0 if they include a right one. */
INLINE __u16 checksum(const void *start, __u32 bytes, __u64 sum) {
    for (__u32 i = 0; i < bytes / 4; i++) sum += ((const __u32 *)start)[i];
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

/* Whether the frame has a whole packet of this length. A large one may lie in several buffers. */
INLINE bool holds(struct xdp_md *frame, __u32 length) {
    __u64 needed = sizeof(struct ethernet) + length;
    return needed <= frame->data_end - frame->data || needed <= frame_length(frame);
}

/* Whether no router may forward from or to an address: this network, loopback, link-local, and all
 * from multicast on. */
INLINE bool is_confined_ipv4(__u32 address) {
    __u8 first = address;
    return first == 0 || first == 127 || first >= 224 || (__u16)address == SWAP16(0xa9fe);
}

/* The same for ::/32, fe80::/10 and ff00::/8. */
INLINE bool is_confined_ipv6(const __u32 *address) {
    __u16 first = SWAP16((__u16)address[0]);
    return address[0] == 0 || first >> 6 == 0xfe80 >> 6 || first >> 8 == 0xff;
}

/* FORWARDED if the header allows that. */
INLINE enum verdict judge_ipv4(struct xdp_md *frame, const struct ipv4 *ip) {
    __u32 length = SWAP16(ip->length);
    if (ip->version_and_length >> 4 != 4 || (ip->version_and_length & 15) < 5) return MALFORMED;
    if (ip->version_and_length != 0x45) return OPTIONS;
    if (checksum(ip, sizeof(*ip), 0) != 0 || length < sizeof(*ip) || !holds(frame, length)) return MALFORMED;
    if ((ip->destination & 0xf0) == 224) return MULTICAST;
    if (is_confined_ipv4(ip->source) || is_confined_ipv4(ip->destination)) return LOCAL;
    return FORWARDED;
}

INLINE enum verdict judge_ipv6(struct xdp_md *frame, const struct ipv6 *ip) {
    if ((ip->version_and_flow & 0xf0) != 0x60) return MALFORMED;
    if (!holds(frame, sizeof(*ip) + SWAP16(ip->payload_length))) return MALFORMED;
    if ((__u8)ip->destination[0] == 0xff) return MULTICAST;
    if (is_confined_ipv6(ip->source) || is_confined_ipv6(ip->destination)) return LOCAL;
    return ip->next_header == HOP_BY_HOP ? OPTIONS : FORWARDED;
}

/* The checksum follows as in RFC 1624. */
INLINE void decrease_ttl(struct ipv4 *ip) {
    __u32 sum = ip->checksum + SWAP16(0x0100);
    ip->checksum = sum + (sum >= 0xffff);
    ip->ttl--;
}

INLINE __u64 mix(__u64 hash, __u32 word) {
    hash = (hash ^ word) * 0x9e3779b97f4a7c15;
    return hash ^ hash >> 29;
}

INLINE __u32 ports_of(const struct xdp_md *frame, const __u32 *payload, __u8 protocol) {
    if ((void *)(payload + 1) > end_of(frame)) return 0;
    return protocol == TCP || protocol == UDP || protocol == SCTP ? *payload : 0;
}

/* Only a first fragment has ports, so no fragment goes by them. */
INLINE __u32 hash_ipv4(const struct xdp_md *frame, const struct ipv4 *ip, __u64 seed) {
    bool is_fragment = ip->fragment & SWAP16(MORE_FRAGMENTS | FRAGMENT_OFFSET);
    __u32 ports = is_fragment ? 0 : ports_of(frame, (const void *)(ip + 1), ip->protocol);
    return mix(mix(mix(mix(seed, ip->source), ip->destination), ports), ip->protocol) >> 32;
}

/* The flow label stands in for ports that are not in sight. */
INLINE __u32 hash_ipv6(const struct xdp_md *frame, const struct ipv6 *ip, __u64 hash) {
    __u32 ports = ports_of(frame, (const void *)(ip + 1), ip->next_header);
    __u32 label = __builtin_bswap32(ip->version_and_flow) & 0xfffff;
    for (int i = 0; i < 4; i++) hash = mix(mix(hash, ip->source[i]), ip->destination[i]);
    return mix(mix(hash, ports ? ports : label), ip->next_header) >> 32;
}
