//! The files of the page, which are built into the program.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, media type and content.
#[rustfmt::skip]
const ASSETS: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/cards.js", SCRIPT, include_str!("page/cards.js")),
    ("/changes.js", SCRIPT, include_str!("page/changes.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/fetch.js", SCRIPT, include_str!("page/fetch.js")),
    ("/follow.js", SCRIPT, include_str!("page/follow.js")),
    ("/format.js", SCRIPT, include_str!("page/format.js")),
    ("/health.js", SCRIPT, include_str!("page/health.js")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/plot.js", SCRIPT, include_str!("page/plot.js")),
    ("/query.js", SCRIPT, include_str!("page/query.js")),
    ("/routes.js", SCRIPT, include_str!("page/routes.js")),
    ("/status.js", SCRIPT, include_str!("page/status.js")),
    ("/timeline.js", SCRIPT, include_str!("page/timeline.js")),
    ("/view.js", SCRIPT, include_str!("page/view.js")),
];

pub(super) fn assets() -> Router {
    let mut assets = Router::new();
    for &(path, media_type, content) in ASSETS {
        let asset = async move || ([(header::CONTENT_TYPE, media_type)], content);
        assets = assets.route(path, get(asset));
    }
    assets
}
