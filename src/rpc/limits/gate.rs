//! Puts every call of a listener, whatever its service, under the limits.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::http::{HeaderMap, Request, Response};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service};
use tonic::service::Routes;
use tonic::transport::server::{TcpConnectInfo, TlsConnectInfo};

use super::body::{Replies, Requests};
use super::call::Call;
use super::connections::{Connection, Connections};
use super::method::Method;

/// A header's place in its map, which has room to spare.
const HEADER_BYTES: usize = 256;

#[derive(Clone)]
pub(in crate::rpc) struct Gate {
    routes: Routes,
    connections: Arc<Connections>,
}

impl Gate {
    pub fn new(routes: Routes, connections: Arc<Connections>) -> Self {
        Self {
            routes: routes.prepare(),
            connections,
        }
    }

    async fn pass(mut self, mut request: Request<Body>) -> Result<Response<Body>, Status> {
        let connection = self
            .connection_of(&request)
            .ok_or_else(|| Status::unavailable("the connection is being closed"))?;
        connection.note_call();
        let method = Method::at(request.uri().path());
        let call = Call::new(connection.account(method.lane()));
        call.hold_until_end(method.call_bytes() + header_bytes(request.headers()))?;
        request.extensions_mut().insert(call.clone());
        let request =
            request.map(|body| Requests::new(body, method, call.clone(), Arc::clone(&connection)));
        // The router is always ready, so it need not be asked.
        let Ok(response) = self.routes.call(request).await;
        Ok(response.map(|body| Body::new(Replies::new(body, call, connection))))
    }

    fn connection_of(&self, request: &Request<Body>) -> Option<Arc<Connection>> {
        let extensions = request.extensions();
        let ends = match extensions.get::<TlsConnectInfo<TcpConnectInfo>>() {
            Some(tls) => tls.get_ref(),
            None => extensions.get::<TcpConnectInfo>()?,
        };
        self.connections.find(ends)
    }
}

impl Service<Request<Body>> for Gate {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Response<Body>, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let passing = self.clone().pass(request);
        Box::pin(async { Ok(passing.await.unwrap_or_else(Status::into_http)) })
    }
}

fn header_bytes(headers: &HeaderMap) -> usize {
    let sizes = headers
        .iter()
        .map(|(name, value)| HEADER_BYTES + name.as_str().len() + value.len());
    sizes.sum()
}
