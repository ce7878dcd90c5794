//! The server's HTTP side: the looking glass, metrics, health and readiness.

mod assets;
mod metrics;
mod rates;
mod routes;

use std::{fmt, io};

use rates::Rates;

use super::Controller;
use crate::rpc::http::{HttpListener, Observed, Readiness, Sheet, probes};

/// Serves until the future is dropped.
pub(super) async fn serve(listener: HttpListener, controller: Controller) -> io::Result<()> {
    let rates = Rates::default();
    let page = routes::routes(controller.clone(), rates.clone());
    let routes = probes(controller.clone()).merge(page);
    tokio::select! {
        never = listener.serve(routes) => never,
        never = rates.record(&controller) => never,
    }
}

impl Observed for Controller {
    fn readiness(&self) -> Readiness {
        if self.is_ready() {
            Readiness::Ready
        } else {
            Readiness::Waiting("no feed is in sync")
        }
    }

    fn measure(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        metrics::write(sheet, &self.status(), self.patch_delay(), self.rebuilds())
    }
}
