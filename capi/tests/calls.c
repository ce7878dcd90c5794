/* Each call's answers and refusals, as C sees them. */
#undef NDEBUG
#include <assert.h>
#include <string.h>

#include "fibforge_live.h"

#define OK(call) assert((call) == FIBFORGE_STATUS_OK)
#define FAILS(call, status, words) assert((call) == FIBFORGE_STATUS_##status && strstr(fibforge_last_error(), words))

static void assert_hop(const fibforge_reader *reader, uint8_t family, uint32_t id, const char *expected) {
    char text[64];
    OK(fibforge_hop_text(reader, family, id, text, sizeof text));
    assert(strcmp(text, expected) == 0);
}

static void assert_ipv4(const fibforge_reader *reader, uint32_t address, const char *expected) {
    uint32_t id;
    OK(fibforge_lookup_ipv4(reader, &address, &id, 1));
    assert_hop(reader, 4, id, expected);
}

static void check_refusals(fibforge_table *table) {
    fibforge_table *unmade = NULL;
    fibforge_reader *reader = NULL;
    uint32_t address = 0, id;
    FAILS(fibforge_table_new("trie", &unmade), INVALID, "trie");
    FAILS(fibforge_table_new(NULL, NULL), INVALID, "`table`");
    FAILS(fibforge_reader_open("no-such-file", &reader), BAD_IMAGE, "no-such-file");
    assert(!unmade && !reader);

    const fibforge_change bad[] = {
        {{11}, 5, 8, "1"}, {{11}, 4, 33, "1"}, {{11, 1}, 4, 8, "1"}, {{11}, 4, 8, "192.0.2"}, {{11}, 4, 8, "\xff"},
    };
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        const fibforge_change changes[] = {{{12}, 4, 8, "1"}, bad[i]};
        FAILS(fibforge_table_apply(table, changes, 2), INVALID, "change 1: ");
    }
    FAILS(fibforge_table_apply(table, NULL, 1), INVALID, "`changes`");
    OK(fibforge_table_apply(table, NULL, 0));

    OK(fibforge_reader_new(table, &reader));
    FAILS(fibforge_lookup_ipv4(reader, &address, &id, 1), INVALID, "fibforge_snapshot_begin");
    OK(fibforge_snapshot_begin(reader, NULL));
    FAILS(fibforge_lookup_ipv4(reader, &address, NULL, 1), INVALID, "`ids`");
    FAILS(fibforge_lookup_ipv4(NULL, &address, &id, 1), INVALID, "`reader`");
    assert_ipv4(reader, 0x0c000001, "");
    fibforge_reader_free(reader);
}

static void check_overflow(void) {
    fibforge_table *table;
    OK(fibforge_table_new("range:hop=1", &table));
    const fibforge_change changes[] = {{{10}, 4, 8, "1"}, {{11}, 4, 8, "2"}};
    FAILS(fibforge_table_apply(table, changes, 2), REFUSED, "hop");
    OK(fibforge_table_apply(table, changes, 1));
    fibforge_table_free(table);
}

int main(void) {
    fibforge_table *table;
    fibforge_reader *reader;
    uint64_t first_version, version;
    OK(fibforge_table_new(NULL, &table));
    check_refusals(table);
    check_overflow();

    const fibforge_change routes[] = {{{10}, 4, 8, "192.0.2.1"}, {{0x20, 0x01, 0x0d, 0xb8}, 6, 32, "fe80::1%eth0"}};
    OK(fibforge_table_apply(table, routes, 2));
    OK(fibforge_reader_new(table, &reader));
    OK(fibforge_snapshot_begin(reader, &first_version));

    enum { COUNT = 131 };
    uint8_t addresses[COUNT][16] = {{0}};
    uint32_t ids[COUNT], id_count;
    for (int i = 0; i < COUNT; i++) memcpy(addresses[i], routes[1].address, i % 3 ? 4 : 2);
    OK(fibforge_lookup_ipv6(reader, (const uint8_t *)addresses, ids, COUNT));
    for (int i = 0; i < COUNT; i++) assert_hop(reader, 6, ids[i], i % 3 ? "fe80::1%eth0" : "");
    OK(fibforge_hop_ids(reader, 6, &id_count));
    assert(id_count == ids[1] + 1);
    char small[12];
    FAILS(fibforge_hop_text(reader, 6, ids[1], small, sizeof small), TOO_SMALL, "13 bytes");

    const fibforge_change later[] = {{{10}, 4, 8, NULL}, {{0}, 4, 0, "drop"}};
    OK(fibforge_table_apply(table, later, 2));
    assert_ipv4(reader, 0x0a000001, "192.0.2.1");
    OK(fibforge_snapshot_end(reader));
    fibforge_table_free(table);
    OK(fibforge_snapshot_begin(reader, &version));
    assert(version > first_version);
    assert_ipv4(reader, 0x0a000001, "drop");

    fibforge_reader_free(reader);
    fibforge_reader_free(NULL);
    fibforge_table_free(NULL);
    return 0;
}
