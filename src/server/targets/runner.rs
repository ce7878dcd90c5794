//! The one loop that drives every target: plan, ask the supervisor, write, wait.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::{Plan, Progress, Supervisor, Target, TargetName, TargetStatus, Verdict};
use crate::lock;
use crate::server::config::{GuardSettings, SharedConfig};
use crate::server::random;

/// For a target that is connected but does not answer.
const STEP_TIMEOUT: Duration = Duration::from_secs(120);

/// What a target's runner shares with the rest of the server.
#[derive(Debug)]
pub(crate) struct Runner {
    supervisor: Mutex<Supervisor>,
    released: Notify,
}

impl Runner {
    pub fn new(name: TargetName) -> Arc<Self> {
        Arc::new(Self {
            supervisor: Mutex::new(Supervisor::new(name)),
            released: Notify::new(),
        })
    }

    pub fn status(&self) -> TargetStatus {
        lock(&self.supervisor).status()
    }

    /// Lets through the write that the guard is holding back. Says whether there is one.
    pub fn release(&self) -> bool {
        let was_held = lock(&self.supervisor).release();
        self.released.notify_one();
        was_held
    }

    /// Keeps a target current until the future is dropped. After a panic, a new one takes over.
    pub async fn supervise<T: Target>(
        self: Arc<Self>,
        config: Arc<SharedConfig>,
        new_target: impl Fn() -> T,
    ) -> ! {
        loop {
            // Dropping the set ends its task.
            let mut task = JoinSet::new();
            task.spawn(Arc::clone(&self).run(new_target(), Arc::clone(&config)));
            if let Some(Err(panic)) = task.join_next().await {
                let pause = lock(&self.supervisor).failed(panic.to_string());
                sleep_about(pause).await;
            }
        }
    }

    async fn run<T: Target>(self: Arc<Self>, mut target: T, config: Arc<SharedConfig>) {
        loop {
            let step = self.step(&mut target, config.guard());
            let cause = match tokio::time::timeout(STEP_TIMEOUT, step).await {
                Ok(Ok(())) => {
                    tokio::select! {
                        () = target.changed() => {}
                        () = self.released.notified() => {}
                    }
                    continue;
                }
                Ok(Err(error)) => error.to_string(),
                Err(_) => format!("it took more than {} seconds", STEP_TIMEOUT.as_secs()),
            };
            let pause = self.recover(&mut target, cause);
            sleep_about(pause).await;
        }
    }

    /// Brings a target up to date once, as far as the guard allows. It never waits for a timer.
    pub async fn step<T: Target>(
        &self,
        target: &mut T,
        guard: Option<GuardSettings>,
    ) -> Result<(), T::Error> {
        loop {
            let plan = target.plan().await?;
            // That neither mends a failure nor adds one.
            if plan == Plan::Unreachable {
                return Ok(());
            }
            let verdict = lock(&self.supervisor).review(plan, guard.as_ref());
            match verdict {
                Verdict::Wait => {}
                Verdict::Hold => target.discard(),
                Verdict::Write => match target.write().await? {
                    Progress::Written => lock(&self.supervisor).written(),
                    Progress::Staged => continue,
                },
            }
            lock(&self.supervisor).succeeded();
            return Ok(());
        }
    }

    /// Deals with a step that has failed, and returns how long to pause before the next.
    pub fn recover(&self, target: &mut impl Target, cause: String) -> Duration {
        target.reset();
        lock(&self.supervisor).failed(cause)
    }
}

/// Without jitter, a fleet that failed together would come back together.
async fn sleep_about(pause: Duration) {
    tokio::time::sleep(random::shorten(pause, 0.5)).await;
}
