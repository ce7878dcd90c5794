//! A stream of lookups that puts a card under load.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use anyhow::Result;
use fibforge::{CardClient, Fib, Key};
use tokio::runtime::Runtime;
use tokio::time::{Instant, sleep_until};
use tokio_stream::StreamExt;

use super::traffic::Traffic;

const ADDRESSES: usize = 1 << 18;
const BATCH: usize = 16_384;
const STEADY_BATCH_INTERVAL: Duration = Duration::from_micros(800);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// 20 million lookups a second.
    Steady,
    /// As many as the card answers.
    FlatOut,
}

#[derive(Default)]
struct Shared {
    answered: AtomicU64,
    is_stopped: AtomicBool,
}

/// One gRPC stream of packed IPv4 lookups, which runs until it is dropped.
pub struct Lookups(Arc<Shared>);

impl Lookups {
    pub fn start(runtime: &Runtime, card: CardClient, fib: &Fib, pace: Pace) -> Self {
        let key = |address: &u128| Key::from(IpAddr::V4(Ipv4Addr::from_bits(*address as u32)));
        let mut batches = Vec::new();
        for batch in Traffic::Routed.draw(fib, ADDRESSES).chunks(BATCH) {
            batches.push(batch.iter().map(key).collect());
        }
        let shared = Arc::new(Shared::default());
        runtime.spawn(stream(card, batches, pace, Arc::clone(&shared)));
        Self(shared)
    }

    /// Starts to measure the rate.
    pub fn meter(&self) -> Meter<'_> {
        Meter {
            answered: &self.0.answered,
            before: self.0.answered.load(Relaxed),
            start: Instant::now(),
        }
    }
}

impl Drop for Lookups {
    fn drop(&mut self) {
        self.0.is_stopped.store(true, Relaxed);
    }
}

/// Sends the batches over and over, and counts the answers.
async fn stream(
    mut card: CardClient,
    batches: Vec<Arc<[Key]>>,
    pace: Pace,
    shared: Arc<Shared>,
) -> Result<()> {
    let is_running = {
        let shared = Arc::clone(&shared);
        move |_: &Arc<[Key]>| !shared.is_stopped.load(Relaxed)
    };
    let numbered = batches.into_iter().cycle().take_while(is_running).zip(0..);
    let start = Instant::now();
    let requests = tokio_stream::iter(numbered).then(move |(batch, index)| async move {
        if pace == Pace::Steady {
            sleep_until(start + STEADY_BATCH_INTERVAL * index).await;
        }
        batch
    });

    let mut replies = card.lookup_stream("ipv4", requests).await?;
    while let Some(answers) = replies.next().await? {
        shared
            .answered
            .fetch_add(answers.hops().len() as u64, Relaxed);
    }
    Ok(())
}

/// Measures the rate of lookups since it was made.
pub struct Meter<'a> {
    answered: &'a AtomicU64,
    before: u64,
    start: Instant,
}

impl Meter<'_> {
    pub fn millions_per_second(&self) -> f64 {
        let answered = self.answered.load(Relaxed) - self.before;
        answered as f64 / self.start.elapsed().as_secs_f64() / 1e6
    }
}
