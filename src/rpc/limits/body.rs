//! The bytes of a call, charged for on their way in and on their way out.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::http::HeaderMap;
use bytes::{Buf, Bytes};
use hyper::body::{Body as HttpBody, Frame};
use tonic::Status;
use tonic::body::Body;

use super::MEBIBYTE;
use super::budget::{Charge, Exhausted};
use super::call::Call;
use super::connections::{Connection, InTransit};
use super::method::Method;

/// A message starts with a flag for compression, and its length in four bytes.
const PREFIX_BYTES: usize = 5;
const MAX_REQUEST_BYTES: usize = 4 * MEBIBYTE;

type Polled = Poll<Option<Result<Frame<Bytes>, Status>>>;

/// Hands the decoder one whole message at a time, once there is room for what it will make of it.
pub(super) struct Requests {
    inner: Body,
    method: Method,
    call: Call,
    connection: Arc<Connection>,
    /// Bytes that have come, and are not in `message` yet.
    unread: Bytes,
    /// The start of the next message, with its prefix.
    message: Vec<u8>,
    /// For the message that is arriving, or the one that the handler is working on.
    current: Charge,
    /// For what the largest message so far has left behind.
    kept: Charge,
    in_transit: Option<InTransit>,
}

impl Requests {
    pub fn new(inner: Body, method: Method, call: Call, connection: Arc<Connection>) -> Self {
        Self {
            inner,
            method,
            unread: Bytes::new(),
            message: Vec::new(),
            current: call.charge(),
            kept: call.charge(),
            // A lone request is on its way from the start of its call until its stream has ended.
            in_transit: (!method.takes_a_stream()).then(|| connection.begin_message()),
            call,
            connection,
        }
    }

    /// Moves unread bytes to `message` until it has `length`, and says whether it has.
    fn fill_to(&mut self, length: usize) -> bool {
        let missing = length.saturating_sub(self.message.len());
        let count = missing.min(self.unread.len());
        self.message.extend_from_slice(&self.unread[..count]);
        self.unread.advance(count);
        count == missing
    }

    /// The next message, if the unread bytes complete it.
    fn assemble(&mut self) -> Result<Option<Bytes>, Status> {
        if self.in_transit.is_none() {
            self.in_transit = Some(self.connection.begin_message());
        }
        if !self.fill_to(PREFIX_BYTES) {
            return Ok(None);
        }
        let length = (&self.message[1..]).get_u32() as usize;
        if length > MAX_REQUEST_BYTES {
            return Err(Status::out_of_range(format!(
                "the message has {length} bytes; the limit is {MAX_REQUEST_BYTES}"
            )));
        }
        let whole = PREFIX_BYTES + length;
        self.current.set(whole)?;
        self.message.reserve_exact(whole - self.message.len());
        if !self.fill_to(whole) {
            return Ok(None);
        }
        self.charge_for_decoding()?;
        Ok(Some(std::mem::take(&mut self.message).into()))
    }

    fn charge_for_decoding(&mut self) -> Result<(), Exhausted> {
        let message = &self.message[PREFIX_BYTES..];
        let decoded = self.method.decoded_bytes(message);
        let kept = self.method.kept_bytes(message.len());
        if self.method.takes_a_stream() {
            self.in_transit = None;
            self.kept.raise_to(kept)?;
            self.current.set(decoded)
        } else {
            // The handler gets a lone request only after this body has been dropped.
            self.current.clear();
            self.call.hold_until_end(kept + decoded)
        }
    }
}

impl HttpBody for Requests {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled {
        // A handler asks for the next message only when it has finished with the last.
        if self.message.is_empty() {
            self.current.clear();
        }
        loop {
            if !self.unread.is_empty()
                && let Some(message) = self.assemble()?
            {
                return Poll::Ready(Some(Ok(Frame::data(message))));
            }
            // Even an empty slice would keep the connection's buffer that it was cut from.
            self.unread = Bytes::new();
            let frame = ready!(Pin::new(&mut self.inner).poll_frame(context)).transpose()?;
            match frame.map(Frame::into_data) {
                Some(Ok(bytes)) => self.unread = bytes,
                _ if self.message.is_empty() => return Poll::Ready(None),
                _ => {
                    let status = Status::internal("the request ends within a message");
                    return Poll::Ready(Some(Err(status)));
                }
            }
        }
    }
}

/// Charges for encoded replies until they have left.
pub(super) struct Replies {
    inner: Body,
    call: Call,
    connection: Arc<Connection>,
    /// For the encoder's buffer, which stays as large as the largest reply has made it.
    buffer: Arc<Charge>,
}

/// Encoded replies. HTTP/2 drops them when it has written their last byte, or has given up.
struct Outgoing {
    bytes: Bytes,
    _charge: Arc<Charge>,
    /// Small replies may lie in the buffer of an earlier, larger one, and keep all of it.
    _buffer: Arc<Charge>,
    _in_transit: InTransit,
}

impl AsRef<[u8]> for Outgoing {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Replies {
    pub fn new(inner: Body, call: Call, connection: Arc<Connection>) -> Self {
        Self {
            inner,
            buffer: Arc::new(call.charge()),
            call,
            connection,
        }
    }

    fn charge_for(&mut self, bytes: Bytes) -> Result<Bytes, Exhausted> {
        self.call.release_drafts();
        let mut charge = self.call.charge();
        // The buffer grows by doubling.
        charge.set(2 * bytes.len())?;
        let charge = Arc::new(charge);
        if charge.bytes() >= self.buffer.bytes() {
            self.buffer = Arc::clone(&charge);
        }
        Ok(Bytes::from_owner(Outgoing {
            bytes,
            _charge: charge,
            _buffer: Arc::clone(&self.buffer),
            _in_transit: self.connection.begin_message(),
        }))
    }

    /// The frame that ends the call with an error.
    fn refuse(&mut self, cause: Exhausted) -> Result<Frame<Bytes>, Status> {
        self.inner = Body::empty();
        let mut trailers = HeaderMap::new();
        Status::from(cause).add_header(&mut trailers)?;
        Ok(Frame::trailers(trailers))
    }
}

impl HttpBody for Replies {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled {
        let Some(frame) = ready!(Pin::new(&mut self.inner).poll_frame(context)) else {
            return Poll::Ready(None);
        };
        let frame = match frame?.into_data() {
            Ok(bytes) => match self.charge_for(bytes) {
                Ok(bytes) => Ok(Frame::data(bytes)),
                Err(cause) => self.refuse(cause),
            },
            Err(trailers) => Ok(trailers),
        };
        Poll::Ready(Some(frame))
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }
}
