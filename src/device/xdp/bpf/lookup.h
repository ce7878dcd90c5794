/* The lookups of docs/schemes/nha.md and window.md, with ids of 16 bits. */
#pragma once

#include "maps.h"

enum { ESCAPE = MAX_IDS - 1, OFFSET_MASK = (1 << 27) - 1, MAX_NODES = 113 };
enum { SEGMENTS, ARRAYS, DIRECTORY, SIDE };
enum { NODES, LEAVES };

/* Reads word `index` of a memory whose words are a `type`. */
#define READ(type, memory, index)                                                   \
    ({                                                                              \
        __u32 byte = (memory) + (index) * sizeof(type);                             \
        __u32 number = byte / 8;                                                    \
        const char *cell = map_lookup(&cells, &number);                             \
        cell ? *(const volatile type *)(cell + (byte & (8 - sizeof(type)))) : 0;    \
    })

INLINE __u32 search_nha(const volatile struct engine *engine, __u32 address) {
    __u32 segment = READ(__u32, engine->memories[SEGMENTS], address >> 16);
    __u32 index = (segment >> 5) + ((address & 0xffff) >> (segment & 31));
    __u32 id = READ(__u16, engine->memories[ARRAYS], index);
    /* The directory's word is written before the escape. With an address that depends on the
     * escape, no processor can read it earlier. */
    __u32 zero = id - ESCAPE;
    HIDE(zero);
    if (id != ESCAPE) return id;
    __u32 pointer = READ(__u32, engine->memories[DIRECTORY], index + zero);
    return READ(__u16, engine->memories[SIDE], (pointer >> 5) + ((address & 0xff) >> (pointer & 31)));
}

INLINE __u32 search_window(const volatile struct engine *engine, __u64 high, __u64 low) {
    __u32 nodes = engine->memories[NODES];
    __u32 slot = high >> 48;
    for (int depth = 0; depth < MAX_NODES; depth++) {
        __u64 node = READ(__u64, nodes, slot);
        __u32 offset = (node >> 8) & OFFSET_MASK;
        __u32 count = (node >> 35) & 0x1fff;
        if (count == 0) return offset;
        __u64 half = node & 64 ? high : low;
        __u32 value = ((half >> (node & 63)) - (node >> 48)) & 0xffff;
        slot = offset + (value < count ? value : count);
        if (!(node & 128)) return READ(__u16, engine->memories[LEAVES], slot);
    }
    return 0;
}

/* The hop id of an address. */
INLINE __u32 search(const volatile struct engine *engine, const struct address *address) {
    const __u32 *words = address->words;
    __u32 scheme = engine->scheme;
    __u32 id = 0;
    if (scheme == NHA) {
        id = search_nha(engine, __builtin_bswap32(words[0]));
    } else if (scheme == WINDOW) {
        __u64 high = __builtin_bswap64(words[0] | (__u64)words[1] << 32);
        __u64 low = __builtin_bswap64(words[2] | (__u64)words[3] << 32);
        id = search_window(engine, high, low);
    }
    return id ? id : READ(__u16, engine->default_route, 0);
}
