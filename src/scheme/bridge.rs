//! BRIDGE: delete this file once nothing uses it.

use super::{InvalidTable, StepError, UnknownTable, UpdateError};

// BRIDGE: Rebuild -> UpdateError, and `Stored::new(..)` with `adopt()` -> `updater_for(image, index)`
#[derive(Debug)]
pub(crate) struct Rebuild(pub String);

impl From<UpdateError> for Rebuild {
    fn from(error: UpdateError) -> Self {
        Self(error.to_string())
    }
}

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
