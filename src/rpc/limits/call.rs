//! One call's part in its connection's account.

use std::sync::{Arc, Mutex};

use tonic::{Request, Status};

use super::budget::{Account, Charge, Exhausted};
use crate::lock;

/// A handle on a call in progress. The call counts against its account until the last is dropped.
#[derive(Debug, Clone)]
pub(crate) struct Call(Arc<Charges>);

#[derive(Debug)]
struct Charges {
    account: Arc<Account>,
    /// What the call holds until it ends.
    lasting: Mutex<Charge>,
    /// Replies that are being built, and have not been encoded yet.
    drafts: Mutex<Charge>,
}

impl Call {
    pub(super) fn new(account: &Arc<Account>) -> Self {
        Self(Arc::new(Charges {
            account: Arc::clone(account),
            lasting: Mutex::new(Charge::empty(account)),
            drafts: Mutex::new(Charge::empty(account)),
        }))
    }

    /// The call that a request belongs to.
    pub fn of<T>(request: &Request<T>) -> Result<Self, Status> {
        let call = request.extensions().get::<Self>().cloned();
        call.ok_or_else(|| Status::internal("the call did not come through a listener"))
    }

    /// An empty charge on the call's account.
    pub fn charge(&self) -> Charge {
        Charge::empty(&self.0.account)
    }

    /// Makes room for `bytes` more of the next reply. A handler whose reply can be far larger than
    /// its request calls this before it allocates.
    pub fn reserve_reply(&self, bytes: usize) -> Result<(), Exhausted> {
        // The reply is there once as built, and then in a buffer that may be twice its size.
        lock(&self.0.drafts).add(bytes.saturating_mul(3))
    }

    pub(super) fn release_drafts(&self) {
        lock(&self.0.drafts).clear();
    }

    pub(super) fn hold_until_end(&self, bytes: usize) -> Result<(), Exhausted> {
        lock(&self.0.lasting).add(bytes)
    }
}
