/* Made from capi/src by cbindgen; `UPDATE_HEADER=1 cargo test` there makes it again. */

#ifndef FIBFORGE_LIVE_H
#define FIBFORGE_LIVE_H

#include <stddef.h>
#include <stdint.h>

// What a call has come to. After any but OK, `fibforge_last_error` has the particulars.
typedef enum fibforge_status {
  // It has done its work.
  FIBFORGE_STATUS_OK = 0,
  // An argument is null or malformed, or the call came out of turn. Nothing has changed.
  FIBFORGE_STATUS_INVALID = 1,
  // The scheme cannot hold the routes. Nothing has changed.
  FIBFORGE_STATUS_REFUSED = 2,
  // The file cannot be read, or is no sound image.
  FIBFORGE_STATUS_BAD_IMAGE = 3,
  // The buffer is too small.
  FIBFORGE_STATUS_TOO_SMALL = 4,
  // A fault in this library. A table then takes no more changes, but its readers go on.
  FIBFORGE_STATUS_INTERNAL = 5,
} fibforge_status;

// Looks up in a table or an image. Each thread needs one of its own.
typedef struct fibforge_reader fibforge_reader;

// An IPv4 and an IPv6 table that take route changes. Any thread may use it.
typedef struct fibforge_table fibforge_table;

// A route, or its withdrawal.
typedef struct fibforge_change {
  // In network order. IPv4 has the first four bytes.
  uint8_t address[16];
  // 4 or 6.
  uint8_t family;
  // The prefix's length.
  uint8_t length;
  // Such as "192.0.2.1", "fe80::1%eth0", "7" or "drop". Null withdraws the prefix.
  const char *hop;
} fibforge_change;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The message of this thread's last failure. It is valid until the thread's next.
const char *fibforge_last_error(void);

// Makes a reader of a live table.
//
// # Safety
// `table` has not been freed, and `reader` can be written.
enum fibforge_status fibforge_reader_new(const struct fibforge_table *table,
                                         struct fibforge_reader **reader);

// Makes a reader of an image file, in any scheme. It never changes, and so needs no snapshot.
//
// # Safety
// `path` is a string, and `reader` can be written.
enum fibforge_status fibforge_reader_open(const char *path, struct fibforge_reader **reader);

// Frees a reader.
//
// # Safety
// `reader` is null, or is not used again.
void fibforge_reader_free(struct fibforge_reader *reader);

// Takes the newest routes, without waiting. The calls that follow all answer from those.
//
// `hops_version`, unless it is null, gets a number that starts at 1, and rises whenever a hop id
// gets a meaning or another one. While it stays, so may whatever the caller has made of each id.
//
// # Safety
// No other thread uses `reader`, and `hops_version` is null or can be written.
enum fibforge_status fibforge_snapshot_begin(struct fibforge_reader *reader,
                                             uint64_t *hops_version);

// Lets those routes go. Call it after each batch of packets: a change that meets an old snapshot
// has to copy the memories that it writes.
//
// # Safety
// No other thread uses `reader`.
enum fibforge_status fibforge_snapshot_end(struct fibforge_reader *reader);

// Writes the hop id of each address, or 0 for no route. Addresses are numbers: 10.0.0.1 is
// 0x0a000001. Multiples of 64 are quickest.
//
// # Safety
// No other thread changes `reader`. The two arrays have `count` items each, and do not overlap.
enum fibforge_status fibforge_lookup_ipv4(const struct fibforge_reader *reader,
                                          const uint32_t *addresses,
                                          uint32_t *ids,
                                          size_t count);

// The same for IPv6. Each address is 16 bytes in network order, as in a packet.
//
// # Safety
// As for IPv4, with `16 * count` bytes of addresses.
enum fibforge_status fibforge_lookup_ipv6(const struct fibforge_reader *reader,
                                          const uint8_t *addresses,
                                          uint32_t *ids,
                                          size_t count);

// Writes a number that is above every hop id of a family.
//
// # Safety
// No other thread changes `reader`, and `count` can be written.
enum fibforge_status fibforge_hop_ids(const struct fibforge_reader *reader,
                                      uint8_t family,
                                      uint32_t *count);

// Writes the text of a hop id, with a zero after it. An id that means no route has an empty text.
//
// # Safety
// No other thread changes `reader`, and `text` has room for `size` bytes.
enum fibforge_status fibforge_hop_text(const struct fibforge_reader *reader,
                                       uint8_t family,
                                       uint32_t id,
                                       char *text,
                                       size_t size);

// Makes an empty table. `scheme`, such as "range", is for each family that it supports; null
// gives the defaults.
//
// # Safety
// `scheme` is null or a string, and `table` can be written.
enum fibforge_status fibforge_table_new(const char *scheme, struct fibforge_table **table);

// Makes all of the changes or none. Of several to one prefix, the last counts. Give a whole table
// in one call, which is far quicker than route by route.
//
// # Safety
// `table` has not been freed, and `changes` has `count` items.
enum fibforge_status fibforge_table_apply(const struct fibforge_table *table,
                                          const struct fibforge_change *changes,
                                          size_t count);

// Frees a table. Its readers go on with its last routes.
//
// # Safety
// `table` is null, or is not used again.
void fibforge_table_free(struct fibforge_table *table);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* FIBFORGE_LIVE_H */
