//! Why a question has no answer.

use std::fmt::Display;
use std::net::IpAddr;
use std::str::FromStr;

use tonic::{Code, Status};

use crate::route::{TableNameError, Timestamp};
use crate::server::driver::Stopped;
use crate::server::history::HistoryError;
use crate::server::tables::NoSuchTable;

#[derive(Debug, thiserror::Error)]
pub(crate) enum QuestionError {
    #[error("{0}")]
    Malformed(String),
    #[error("the history has only hops, so a time goes with no peer, no origin AS and no MRT")]
    PathsOfThePast,
    #[error("{0} has not come yet")]
    Future(Timestamp),
    #[error(transparent)]
    History(#[from] HistoryError),
    #[error(transparent)]
    NoSuchTable(#[from] NoSuchTable),
    #[error("the table has no peer {wanted}; it has {known}")]
    NoSuchPeer { wanted: IpAddr, known: String },
    #[error("the table has just gone")]
    Gone,
    #[error("the table has no feed, and so no paths")]
    NoFeed,
    #[error("the table's source has changed meanwhile; ask again")]
    SourceChanged,
    #[error("the limit of {0} listings at once is reached")]
    Busy(usize),
    #[error("nothing of the listing was read for {0} seconds")]
    Stalled(u64),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

impl QuestionError {
    pub fn malformed(cause: impl Display) -> Self {
        Self::Malformed(cause.to_string())
    }

    pub fn code(&self) -> Code {
        match self {
            Self::Malformed(_) | Self::PathsOfThePast => Code::InvalidArgument,
            Self::Future(_) | Self::History(HistoryError::TooEarly { .. }) => Code::OutOfRange,
            Self::History(HistoryError::NoRoutes) | Self::NoFeed => Code::FailedPrecondition,
            Self::NoSuchTable(_) | Self::NoSuchPeer { .. } | Self::Gone => Code::NotFound,
            Self::SourceChanged => Code::Aborted,
            Self::Busy(_) => Code::ResourceExhausted,
            Self::Stalled(_) => Code::DeadlineExceeded,
            Self::Stopped(_) => Code::Unavailable,
        }
    }
}

/// Reads a field of a request.
pub(super) fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, QuestionError> {
    text.parse().map_err(QuestionError::malformed)
}

impl From<TableNameError> for QuestionError {
    fn from(error: TableNameError) -> Self {
        Self::malformed(error)
    }
}

impl From<QuestionError> for Status {
    fn from(error: QuestionError) -> Self {
        Self::new(error.code(), error.to_string())
    }
}
