//! BRIDGE: delete this file once nothing uses it.

use super::{InvalidTable, StepError, UnknownTable, UpdateError};

macro_rules! into_string {
    ($($error:ty),*) => {$(
        impl From<$error> for String {
            fn from(error: $error) -> Self {
                error.to_string()
            }
        }
    )*};
}

into_string!(InvalidTable, StepError, UnknownTable, UpdateError);
