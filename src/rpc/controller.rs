//! A client of the controller.

use bytes::Bytes;
use tonic::transport::Channel;
use tonic::{Code, Request, Response, Status, Streaming};

use super::convert::parse_hop_or_dash;
use super::proto::{self, controller_client};
use super::transfer::in_chunks;
use super::{Credentials, HostPort, MAX_REPLY_BYTES, Pulled, RpcError};
use crate::route::{Destination, ParseError, TableName};
use crate::verify::{Check, Difference, Proof, TableVerdict, Verdict};

/// A connection to the gRPC service of `fibforge serve`.
pub(crate) struct ControllerClient {
    address: HostPort,
    stub: controller_client::ControllerClient<Channel>,
    /// The table that its calls name, or empty.
    table: String,
}

impl ControllerClient {
    /// The metadata of `Prove` that has the digest which the card believes it holds.
    pub const DIGEST_KEY: &str = "image-digest";

    pub async fn connect(
        address: &HostPort,
        credentials: Option<&Credentials>,
    ) -> Result<Self, RpcError> {
        let channel = address.connect(credentials).await?;
        let stub = controller_client::ControllerClient::new(channel)
            .max_decoding_message_size(MAX_REPLY_BYTES);
        Ok(Self {
            address: address.clone(),
            stub,
            table: String::new(),
        })
    }

    /// Connects, and makes every call name `table`. An older server would ignore that, and so is
    /// refused.
    pub async fn connect_for(
        table: Option<&TableName>,
        address: &HostPort,
        credentials: Option<&Credentials>,
    ) -> Result<Self, RpcError> {
        let mut client = Self::connect(address, credentials).await?;
        let Some(table) = table else {
            return Ok(client);
        };
        client.table = table.to_string();
        if client.status().await?.table != client.table && !table.is_default() {
            let cause = "it is an older server, which has no named tables";
            return Err(RpcError::new(address.as_str(), cause));
        }
        Ok(client)
    }

    fn header(&self) -> proto::InstallHeader {
        proto::InstallHeader {
            table: self.table.clone(),
            ..Default::default()
        }
    }

    pub async fn status(&mut self) -> Result<proto::ControllerStatus, RpcError> {
        let request = proto::ControllerStatusRequest {
            table: self.table.clone(),
        };
        self.address.reply(self.stub.get_status(request).await)
    }

    /// Asks why an address or a prefix goes where it does.
    pub async fn explain(
        &mut self,
        destination: Destination,
    ) -> Result<proto::Explanation, RpcError> {
        let request = proto::ExplainRequest {
            address: destination.to_string(),
            table: self.table.clone(),
        };
        self.address.reply(self.stub.explain(request).await)
    }

    /// Starts a listing of routes. The request's table is set here.
    pub async fn routes(
        &mut self,
        mut request: proto::RoutesRequest,
    ) -> Result<Parts<proto::RouteBatch>, RpcError> {
        request.table.clone_from(&self.table);
        let reply = self.stub.list_routes(request).await;
        self.parts("ListRoutes", reply)
    }

    /// Starts a dump of paths. The request's table is set here.
    pub async fn dump(
        &mut self,
        mut request: proto::RoutesRequest,
    ) -> Result<Parts<proto::DumpChunk>, RpcError> {
        request.table.clone_from(&self.table);
        let reply = self.stub.dump(request).await;
        self.parts("Dump", reply)
    }

    pub async fn history(
        &mut self,
        destination: Destination,
    ) -> Result<proto::RouteHistory, RpcError> {
        let request = proto::HistoryRequest {
            table: self.table.clone(),
            prefix: destination.to_string(),
        };
        let reply = self.stub.get_history(request).await;
        self.newer_reply("GetHistory", reply)
    }

    pub async fn timeline(&mut self) -> Result<proto::Timeline, RpcError> {
        let reply = self
            .stub
            .get_timeline(proto::TimelineRequest::default())
            .await;
        self.newer_reply("GetTimeline", reply)
    }

    /// Freezes one card, or all.
    pub async fn freeze(
        &mut self,
        card: Option<&HostPort>,
    ) -> Result<proto::FreezeResponse, RpcError> {
        let reply = self.stub.freeze(freeze_request(card)).await;
        self.newer_reply("Freeze", reply)
    }

    pub async fn thaw(
        &mut self,
        card: Option<&HostPort>,
    ) -> Result<proto::FreezeResponse, RpcError> {
        let reply = self.stub.thaw(freeze_request(card)).await;
        self.newer_reply("Thaw", reply)
    }

