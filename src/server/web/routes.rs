//! The looking glass: a static page, and the JSON that it polls.

use axum::extract::{Query, State};
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tonic::Code;

use super::Rates;
use super::assets::assets;
use crate::route::TableName;
use crate::rpc::proto::{self, ExplainRequest, HistoryRequest, RoutesRequest, TimelineRequest};
use crate::server::api::{Controller, QuestionError};

const USUAL_ROUTES: u32 = 100;
/// A whole table is for gRPC, which streams it.
const MAX_ROUTES: u32 = 10_000;

/// With Trusted Types required and none defined, the browser refuses to parse any string as markup.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(HeaderName, &str); 3] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
];

type Answer<T> = Result<Json<T>, QuestionError>;

#[derive(Deserialize)]
struct StatusRequest {
    #[serde(default)]
    table: String,
}

#[derive(Serialize)]
struct RoutePage {
    routes: Vec<proto::Route>,
    /// Whether the last of them is not the last of all.
    more: bool,
}

pub(super) fn routes(controller: Controller, rates: Rates) -> Router {
    Router::new()
        .route("/api/status", get(status))
        .route("/api/history", get(async move || Json(rates.samples())))
        .route("/api/explain", get(explain))
        .route("/api/routes", get(route_page))
        .route("/api/changes", get(changes))
        .route("/api/timeline", get(timeline))
        .with_state(controller)
        .merge(assets())
        .layer(map_response(add_headers))
}

async fn status(
    State(controller): State<Controller>,
    Query(request): Query<StatusRequest>,
) -> Answer<proto::ControllerStatus> {
    let table = TableName::if_given(&request.table)?;
    Ok(Json(controller.status_of(table.as_ref())?))
}

async fn explain(
    State(controller): State<Controller>,
    Query(request): Query<ExplainRequest>,
) -> Answer<proto::Explanation> {
    Ok(Json(controller.explain(&request).await?))
}

async fn route_page(
    State(controller): State<Controller>,
    Query(mut request): Query<RoutesRequest>,
) -> Answer<RoutePage> {
    let limit = match request.limit {
        0 => USUAL_ROUTES,
        limit @ ..=MAX_ROUTES => limit,
        _ => {
            let cause = format!("a page has at most {MAX_ROUTES} routes");
            return Err(QuestionError::Malformed(cause));
        }
    };
    request.limit = limit + 1;
    let mut batches = controller.routes(&request).await?;
    let mut routes = Vec::new();
    while let Some(batch) = batches.recv().await {
        routes.extend(batch?.routes);
    }
    let more = routes.len() > limit as usize;
    routes.truncate(limit as usize);
    Ok(Json(RoutePage { routes, more }))
}

async fn changes(
    State(controller): State<Controller>,
    Query(request): Query<HistoryRequest>,
) -> Answer<proto::RouteHistory> {
    Ok(Json(controller.history(&request).await?))
}

async fn timeline(
    State(controller): State<Controller>,
    Query(request): Query<TimelineRequest>,
) -> Json<proto::Timeline> {
    Json(controller.timeline(&request))
}

impl IntoResponse for QuestionError {
    fn into_response(self) -> Response {
        let status = match self.code() {
            Code::InvalidArgument | Code::OutOfRange => StatusCode::BAD_REQUEST,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::FailedPrecondition | Code::Aborted => StatusCode::CONFLICT,
            Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, Json(json!({ "error": self.to_string() }))).into_response()
    }
}

async fn add_headers(mut response: Response) -> Response {
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
