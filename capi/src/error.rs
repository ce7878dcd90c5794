//! Errors and panics as status codes.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use fibforge::{ImageError, KeyKind, LiveError, ParseError, SchemeError};

/// What a call has come to. After any but OK, `fibforge_last_error` has the particulars.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It has done its work.
    Ok = 0,
    /// An argument is null or malformed, or the call came out of turn. Nothing has changed.
    Invalid = 1,
    /// The scheme cannot hold the routes. Nothing has changed.
    Refused = 2,
    /// The file cannot be read, or is no sound image.
    BadImage = 3,
    /// The buffer is too small.
    TooSmall = 4,
    /// A fault in this library. A table then takes no more changes, but its readers go on.
    Internal = 5,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("`{0}` is null, or not aligned")]
    Pointer(&'static str),
    #[error("`{0}` is not UTF-8")]
    NotUtf8(&'static str),
    #[error("the family is 4 or 6, not {0}")]
    Family(u8),
    #[error("{address}/{length} is no prefix: it is too long, or has ones past its length")]
    Prefix {
        address: std::net::IpAddr,
        length: u8,
    },
    #[error(transparent)]
    Hop(#[from] ParseError),
    #[error("change {index}: {cause}")]
    Change { index: usize, cause: Box<Self> },
    #[error(transparent)]
    Scheme(#[from] SchemeError),
    #[error("there is no snapshot; call fibforge_snapshot_begin first")]
    NoSnapshot,
    #[error("the image has no {0} table")]
    NoTable(KeyKind),
    #[error(transparent)]
    Live(#[from] LiveError),
    #[error(transparent)]
    Image(#[from] ImageError),
    #[error("the text needs {0} bytes")]
    TooSmall(usize),
    #[error("the library has panicked, in this call or an earlier one")]
    Panic,
}

impl Error {
    fn status(&self) -> Status {
        match self {
            Self::Live(_) => Status::Refused,
            Self::Image(_) => Status::BadImage,
            Self::TooSmall(_) => Status::TooSmall,
            Self::Panic => Status::Internal,
            _ => Status::Invalid,
        }
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Runs the body of a call, so that neither an error nor a panic leaves it.
#[inline(always)]
pub(crate) fn guarded(body: impl FnOnce() -> Result<(), Error>) -> Status {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => Status::Ok,
        Ok(Err(error)) => remember(&error),
        Err(_) => remember(&Error::Panic),
    }
}

#[cold]
fn remember(error: &Error) -> Status {
    let text = CString::new(error.to_string().replace('\0', " ")).unwrap_or_default();
    // A thread that is ending has nowhere to keep it.
    let _ = LAST_ERROR.try_with(|last| last.replace(text));
    error.status()
}

/// The message of this thread's last failure. It is valid until the thread's next.
#[unsafe(no_mangle)]
pub extern "C" fn fibforge_last_error() -> *const c_char {
    let text = LAST_ERROR.try_with(|last| last.borrow().as_ptr());
    text.unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status() {
        assert_eq!(guarded(|| panic!("on purpose")), Status::Internal);
        assert_eq!(guarded(|| Ok(())), Status::Ok);
    }
}
