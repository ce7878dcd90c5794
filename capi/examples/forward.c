/* A forwarding loop that sorts made-up packets by port, while another thread changes the routes.
 *
 * 10.0.0.0/8 goes to port 1, and its /24s come and go on ports 2 to 5. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "fibforge_live.h"

enum { BURST = 64, CHANGES = 5000, PORTS = 6, NO_PORT = 0 };

static atomic_bool is_done;

static void check(fibforge_status status) {
    if (status != FIBFORGE_STATUS_OK) {
        fprintf(stderr, "error: %s\n", fibforge_last_error());
        exit(1);
    }
}

static uint32_t next_random(uint32_t *state) {
    *state = *state * 1664525 + 1013904223;
    return *state >> 8;
}

static void *change_routes(void *table) {
    static const char *const hops[] = {"2", "3", "4", "5", NULL};
    uint32_t state = 1;
    for (int i = 0; i < CHANGES; i++) {
        uint32_t subnet = next_random(&state);
        fibforge_change change = {
            .address = {10, (uint8_t)(subnet >> 16), (uint8_t)(subnet >> 8)},
            .family = 4,
            .length = 24,
            .hop = hops[i % 5],
        };
        check(fibforge_table_apply(table, &change, 1));
    }
    is_done = 1;
    return NULL;
}

/* The port of each hop id. A real dataplane would keep a header to rewrite beside it. */
static int *read_ports(const fibforge_reader *reader, int *ports) {
    uint32_t count;
    check(fibforge_hop_ids(reader, 4, &count));
    ports = realloc(ports, count * sizeof *ports);
    if (!ports) abort();
    for (uint32_t id = 0; id < count; id++) {
        char text[16];
        check(fibforge_hop_text(reader, 4, id, text, sizeof text));
        ports[id] = *text ? atoi(text) : NO_PORT;
    }
    return ports;
}

int main(void) {
    fibforge_table *table;
    fibforge_reader *reader;
    check(fibforge_table_new(NULL, &table));
    check(fibforge_table_apply(table, &(fibforge_change){{10}, 4, 8, "1"}, 1));
    check(fibforge_reader_new(table, &reader));
    pthread_t writer;
    if (pthread_create(&writer, NULL, change_routes, table) != 0) abort();

    unsigned long long packets[PORTS] = {0};
    int *ports = NULL;
    uint64_t ports_version = 0;
    uint32_t state = 2;
    do {
        uint32_t destinations[BURST], ids[BURST];
        for (int i = 0; i < BURST; i++) destinations[i] = 10u << 24 | next_random(&state);

        uint64_t version;
        check(fibforge_snapshot_begin(reader, &version));
        if (version != ports_version) {
            ports = read_ports(reader, ports);
            ports_version = version;
        }
        check(fibforge_lookup_ipv4(reader, destinations, ids, BURST));
        check(fibforge_snapshot_end(reader));

        for (int i = 0; i < BURST; i++) packets[ports[ids[i]]]++;
    } while (!is_done);

    pthread_join(writer, NULL);
    fibforge_reader_free(reader);
    fibforge_table_free(table);
    free(ports);
    for (int port = 1; port < PORTS; port++) printf("port %d: %llu packets\n", port, packets[port]);
    printf("without a route, during %d changes: %llu\n", CHANGES, packets[NO_PORT]);
    return packets[NO_PORT] != 0;
}
