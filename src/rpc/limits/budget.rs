//! Pools of memory, the accounts that borrow from them, and the charges on those accounts.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use tonic::Status;

use super::MEBIBYTE;
use crate::lock;

/// A charge that could not be met.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Exhausted {
    #[error(
        "the limit of {} MiB for the calls of one connection is reached; \
         ask for less at once, or read the replies",
        .0 / MEBIBYTE
    )]
    Connection(usize),
    #[error(
        "the limit of {} MiB for the calls of all connections is reached; try again",
        .0 / MEBIBYTE
    )]
    Pool(usize),
}

impl From<Exhausted> for Status {
    fn from(error: Exhausted) -> Self {
        Self::resource_exhausted(error.to_string())
    }
}

/// The memory that all connections share.
#[derive(Debug)]
pub(super) struct Pool {
    size: usize,
    state: Mutex<PoolState>,
}

#[derive(Debug, Default)]
struct PoolState {
    lent: usize,
    last_shortage: Option<Instant>,
}

impl Pool {
    pub fn new(size: usize) -> Arc<Self> {
        Arc::new(Self {
            size,
            state: Mutex::default(),
        })
    }

    /// Replaces a loan of `before` bytes by one of `after`.
    fn lend(&self, before: usize, after: usize) -> Result<(), Exhausted> {
        let mut state = lock(&self.state);
        let lent = state.lent - before + after;
        if lent > self.size {
            state.last_shortage = Some(Instant::now());
            return Err(Exhausted::Pool(self.size));
        }
        state.lent = lent;
        Ok(())
    }
}

/// What one connection holds of one pool.
#[derive(Debug)]
pub(super) struct Account {
    pool: Arc<Pool>,
    /// What it may hold without borrowing.
    allowance: usize,
    limit: usize,
    held: Mutex<usize>,
}

impl Account {
    pub fn new(pool: &Arc<Pool>, allowance: usize, limit: usize) -> Arc<Self> {
        Arc::new(Self {
            pool: Arc::clone(pool),
            allowance,
            limit,
            held: Mutex::new(0),
        })
    }

    pub fn is_borrowing(&self) -> bool {
        *lock(&self.held) > self.allowance
    }

    /// Whether it borrows from a pool that has turned a call away since `time`.
    pub fn is_in_the_way_since(&self, time: Instant) -> bool {
        let last_shortage = lock(&self.pool.state).last_shortage;
        last_shortage.is_some_and(|shortage| shortage > time) && self.is_borrowing()
    }

    /// Replaces a charge of `before` bytes by one of `after`. A smaller one never fails.
    fn replace(&self, before: usize, after: usize) -> Result<(), Exhausted> {
        let mut held = lock(&self.held);
        let wanted = (*held - before).saturating_add(after);
        if wanted > self.limit {
            return Err(Exhausted::Connection(self.limit));
        }
        let old_loan = held.saturating_sub(self.allowance);
        let new_loan = wanted.saturating_sub(self.allowance);
        if new_loan != old_loan {
            self.pool.lend(old_loan, new_loan)?;
        }
        *held = wanted;
        Ok(())
    }
}

/// Bytes that count against an account until this is dropped.
#[derive(Debug)]
pub(crate) struct Charge {
    account: Arc<Account>,
    bytes: usize,
}

impl Charge {
    pub(super) fn empty(account: &Arc<Account>) -> Self {
        Self {
            account: Arc::clone(account),
            bytes: 0,
        }
    }

    /// After a failure, the charge is as it was.
    pub fn set(&mut self, bytes: usize) -> Result<(), Exhausted> {
        if bytes != self.bytes {
            self.account.replace(self.bytes, bytes)?;
            self.bytes = bytes;
        }
        Ok(())
    }

    /// Charges for a buffer that never shrinks.
    pub fn raise_to(&mut self, bytes: usize) -> Result<(), Exhausted> {
        self.set(self.bytes.max(bytes))
    }

    pub(super) fn add(&mut self, bytes: usize) -> Result<(), Exhausted> {
        self.set(self.bytes.saturating_add(bytes))
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn clear(&mut self) {
        self.set(0).expect("a smaller charge never fails");
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::{Account, Charge, Exhausted, Pool};

    #[test]
    fn an_empty_pool_leaves_each_account_its_allowance() {
        let pool = Pool::new(100);
        let [mut first, mut second, mut third] =
            [(); 3].map(|()| Charge::empty(&Account::new(&pool, 10, 80)));
        assert_eq!(first.set(81), Err(Exhausted::Connection(80)));
        assert_eq!(first.set(80), Ok(()));
        assert_eq!(second.set(41), Err(Exhausted::Pool(100)));
        assert_eq!(second.set(40), Ok(()));
        assert_eq!(third.set(10), Ok(()));
        assert_eq!(third.add(1), Err(Exhausted::Pool(100)));
        drop(first);
        assert_eq!(third.set(80), Ok(()));
    }
}