    /// The reply to a call that not every release has.
    fn newer_reply<T>(
        &self,
        call: &str,
        reply: Result<Response<T>, Status>,
    ) -> Result<T, RpcError> {
        self.address
            .reply(reply)
            .map_err(|error| match error.code() {
                Some(Code::Unimplemented) => error.with_cause(&format!(
                    "it does not offer {call}; it is an older server, or no server"
                )),
                _ => error,
            })
    }

    fn parts<T>(
        &self,
        call: &str,
        reply: Result<Response<Streaming<T>>, Status>,
    ) -> Result<Parts<T>, RpcError> {
        Ok(Parts {
            stream: self.newer_reply(call, reply)?,
            server: self.address.clone(),
        })
    }

    /// Lets through the changes that the guard is holding back.
    pub async fn release(&mut self) -> Result<proto::ReleaseResponse, RpcError> {
        let request = proto::ReleaseRequest {
            table: self.table.clone(),
        };
        self.address.reply(self.stub.release(request).await)
    }

    /// Makes a router, or with `None` every router, send its routes again.
    pub async fn resync(
        &mut self,
        router: Option<String>,
    ) -> Result<proto::ResyncResponse, RpcError> {
        let request = proto::ResyncRequest {
            router: router.unwrap_or_default(),
            table: self.table.clone(),
        };
        self.address.reply(self.stub.resync(request).await)
    }

    /// Ships a file of routes to the server.
    pub async fn load_snapshot(
        &mut self,
        file: Bytes,
    ) -> Result<proto::LoadSnapshotResponse, RpcError> {
        let parts = in_chunks(self.header(), file, |_| {});
        self.address.reply(self.stub.load_snapshot(parts).await)
    }

    /// Has the server compare what was read from a card with the routes of that generation.
    pub async fn prove(&mut self, pulled: &Pulled) -> Result<Proof, RpcError> {
        let server = self.address.as_str();
        let Ok(digest) = pulled.digest.parse() else {
            return Err(RpcError::new(server, "the card's digest is malformed"));
        };
        let file = pulled.file.clone();
        let mut request = Request::new(in_chunks(self.header(), file, |_| {}));
        request.metadata_mut().insert(Self::DIGEST_KEY, digest);
        let reply = self.stub.prove(request).await;
        let proof = self.newer_reply("Prove", reply)?;
        parse_proof(proof).map_err(|cause| RpcError::new(server, cause))
    }
}

/// An answer that comes in parts.
pub(crate) struct Parts<T> {
    stream: Streaming<T>,
    server: HostPort,
}

impl<T> Parts<T> {
    /// `None` after the last.
    pub async fn next(&mut self) -> Result<Option<T>, RpcError> {
        let part = self.stream.message().await;
        part.map_err(|status| RpcError::from_status(self.server.as_str(), &status))
    }
}

fn freeze_request(card: Option<&HostPort>) -> proto::FreezeRequest {
    proto::FreezeRequest {
        card: card.map(HostPort::to_string).unwrap_or_default(),
    }
}

fn parse_proof(proof: proto::Proof) -> Result<Proof, ParseError> {
    let tables = proof.tables.into_iter().map(parse_table);
    Ok(Proof {
        verdict: Verdict {
            tables: tables.collect::<Result<_, _>>()?,
            missing_tables: proof.missing_tables,
            unexpected_tables: proof.unexpected_tables,
        },
        damage: Some(proof.damage).filter(|damage| !damage.is_empty()),
        punted_ranges: proof.punted_ranges,
        waiting: proof.waiting,
        unknown_image: proof.unknown_image,
    })
}

fn parse_table(table: proto::TableProof) -> Result<TableVerdict, ParseError> {
    let differences = table.differences.iter().map(parse_range);
    Ok(TableVerdict {
        name: table.name,
        routes: table.routes,
        ranges: table.ranges,
        lookups: table.lookups,
        exhaustive: false,
        differing: table.differing,
        differences: differences.collect::<Result<_, _>>()?,
        punted: 0,
        latest: None,
    })
}

fn parse_range(range: &proto::WrongRange) -> Result<Difference, ParseError> {
    Ok(Difference {
        first: range.first.parse()?,
        last: range.last.parse()?,
        expected: parse_hop_or_dash(&range.expected)?,
        found: parse_hop_or_dash(&range.found)?,
        check: if range.by_lookup {
            Check::Lookup
        } else {
            Check::Decode
        },
    })
}
