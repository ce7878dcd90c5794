//! Progress on standard error. It is drawn only on a terminal, and leaves nothing behind.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar for `total` units of work, or a spinner where the total is unknown.
pub(super) fn start(task: impl Into<String>, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{spinner} {msg} {wide_bar} {percent:>3}% {elapsed}",
        ),
        None => (ProgressBar::no_length(), "{spinner} {msg} {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are well formed");
    let bar = bar
        .with_style(style)
        .with_message(task.into())
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(100));
    bar
}

/// Shows a spinner while `work` runs.
pub(super) fn during<T>(task: &str, work: impl FnOnce() -> T) -> T {
    let _spinner = start(task, None);
    work()
}
