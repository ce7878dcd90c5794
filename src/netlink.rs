//! Requests to the kernel over rtnetlink, and its notifications.

use std::io::{self, ErrorKind};

use netlink_packet_core::{
    ErrorMessage, NLM_F_ACK, NLM_F_REQUEST, NetlinkDeserializable, NetlinkHeader, NetlinkMessage,
    NetlinkPayload, NetlinkSerializable, NlasIterator,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

const RECEIVE_BYTES: usize = 1 << 16;
/// The most notifications read in one go, so that a flapping link cannot hold the caller up.
const MAX_NOTIFICATIONS: usize = 1024;
const HEADER_BYTES: usize = 16;
const NLMSG_ALIGNTO: usize = 4;
const NLMSGERR_ATTR_MSG: u16 = 1;

/// Whether an exchange has more replies to come.
#[derive(PartialEq, Eq)]
pub(crate) enum Replies {
    More,
    Done,
}

/// A socket for requests.
pub(crate) struct Channel {
    socket: Socket,
    sequence: u32,
    received: Vec<u8>,
}

/// A socket that gets the notifications of some groups.
pub(crate) struct Subscription(Socket);

impl Subscription {
    pub fn new(groups: &[u32]) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.set_non_blocking(true)?;
        for group in groups {
            socket.add_membership(*group)?;
        }
        Ok(Self(socket))
    }

    /// Whether any has come since the last call.
    pub fn has_news(&self) -> bool {
        let mut has_news = false;
        for _ in 0..MAX_NOTIFICATIONS {
            // An overrun means that notifications were lost, so it counts as one.
            if let Err(error) = self.0.recv(&mut &mut [0; HEADER_BYTES][..], 0)
                && error.raw_os_error() != Some(libc::ENOBUFS)
            {
                break;
            }
            has_news = true;
        }
        has_news
    }
}

impl Channel {
    pub fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        socket.set_netlink_get_strict_chk(true)?;
        Ok(Self {
            socket,
            sequence: 0,
            received: Vec::with_capacity(RECEIVE_BYTES),
        })
    }

    /// That of the request that was appended last.
    pub fn last_sequence(&self) -> u32 {
        self.sequence
    }

    /// Has a change made. A refusal is an error with the kernel's explanation.
    pub fn demand(&mut self, message: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
        let mut request = Vec::new();
        self.append(&mut request, message, flags | NLM_F_ACK);
        let own_sequence = self.sequence;
        let mut outcome = Ok(());
        self.exchange::<RouteNetlinkMessage>(&request, |sequence, payload| match payload {
            NetlinkPayload::Error(error) if sequence == own_sequence => {
                if error.code.is_some() {
                    outcome = Err(io::Error::new(error.to_io().kind(), explain(&error)));
                }
                Replies::Done
            }
            _ => Replies::More,
        })?;
        outcome
    }

    /// Sends a dump or a request for an acknowledgement, and hands each reply to `take`. Returns the
    /// `errno` that ended them, or 0.
    pub fn ask<R: NetlinkDeserializable>(
        &mut self,
        message: impl NetlinkSerializable,
        flags: u16,
        mut take: impl FnMut(R),
    ) -> io::Result<i32> {
        let mut request = Vec::new();
        self.append(&mut request, message, flags);
        let own_sequence = self.sequence;
        let mut errno = None;
        self.exchange(&request, |sequence, payload| {
            match payload {
                _ if sequence != own_sequence => {}
                NetlinkPayload::InnerMessage(reply) => take(reply),
                NetlinkPayload::Done(done) => errno = Some(-done.code),
                NetlinkPayload::Error(error) => errno = Some(-error.raw_code()),
                _ => {}
            }
            errno.map_or(Replies::More, |_| Replies::Done)
        })?;
        Ok(errno.unwrap_or_default())
    }

    /// Adds a request to a batch.
    pub fn append(&mut self, batch: &mut Vec<u8>, message: impl NetlinkSerializable, flags: u16) {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message = NetlinkMessage::new(
            NetlinkHeader::default(),
            NetlinkPayload::InnerMessage(message),
        );
        message.header.flags = NLM_F_REQUEST | flags;
        message.header.sequence_number = self.sequence;
        message.finalize();
        let start = batch.len();
        batch.resize(start + message.buffer_len(), 0);
        message.serialize(&mut batch[start..]);
    }

    /// Sends a batch, and hands each reply to `take` until it says that this was the last.
    pub fn exchange<R: NetlinkDeserializable>(
        &mut self,
        batch: &[u8],
        mut take: impl FnMut(u32, NetlinkPayload<R>) -> Replies,
    ) -> io::Result<()> {
        self.socket.send(batch, 0)?;
        loop {
            self.received.clear();
            match self.socket.recv(&mut self.received, 0) {
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            }
            let mut rest = self.received.as_slice();
            while !rest.is_empty() {
                let reply = NetlinkMessage::<R>::deserialize(rest).map_err(io::Error::other)?;
                let padded_length = (reply.header.length as usize).next_multiple_of(NLMSG_ALIGNTO);
                rest = rest.get(padded_length..).unwrap_or_default();
                if take(reply.header.sequence_number, reply.payload) == Replies::Done {
                    return Ok(());
                }
            }
        }
    }
}

/// The kernel's own explanation of an error if it gives one, or else that of the `errno`.
pub(crate) fn explain(error: &ErrorMessage) -> String {
    // The attributes follow a copy of the request's header.
    let attributes = error.header.get(HEADER_BYTES..).unwrap_or_default();
    for attribute in NlasIterator::new(attributes).map_while(Result::ok) {
        if attribute.kind() == NLMSGERR_ATTR_MSG {
            let text = String::from_utf8_lossy(attribute.value());
            return text.trim_end_matches('\0').into();
        }
    }
    error.to_io().to_string()
}
