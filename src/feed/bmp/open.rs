//! The two OPEN messages in a Peer Up, which tell the router's own AS and where add-path is in use.

use bgpkit_parser::bgp::parse_bgp_message;
use bgpkit_parser::models::capabilities::AddPathSendReceive;
use bgpkit_parser::models::{Afi, AsnLength, BgpMessage, CapabilityValue, ParamValue, Safi};
use bytes::Bytes;

use crate::feed::bgp::wire;
use crate::route::KeyKind;

/// What one side's OPEN says.
#[derive(Debug, Default)]
pub(super) struct Open {
    pub asn: Option<u32>,
    pub sends_path_ids: Vec<KeyKind>,
    pub receives_path_ids: Vec<KeyKind>,
}

impl Open {
    /// Takes an OPEN off the front of `bytes`.
    ///
    /// One that cannot be read counts as empty, because routes can be read without it.
    pub fn take(bytes: &mut &[u8]) -> Self {
        let Some(message) = wire::take_message(bytes) else {
            return Self::default();
        };
        let mut message = Bytes::copy_from_slice(message.bytes);
        let parsed = parse_bgp_message(&mut message, false, &AsnLength::Bits16);
        let Ok(BgpMessage::Open(parsed)) = parsed else {
            return Self::default();
        };
        let mut open = Self {
            asn: Some(parsed.asn.into()),
            ..Self::default()
        };
        for parameter in parsed.opt_params {
            if let ParamValue::Capacities(capabilities) = parameter.param_value {
                for capability in capabilities {
                    open.add_capability(capability.value);
                }
            }
        }
        open
    }

    fn add_capability(&mut self, capability: CapabilityValue) {
        match capability {
            CapabilityValue::FourOctetAs(four_octets) => self.asn = Some(four_octets.asn),
            CapabilityValue::AddPath(add_path) => {
                for entry in add_path.address_families {
                    if entry.safi == Safi::Unicast {
                        self.add_path_ids(entry.afi, entry.send_receive);
                    }
                }
            }
            _ => {}
        }
    }

    fn add_path_ids(&mut self, afi: Afi, direction: AddPathSendReceive) {
        let family = if afi == Afi::Ipv4 {
            KeyKind::Ipv4
        } else {
            KeyKind::Ipv6
        };
        if direction != AddPathSendReceive::Receive {
            self.sends_path_ids.push(family);
        }
        if direction != AddPathSendReceive::Send {
            self.receives_path_ids.push(family);
        }
    }
}
