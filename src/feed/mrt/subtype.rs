//! The subtypes of MRT records, by their names in RFC 6396, 6397 and 8050.

// The subtypes of TABLE_DUMP_V2.
pub const PEER_INDEX_TABLE: u16 = 1;
pub const RIB_IPV4_UNICAST: u16 = 2;
pub const RIB_IPV4_MULTICAST: u16 = 3;
pub const RIB_IPV6_UNICAST: u16 = 4;
pub const RIB_IPV6_MULTICAST: u16 = 5;
pub const RIB_GENERIC: u16 = 6;
pub const GEO_PEER_TABLE: u16 = 7;
pub const RIB_IPV4_UNICAST_ADDPATH: u16 = 8;
pub const RIB_IPV4_MULTICAST_ADDPATH: u16 = 9;
pub const RIB_IPV6_UNICAST_ADDPATH: u16 = 10;
pub const RIB_IPV6_MULTICAST_ADDPATH: u16 = 11;
pub const RIB_GENERIC_ADDPATH: u16 = 12;

// The subtypes of BGP4MP and BGP4MP_ET.
pub const BGP4MP_STATE_CHANGE: u16 = 0;
pub const BGP4MP_MESSAGE: u16 = 1;
pub const BGP4MP_ENTRY: u16 = 2;
pub const BGP4MP_MESSAGE_AS4: u16 = 4;
pub const BGP4MP_STATE_CHANGE_AS4: u16 = 5;
pub const BGP4MP_MESSAGE_LOCAL: u16 = 6;
pub const BGP4MP_MESSAGE_AS4_LOCAL: u16 = 7;
pub const BGP4MP_MESSAGE_ADDPATH: u16 = 8;
pub const BGP4MP_MESSAGE_AS4_ADDPATH: u16 = 9;
pub const BGP4MP_MESSAGE_LOCAL_ADDPATH: u16 = 10;
pub const BGP4MP_MESSAGE_AS4_LOCAL_ADDPATH: u16 = 11;

// The subtypes of the older BGP type.
pub const BGP_UPDATE: u16 = 1;
pub const BGP_STATE_CHANGE: u16 = 3;
pub const BGP_OPEN: u16 = 5;
pub const BGP_NOTIFY: u16 = 6;
pub const BGP_KEEPALIVE: u16 = 7;
