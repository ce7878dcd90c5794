//! fibforge's live tables, for C. `include/fibforge_live.h` is made from this source.

mod arguments;
mod error;
mod reader;
mod table;

pub use error::{Status, fibforge_last_error};
pub use reader::{
    Reader, fibforge_hop_ids, fibforge_hop_text, fibforge_lookup_ipv4, fibforge_lookup_ipv6,
    fibforge_reader_free, fibforge_reader_new, fibforge_reader_open, fibforge_snapshot_begin,
    fibforge_snapshot_end,
};
pub use table::{Change, Table, fibforge_table_apply, fibforge_table_free, fibforge_table_new};
