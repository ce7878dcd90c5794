/* The container: docs/image-format.md. */
#include "internal.h"

enum { NEWEST_VERSION = 2, BLOCK_BYTES = 4096, MAX_TABLES = 256, MAX_MEMORIES = 4096, MAX_WORD_BITS = 65536 };
enum { RAM = 1, REGISTER = 2 };

static int same(struct fib_bytes bytes, const void *other, size_t length) {
    size_t at = 0;
    if (bytes.length != length) return 0;
    while (at < length && bytes.start[at] == ((const uint8_t *)other)[at]) at++;
    return at == length;
}

static int is_text(struct fib_bytes bytes, const char *text) {
    size_t length = 0;
    while (text[length]) length++;
    return same(bytes, text, length);
}

/* Takes what comes before the next `separator`, or before the end, and drops the separator. */
static struct fib_bytes take_until(struct fib_bytes *from, char separator) {
    size_t length = 0;
    while (length < from->length && from->start[length] != separator) length++;
    struct fib_bytes taken = take(from, length);
    take(from, 1);
    return taken;
}

static struct fib_bytes take_section(struct fib_bytes *from) {
    return take(from, take_number(from, 8));
}

static struct fib_bytes section(const struct fib_image *image, unsigned index) {
    struct fib_bytes rest = image->sections;
    while (index--) take_section(&rest);
    return take_section(&rest);
}

/* Fills in what the entry says, and returns its list of roles. */
static struct fib_bytes take_table(struct fib_bytes *from, struct fib_table *table) {
    *table = (struct fib_table){.name = take_text(from)};
    table->kind = (enum fib_key_kind)take_number(from, 1);
    table->scheme = take_text(from);
    table->id_width = (uint32_t)take_number(from, 1);
    take(from, 4); /* routes */
    uint64_t count = take_number(from, 2);
    struct fib_bytes roles = *from;
    while (count--) take_text(from), take(from, 2);
    roles.length -= from->length;
    return roles;
}

/* Fills in all but the words, and returns the memory's kind, or 0 if the entry is malformed. */
static uint64_t take_memory(struct fib_bytes *from, struct fib_memory *memory) {
    take_text(from); /* name */
    uint64_t kind = take_number(from, 1);
    take(from, 1); /* a CAM's key */
    memory->width = (uint32_t)take_number(from, 4);
    memory->depth = take_number(from, 8);
    int is_sound = take_number(from, 8) >= memory->depth && kind <= 4;
    return is_sound && memory->width >= 1 && memory->width <= MAX_WORD_BITS && from->start ? kind : 0;
}

static const char *check_digest(struct fib_bytes rest, uint8_t number, uint64_t sections, struct fib_bytes digest) {
    const uint8_t version[4] = {number};
    struct fib_sha256 whole, block;
    uint8_t sum[32];
    fib_sha256_start(&whole);
    fib_sha256_add(&whole, version, sizeof version);
    while (sections--) {
        const uint8_t *length = rest.start;
        struct fib_bytes bytes = take_section(&rest);
        if (!rest.start) return "a section runs past the end of the image";
        fib_sha256_add(&whole, length, 8);
        while (bytes.length) {
            struct fib_bytes piece = take(&bytes, bytes.length < BLOCK_BYTES ? bytes.length : BLOCK_BYTES);
            fib_sha256_start(&block);
            fib_sha256_add(&block, piece.start, piece.length);
            fib_sha256_finish(&block, sum);
            fib_sha256_add(&whole, sum, sizeof sum);
        }
    }
    if (rest.length) return "bytes follow the last section";
    fib_sha256_finish(&whole, sum);
    return same(digest, sum, sizeof sum) ? NULL : "the image is corrupt: its digest does not match";
}

/* Returns 0 if an entry is malformed, or there are more than the table's ids can number. */
static int count_hops(struct fib_table *table, struct fib_bytes hops) {
    struct fib_hop hop;
    table->hops = hops;
    for (table->last_id = 0; hops.length; table->last_id++)
        if (!fib_next_hop(&hops, &hop) || (table->last_id + 1) >> table->id_width) return 0;
    return 1;
}

