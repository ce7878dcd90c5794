//! The looking glass: a static page, and the JSON that it polls.

use axum::extract::Query;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::History;
use crate::route::TableName;
use crate::server::api::{Controller, ExplainError};

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, media type and content.
const ASSETS: [(&str, &str, &str); 8] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("page/index.html"),
    ),
    (
        "/style.css",
        "text/css; charset=utf-8",
        include_str!("page/style.css"),
    ),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/status.js", SCRIPT, include_str!("page/status.js")),
    ("/plot.js", SCRIPT, include_str!("page/plot.js")),
    ("/follow.js", SCRIPT, include_str!("page/follow.js")),
];

/// With Trusted Types required and none defined, the browser refuses to parse any string as markup.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(HeaderName, &str); 3] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
];

#[derive(Deserialize)]
struct Question {
    #[serde(default)]
    address: String,
    #[serde(default)]
    table: String,
}

impl Question {
    fn table(&self) -> Result<Option<TableName>, Refusal> {
        TableName::if_given(&self.table).map_err(|error| refusal(StatusCode::BAD_REQUEST, &error))
    }
}

type Refusal = (StatusCode, Json<Value>);

fn refusal(code: StatusCode, error: &impl ToString) -> Refusal {
    (code, Json(json!({ "error": error.to_string() })))
}

pub(super) fn routes(controller: Controller, history: History) -> Router {
    let mut assets = Router::new();
    for (path, media_type, content) in ASSETS {
        let asset = async move || ([(header::CONTENT_TYPE, media_type)], content);
        assets = assets.route(path, get(asset));
    }
    let explainer = controller.clone();
    assets
        .route(
            "/api/status",
            get(move |Query(question)| status(controller, question)),
        )
        .route("/api/history", get(async move || Json(history.samples())))
        .route(
            "/api/explain",
            get(move |Query(question)| explain(explainer, question)),
        )
        .layer(map_response(add_headers))
}

async fn status(controller: Controller, question: Question) -> Result<Response, Refusal> {
    let status = controller.status_of(question.table()?.as_ref());
    let status = status.map_err(|error| refusal(StatusCode::NOT_FOUND, &error))?;
    Ok(Json(status).into_response())
}

async fn explain(controller: Controller, question: Question) -> Result<Response, Refusal> {
    let table = question.table()?;
    let explanation = controller.explain(table.as_ref(), &question.address).await;
    let explanation = explanation.map_err(|error| {
        let code = match error {
            ExplainError::NotAnAddress(_) => StatusCode::BAD_REQUEST,
            ExplainError::NoSuchTable(_) | ExplainError::Gone => StatusCode::NOT_FOUND,
            ExplainError::Stopped(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        refusal(code, &error)
    })?;
    Ok(Json(explanation).into_response())
}

async fn add_headers(mut response: Response) -> Response {
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
