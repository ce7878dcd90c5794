/* rte_fib and rte_fib6 behind one interface, through DPDK's public API only.
 * An IPv4 address is a uint32_t in host order; an IPv6 address is 16 bytes in network order. */

#include <stdbool.h>
#include <stdint.h>

#include <rte_eal.h>
#include <rte_fib.h>
#include <rte_fib6.h>

int peer_start(void)
{
    static char *args[] = {"peers", "--no-huge", "--no-pci", "--no-telemetry", "--no-shconf", "-m", "3000",
                           "-l", "0", "--force-max-simd-bitwidth=512", "--log-level=error"};
    return rte_eal_init(sizeof args / sizeof *args, args);
}

/* A hop takes 1 << hop_size bytes. */
void *peer_create(bool ipv6, int hop_size, int routes, uint32_t groups)
{
    struct rte_fib_conf conf = {.type = RTE_FIB_DIR24_8, .max_routes = routes,
                                .dir24_8 = {.nh_sz = hop_size, .num_tbl8 = groups}};
    struct rte_fib6_conf conf6 = {.type = RTE_FIB6_TRIE, .max_routes = routes,
                                  .trie = {.nh_sz = hop_size, .num_tbl8 = groups}};
    if (ipv6)
        return rte_fib6_create("ipv6", -1, &conf6);
    return rte_fib_create("ipv4", -1, &conf);
}

void peer_free(bool ipv6, void *fib)
{
    if (ipv6)
        rte_fib6_free(fib);
    else
        rte_fib_free(fib);
}

int peer_add(bool ipv6, void *fib, const void *address, uint8_t length, uint64_t hop)
{
    if (ipv6)
        return rte_fib6_add(fib, address, length, hop);
    return rte_fib_add(fib, *(const uint32_t *)address, length, hop);
}

int peer_select(bool ipv6, void *fib, int variant)
{
    if (ipv6)
        return rte_fib6_select_lookup(fib, variant);
    return rte_fib_select_lookup(fib, variant);
}

void peer_lookup(bool ipv6, void *fib, void *addresses, uint64_t *hops, int count)
{
    if (ipv6)
        rte_fib6_lookup_bulk(fib, addresses, hops, count);
    else
        rte_fib_lookup_bulk(fib, addresses, hops, count);
}
