/* A router's work for one frame. */
#pragma once

#include "lookup.h"
#include "packet.h"
#include "too_big.h"

/* The benchmark puts other lookups here. */
#ifndef SEARCH
#define SEARCH(frame, engine, address) search(engine, address)
#endif

/* A flow whose member of a group is unresolved tries so many in all. */
enum { MAX_TRIES = 8 };

typedef const volatile struct control *control_t;

/* Where a packet is to go. */
struct way {
    /* As in `gateways`. */
    __u64 gateway;
    /* The gateway's place there, or MAX_GATEWAYS for a host on one of our own networks. */
    __u32 slot;
};

static __u32 (*const processor_id)(void) = (void *)BPF_FUNC_get_smp_processor_id;
static long (*const redirect)(__u32 ifindex, __u64 flags) = (void *)BPF_FUNC_redirect;

INLINE __u32 port_plus_one(__u64 gateway) { return (gateway >> MAC_BITS) & 0xff; }

/* The program is attached only to its ports, so it finds each. */
INLINE const volatile struct port *find_port(control_t shared, __u32 ifindex) {
    /* That the start is unknown to the verifier spares it going through the rest for each port. */
    __u32 port = shared->port_count;
    for (int tries = 0; tries < MAX_PORTS; tries++) {
        port--;
        HIDE(port);
        port %= MAX_PORTS;
        if (shared->ports[port].ifindex == ifindex) break;
    }
    return &shared->ports[port];
}

/* The entry of `networks` for an address, if it has one. */
INLINE const __u32 *find_network(control_t shared, const struct address *address, enum family family) {
    __u32 first = __builtin_bswap32(address->words[0]);
    __u32 block = (family == IPV4 ? first >> 16 : first >> 16 ^ first) % FILTER_BITS;
    if (!(shared->filters[family][block / 64] >> block % 64 & 1)) return 0;
    struct network_key key = {8 * sizeof(*address), *address};
    return map_lookup(&networks, &key);
}

/* The member whose share of the hashes has `hash`, or the next one that is resolved. */
INLINE void choose_member(control_t shared, __u64 hop, __u32 hash, struct way *way) {
    __u32 first = hop;
    __u32 count = (__u16)(hop >> 32);
    /* It has no branch on the hash, which neither a predictor nor the verifier would like. */
    __u32 member = 0;
    for (__u32 left = count, step = 0; left > 1 && step < 10; step++) {
        __u32 half = left / 2;
        __u64 highest = shared->members[(first + member + half - 1) % MAX_MEMBERS] >> 32;
        __s64 is_above = (__s64)(highest - hash) >> 63;
        HIDE(is_above);
        member += half & is_above;
        left -= half;
    }
    for (__u32 tries = 0; tries < MAX_TRIES; tries++) {
        way->slot = shared->members[(first + (member + tries) % count) % MAX_MEMBERS] % MAX_GATEWAYS;
        way->gateway = shared->gateways[way->slot];
        if (port_plus_one(way->gateway)) return;
    }
}

/* Follows the route of `address`. Between two fences, all that it reads stays valid. */
INLINE enum verdict route(struct xdp_md *frame, control_t shared, const void *ip,
                          const struct address *address, enum family family, struct way *way) {
    __u32 bank = shared->bank;
    if (bank == 0) return NO_TABLE;
    bank--;
    HIDE(bank);
    bank %= 2;
    __u32 id = SEARCH(frame, &shared->engines[bank][family], address);
    HIDE(id);
    __u64 hop = shared->hops[bank][family][id % MAX_IDS];
    switch (hop >> 48) {
    case HOP_GATEWAY:
        way->slot = hop % MAX_GATEWAYS;
        way->gateway = shared->gateways[way->slot];
        return FORWARDED;
    case HOP_GROUP: {
        __u64 seed = shared->seed;
        choose_member(shared, hop, family == IPV4 ? hash_ipv4(frame, ip, seed) : hash_ipv6(frame, ip, seed), way);
        return FORWARDED;
    }
    case HOP_PUNT:
        return PUNT;
    case HOP_DROP:
        return DROP;
    default:
        return NO_ROUTE;
    }
}

/* Puts the MAC of `address` itself into a direct gateway, if that is known. */
INLINE bool find_neighbour(const struct address *address, struct way *way) {
    struct neighbour_key key = {port_plus_one(way->gateway) - 1, *address};
    const __u64 *known = map_lookup(&neighbours, &key);
    __u64 neighbour = known ? *known : ~0ull;
    if (neighbour >> MAC_BITS) map_push(&wanted, &key, 0);
    way->gateway |= neighbour << (64 - MAC_BITS) >> (64 - MAC_BITS);
    return known;
}

/* Finds the way for a packet with a sound header. Of the host's own networks, the kernel has the
 * routes, so those come first. */
