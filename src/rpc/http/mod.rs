//! What every daemon shows over HTTP: metrics, health and readiness.
//!
//! Nothing here changes anything, and nothing is counted twice: every answer is worked out, when it
//! is asked for, from the same status that gRPC serves.

mod listener;
mod metrics;

use std::fmt;
use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;

pub(crate) use listener::HttpListener;
pub(crate) use metrics::Sheet;

/// Whether a daemon can do its job yet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readiness {
    Ready,
    /// It is not ready, for this reason.
    Waiting(&'static str),
}

/// A daemon that can be probed and scraped.
pub(crate) trait Observed: Clone + Send + Sync + 'static {
    fn readiness(&self) -> Readiness;

    /// Writes the daemon's own metrics.
    fn measure(&self, sheet: &mut Sheet<'_>) -> fmt::Result;
}

/// The routes `/metrics`, `/healthz` and `/readyz`.
pub(crate) fn probes<T: Observed>(daemon: T) -> Router {
    let registry = Arc::new(metrics::registry(daemon.clone()));
    let metrics = async move || match metrics::text(&registry) {
        Ok(text) => Ok(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], text)),
        Err(_) => Err(StatusCode::INTERNAL_SERVER_ERROR),
    };
    let readiness = async move || match daemon.readiness() {
        Readiness::Ready => (StatusCode::OK, "ready\n".to_owned()),
        Readiness::Waiting(cause) => (StatusCode::SERVICE_UNAVAILABLE, format!("{cause}\n")),
    };
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
}
