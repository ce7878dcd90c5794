/* Reads fibforge table images, and looks addresses up in them. See docs/hardware.md.
 *
 * It is C99, needs no library, allocates nothing and has no state, so any number of threads may
 * search one table. What it fills in points into the image's bytes, which must outlive that.
 *
 * A function that can fail returns NULL if it did not, and otherwise a constant message. */
#ifndef FIBFORGE_H
#define FIBFORGE_H

#include <stddef.h>
#include <stdint.h>

#define FIB_NO_ROUTE 0u
#define FIB_TABLE_MEMORIES 4

enum fib_key_kind { FIB_IPV4 = 1, FIB_IPV6, FIB_MPLS, FIB_ETHERNET };

enum fib_hop_tag {
    FIB_VACANT, /* forwards as no route */
    FIB_IPV4_GATEWAY,
    FIB_IPV6_GATEWAY,
    FIB_INTERFACE,
    FIB_LABEL,
    FIB_GROUP,
    FIB_DROP,
    FIB_PUNT
};

/* A run of the image's bytes. */
struct fib_bytes {
    const uint8_t *start;
    size_t length;
};

struct fib_image {
    unsigned tables, memories;
    struct fib_bytes table_entries, memory_entries, sections;
};

struct fib_memory {
    const uint8_t *words;
    uint32_t width;
    uint64_t depth;
};

struct fib_table {
    struct fib_bytes name, scheme;
    enum fib_key_kind kind;
    uint32_t last_id;      /* no lookup gives a higher one */
    struct fib_bytes hops; /* the entries of ids 1 to last_id, for fib_next_hop */
    /* The rest is the scheme's own. */
    uint32_t id_width;
    struct fib_memory memories[FIB_TABLE_MEMORIES];
    uint32_t (*lookup)(const struct fib_table *, const uint8_t *address);
    uint32_t default_id; /* what fib_lookup gives where the scheme has no route */
};

struct fib_hop {
    enum fib_hop_tag tag;
    const uint8_t *address;   /* a gateway's 4 or 16 bytes, in network order */
    struct fib_bytes name;    /* an interface, which a gateway may lack, or a label */
    struct fib_bytes members; /* a group's, for fib_next_member */
};

/* Checks an image's digest, its directory and its next hops. */
const char *fib_open(struct fib_image *image, const void *bytes, size_t length);

/* The index of the first table with this kind of key, or -1. */
int fib_find(const struct fib_image *image, enum fib_key_kind kind);

/* Checks every pointer and id of a table that a lookup can reach. After that, none can fail. */
const char *fib_open_table(struct fib_table *table, const struct fib_image *image, unsigned index);

/* The hop id for an address of 4 or 16 bytes, as the table's kind has it, in network order. */
uint32_t fib_lookup(const struct fib_table *table, const uint8_t *address);

/* Each takes one entry off the front of a list, and returns 0 if there is none. Entries differ in
 * length, so go through a copy of table.hops once, and keep your own array by id. */
int fib_next_hop(struct fib_bytes *hops, struct fib_hop *hop);
int fib_next_member(struct fib_bytes *members, struct fib_hop *member, uint32_t *weight);

#endif
