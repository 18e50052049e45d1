//! What nodes and clients say to each other: one call and one reply on each connection.

use nought_openraft::{Request, Response, TypeConfig};
use openraft::raft::{AppendEntriesRequest, InstallSnapshotRequest, VoteRequest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const MAX_MESSAGE_BYTES: u64 = 16 << 20;

pub type NodeId = u64;

#[derive(Serialize, Deserialize)]
pub enum Call {
    Append(AppendEntriesRequest<TypeConfig>),
    Vote(VoteRequest<NodeId>),
    Snapshot(InstallSnapshotRequest<TypeConfig>),
    /// Forms a cluster of these nodes.
    Initialize(BTreeMap<NodeId, SocketAddr>),
    Write(Request),
    /// Asks for the whole map, as this node has it.
    Rows,
    /// Starts a snapshot, after which the log that it covers is purged.
    Compact,
    Status,
}

/// The index of the write in the log, unless the node does not lead.
pub type WriteReply = Option<(u64, Response)>;

pub type Rows = Vec<(Vec<u8>, Vec<u8>)>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub is_leader: bool,
    pub term: u64,
    pub applied: Option<u64>,
    pub purged: Option<u64>,
    /// Since the process started.
    pub snapshot_chunks_received: u64,
}

/// The end of the stream is the end of the message.
pub async fn send(stream: &mut TcpStream, message: &impl Serialize) -> io::Result<()> {
    let bytes = postcard::to_stdvec(message).map_err(io::Error::other)?;
    stream.write_all(&bytes).await?;
    stream.shutdown().await
}

pub async fn receive<T: DeserializeOwned>(stream: &mut TcpStream) -> io::Result<T> {
    let (mut stream, mut bytes) = (stream.take(MAX_MESSAGE_BYTES), Vec::new());
    stream.read_to_end(&mut bytes).await?;
    postcard::from_bytes(&bytes).map_err(io::Error::other)
}

pub async fn call<T: DeserializeOwned>(address: SocketAddr, call: &Call) -> io::Result<T> {
    let mut stream = TcpStream::connect(address).await?;
    send(&mut stream, call).await?;
    receive(&mut stream).await
}