static const char *check_directory(struct fib_image *image, uint64_t count) {
    struct fib_bytes sections = image->sections, directory = take_section(&sections);
    image->tables = (unsigned)take_number(&directory, 2);
    image->memories = (unsigned)take_number(&directory, 2);
    if (!directory.start || count != 1 + image->tables + image->memories)
        return "the directory disagrees with the number of sections";
    if (image->tables > MAX_TABLES || image->memories > MAX_MEMORIES) return "it has too many tables or memories";

    image->table_entries = directory;
    for (unsigned index = 0; index < image->tables; index++) {
        struct fib_table table;
        struct fib_bytes roles = take_table(&directory, &table);
        if (!directory.start || table.kind < FIB_IPV4 || table.kind > FIB_ETHERNET || table.id_width < 1 ||
            table.id_width > 24)
            return "a table's entry is malformed";
        while (roles.length) {
            take_text(&roles);
            if (take_number(&roles, 2) >= image->memories) return "a table names a memory that is not there";
        }
        if (!count_hops(&table, take_section(&sections))) return "a table's next hops are malformed";
    }
    image->memory_entries = directory;
    for (unsigned index = 0; index < image->memories; index++) {
        struct fib_memory memory;
        uint64_t bytes = take_section(&sections).length;
        if (!take_memory(&directory, &memory)) return "a memory's entry is malformed";
        if (memory.depth > bytes * 8 / memory.width || (memory.depth * memory.width + 7) / 8 != bytes)
            return "a memory's words do not fill its section";
    }
    return directory.length ? "bytes follow the directory's last entry" : NULL;
}

const char *fib_open(struct fib_image *image, const void *bytes, size_t length) {
    struct fib_bytes rest = {bytes, length};
    if (!is_text(take(&rest, 8), "\211FIB\r\n\032\n")) return "it is not a fibforge image";
    uint64_t version = take_number(&rest, 4);
    uint64_t sections = take_number(&rest, 4);
    uint64_t whole_length = take_number(&rest, 8);
    struct fib_bytes digest = take(&rest, 32);
    if (rest.start && (version < 1 || version > NEWEST_VERSION)) return "the image's format version is not 1 or 2";
    if (!rest.start || length < whole_length) return "the image is cut short";
    if (length > whole_length) return "bytes follow the end of the image";

    const char *error = check_digest(rest, (uint8_t)version, sections, digest);
    image->sections = rest;
    return error ? error : check_directory(image, sections);
}

int fib_find(const struct fib_image *image, enum fib_key_kind kind) {
    struct fib_bytes entries = image->table_entries;
    for (unsigned index = 0; index < image->tables; index++) {
        struct fib_table table;
        take_table(&entries, &table);
        if (table.kind == kind) return (int)index;
    }
    return -1;
}

/* Returns the kind of the memory that has this role, or 0 if none has. */
static uint64_t find_memory(struct fib_memory *memory, const struct fib_entry *entry, const char *role) {
    struct fib_bytes roles = entry->roles, entries = entry->image->memory_entries;
    while (roles.length) {
        struct fib_bytes name = take_text(&roles);
        unsigned index = (unsigned)take_number(&roles, 2);
        if (!is_text(name, role)) continue;
        memory->words = section(entry->image, 1 + entry->image->tables + index).start;
        while (index--) take_memory(&entries, memory);
        return take_memory(&entries, memory);
    }
    return 0;
}

int fib_ram(struct fib_memory *memory, const struct fib_entry *entry, const char *role, uint32_t width) {
    return find_memory(memory, entry, role) == RAM && memory->width == width;
}

/* Reads the register of the default route, if the table has one. */
static const char *open_default(struct fib_table *table, const struct fib_entry *entry) {
    struct fib_memory memory;
    uint64_t kind = find_memory(&memory, entry, "default");
    if (!kind) return NULL;
    if (kind != REGISTER || memory.width != table->id_width || memory.depth != 1)
        return "the default route's memory is not a register of one id";
    table->default_id = field(&memory, 0, 0, memory.width);
    return table->default_id > table->last_id ? "a hop id is out of bounds" : NULL;
}

static int has_setting(struct fib_bytes settings, const char *setting) {
    while (settings.length)
        if (is_text(take_until(&settings, ','), setting)) return 1;
    return 0;
}

const char *fib_open_table(struct fib_table *table, const struct fib_image *image, unsigned index) {
    struct fib_bytes entries = image->table_entries;
    struct fib_entry entry = {.image = image};
    if (index >= image->tables) return "there is no such table";
    for (unsigned at = 0; at <= index; at++) entry.roles = take_table(&entries, table);
    count_hops(table, section(image, 1 + index));
    const char *error = open_default(table, &entry);
    if (error) return error;

    struct fib_bytes settings = table->scheme, name = take_until(&settings, ':');
    if (is_text(name, "nha") && has_setting(settings, "layout=tuned")) return fib_open_nha(table, &entry);
    if (is_text(name, "window")) return fib_open_window(table, &entry);
    return "this reader knows only the default schemes: nha (tuned) and window";
}

uint32_t fib_lookup(const struct fib_table *table, const uint8_t *address) {
    uint32_t id = table->lookup(table, address);
    return id == FIB_NO_ROUTE ? table->default_id : id;
}