INLINE enum verdict find_way(struct xdp_md *frame, control_t shared, struct processor *processor, const void *ip,
                             enum family family, struct way *way) {
    struct address address = {family};
    __u8 ttl;
    if (family == IPV4) {
        address.words[0] = ((const struct ipv4 *)ip)->destination;
        ttl = ((const struct ipv4 *)ip)->ttl;
    } else {
        for (int i = 0; i < 4; i++) address.words[i] = ((const struct ipv6 *)ip)->destination[i];
        ttl = ((const struct ipv6 *)ip)->hop_limit;
    }

    const __u32 *network = find_network(shared, &address, family);
    if (network && *network == 0) return LOCAL;
    if (ttl <= 1) return EXPIRING;
    if (network) {
        way->gateway = (__u64)*network << MAC_BITS;
        return find_neighbour(&address, way) ? FORWARDED : LOCAL;
    }

    /* An exchange is a full barrier: either a fence sees this packet, or the packet sees all that
     * was written before the fence. */
    __u64 sequence = processor->sequence;
    __sync_lock_test_and_set(&processor->sequence, sequence + 1);
    enum verdict verdict = route(frame, shared, ip, &address, family, way);
    /* This store depends on what was read last, so no processor makes it earlier. */
    __u64 after = way->gateway;
    HIDE(after);
    *(volatile __u64 *)&processor->sequence = sequence + 2 + (after ^ way->gateway);

    if (verdict != FORWARDED) return verdict;
    if (port_plus_one(way->gateway) == 0) return UNRESOLVED;
    bool is_direct = way->gateway >> (MAC_BITS + 8);
    return !is_direct || find_neighbour(&address, way) ? FORWARDED : UNRESOLVED;
}

/* Counts a packet that is not forwarded, and says what becomes of it. */
INLINE int finish(struct processor *processor, __u32 verdict) {
    HIDE(verdict);
    processor->verdicts[verdict % VERDICT_SLOTS]++;
    return verdict < TOO_BIG ? XDP_PASS : XDP_DROP;
}

INLINE int forward_ip(struct xdp_md *frame, control_t shared, struct processor *processor,
                      const volatile struct port *ingress, struct ethernet *ethernet, enum family family) {
    struct ipv4 *ipv4 = (void *)(ethernet + 1);
    struct ipv6 *ipv6 = (void *)(ethernet + 1);
    void *payload = family == IPV4 ? (void *)(ipv4 + 1) : (void *)(ipv6 + 1);
    if (payload > end_of(frame)) return finish(processor, MALFORMED);
    enum verdict verdict = family == IPV4 ? judge_ipv4(frame, ipv4) : judge_ipv6(frame, ipv6);
    if (verdict != FORWARDED) return finish(processor, verdict);
    struct way way = {0, MAX_GATEWAYS};
    verdict = find_way(frame, shared, processor, ethernet + 1, family, &way);
    if (verdict != FORWARDED) return finish(processor, verdict);

    __u32 port = port_plus_one(way.gateway) - 1;
    HIDE(port);
    const volatile struct port *egress = &shared->ports[port % MAX_PORTS];
    __u64 link = egress->link;
    __u32 mtu = link >> MAC_BITS;
    __u32 length = family == IPV4 ? SWAP16(ipv4->length) : sizeof(*ipv6) + SWAP16(ipv6->payload_length);
    if (length > mtu) {
        if (family == IPV4 && !(ipv4->fragment & SWAP16(DONT_FRAGMENT))) return finish(processor, FRAGMENTING);
        processor->verdicts[TOO_BIG]++;
        return family == IPV4 ? refuse_ipv4(frame, ingress, mtu) : refuse_ipv6(frame, ingress, mtu);
    }

    if (family == IPV4) {
        decrease_ttl(ipv4);
    } else {
        ipv6->hop_limit--;
    }
    write_mac(ethernet->destination, way.gateway);
    write_mac(ethernet->source, link);
    processor->verdicts[FORWARDED]++;
    __u64 slot = way.slot;
    HIDE(slot);
    if (slot < MAX_GATEWAYS) {
        processor->gateways[slot].packets++;
        processor->gateways[slot].bytes += length;
    }
    return redirect(egress->ifindex, 0);
}

/* The XDP action for a frame that has come in on this interface. */
INLINE int forward(struct xdp_md *frame, __u32 ifindex) {
    __u32 zero = 0;
    __u32 id = processor_id();
    control_t shared = map_lookup(&control, &zero);
    struct processor *processor = map_lookup(&processors, &id);
    if (!shared || !processor) return XDP_PASS;

    struct ethernet *ethernet = start_of(frame);
    if ((void *)(ethernet + 1) > end_of(frame)) return finish(processor, MALFORMED);
    bool is_ipv4 = ethernet->type == SWAP16(ETHERTYPE_IPV4);
    if (!is_ipv4 && ethernet->type != SWAP16(ETHERTYPE_IPV6)) return finish(processor, NOT_IP);
    const volatile struct port *ingress = find_port(shared, ifindex);
    __u64 mac = read_mac(ethernet->destination);
    if ((mac ^ ingress->link) << (64 - MAC_BITS)) return finish(processor, mac & 1 ? MULTICAST : LOCAL);

    if (is_ipv4) return forward_ip(frame, shared, processor, ingress, ethernet, IPV4);
    return forward_ip(frame, shared, processor, ingress, ethernet, IPV6);
}
