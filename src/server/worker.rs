//! Threads that the server cannot do without.

use std::panic::{self, AssertUnwindSafe};
use std::{io, process, thread};

/// Starts a thread whose panic ends the process. Cards would otherwise freeze while the server
/// looked well; this way they keep forwarding, and a standby or a restart takes over.
pub(super) fn spawn(name: &'static str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new().name(name.into()).spawn(move || {
        // Nothing that the thread shared is used after its panic, since the process ends.
        if panic::catch_unwind(AssertUnwindSafe(work)).is_err() {
            tracing::error!("the {name} thread has died, so the server exits");
            process::exit(1);
        }
    })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::time::Duration;
    use std::{env, thread};

    const IS_CHILD: &str = "FIBFORGE_TEST_WORKER_PANICS";

    /// The test runs itself again as the process that must end.
    #[test]
    fn a_panic_ends_the_process() {
        if env::var_os(IS_CHILD).is_some() {
            super::spawn("compiler", || panic!("a bug")).unwrap();
            thread::sleep(Duration::from_secs(60));
            return;
        }
        let mut child = Command::new(env::current_exe().unwrap());
        child
            .arg("worker::tests::a_panic_ends_the_process")
            .env(IS_CHILD, "1");
        assert_eq!(child.output().unwrap().status.code(), Some(1));
    }
}
