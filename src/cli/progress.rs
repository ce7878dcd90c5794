//! Progress on standard error. It is drawn only on a terminal, and leaves nothing behind.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

/// A bar for `total` units of work, or a spinner where the total is unknown.
pub(super) fn start(task: impl Into<String>, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{spinner} {msg} {wide_bar} {percent:>3}% {elapsed}",
        None => "{spinner} {msg} {elapsed}",
    };
    let style = ProgressStyle::with_template(template).expect("the templates are well formed");
    let bar = total
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style)
        .with_message(task.into())
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(REDRAW_INTERVAL);
    bar
}

/// Shows a spinner while `work` runs.
pub(super) fn during<T>(task: &str, work: impl FnOnce() -> T) -> T {
    let _spinner = start(task, None);
    work()
}
