//! One node: openraft over a nought store, serving the socket that is its standard input.

use super::wire::{self, Call, NodeId, Status, WriteReply, send};
use nought::Options;
use nought_openraft::{Store, TypeConfig};
use openraft::error::{
    Infallible, InstallSnapshotError, NetworkError, RPCError, RaftError, RemoteError,
};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{BasicNode, Config, Raft, RaftNetwork, RaftNetworkFactory, SnapshotPolicy};
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::error::Error;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::parent_id;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpStream};

/// Set for a process that is to be a node: its id, its parent's process id, and its directory.
pub const ROLE: &str = "NOUGHT_RAFT_NODE";

/// A node stops when its parent has gone, and in any case after this long.
const LIFETIME: Duration = Duration::from_secs(600);

type Failure = Box<dyn Error + Send + Sync>;

/// If this process was started as a node, runs the node and then exits.
pub async fn take_role() {
    if let Ok(role) = std::env::var(ROLE) {
        if let Err(error) = run(&role).await {
            eprintln!("node {role}: {error}");
            std::process::exit(1);
        }
        std::process::exit(0);
    }
}

async fn run(role: &str) -> Result<(), Failure> {
    let [id, parent, directory] = Vec::from_iter(role.splitn(3, ' '))[..] else {
        return Err("the role is malformed".into());
    };
    let parent: u32 = parent.parse()?;
    let listener = std::net::TcpListener::from(io::stdin().as_fd().try_clone_to_owned()?);
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let node = Arc::new(Node::start(id.parse()?, directory.as_ref()).await?);

    let started = Instant::now();
    while parent_id() == parent && started.elapsed() < LIFETIME {
        node.raft.metrics().borrow().running_state.clone()?;
        let accepted = tokio::time::timeout(Duration::from_millis(200), listener.accept());
        if let Ok(Ok((stream, _))) = accepted.await {
            // A caller that gets no reply tries again, so a failure needs no handling here.
            tokio::spawn(Arc::clone(&node).serve(stream));
        }
    }
    node.raft.shutdown().await?;
    Ok(node.store.close().await?)
}

struct Node {
    raft: Raft<TypeConfig>,
    store: Store,
    snapshot_chunks_received: AtomicU64,
}

impl Node {
    async fn start(id: NodeId, directory: &Path) -> Result<Self, Failure> {
        let config = Config {
            heartbeat_interval: 250,
            election_timeout_min: 750,
            election_timeout_max: 1500,
            install_snapshot_timeout: 10_000,
            // Snapshots are taken on request, and are small enough to show their chunks.
            snapshot_policy: SnapshotPolicy::Never,
            snapshot_max_chunk_size: 4 << 10,
            max_in_snapshot_log_to_keep: 0,
            ..Config::default()
        };
        let config = Arc::new(config.validate()?);
        let store = Store::open_with(directory, Options::new().cache_size(8 << 20)).await?;
        let (log, state) = (store.log_store(), store.state_machine());
        Ok(Self {
            raft: Raft::new(id, config, Network, log, state).await?,
            store,
            snapshot_chunks_received: AtomicU64::new(0),
        })
    }

    async fn serve(self: Arc<Self>, mut stream: TcpStream) -> Result<(), Failure> {
        let (raft, stream) = (&self.raft, &mut stream);
        match wire::receive(stream).await? {
            Call::Append(call) => send(stream, &raft.append_entries(call).await).await?,
            Call::Vote(call) => send(stream, &raft.vote(call).await).await?,
            Call::Snapshot(call) => {
                let chunks = &self.snapshot_chunks_received;
                chunks.fetch_add(1, Ordering::Relaxed);
                send(stream, &raft.install_snapshot(call).await).await?;
            }
            Call::Initialize(addresses) => {
                if !raft.is_initialized().await? {
                    let nodes = addresses.iter().map(|(id, at)| (*id, BasicNode::new(at)));
                    raft.initialize(BTreeMap::from_iter(nodes)).await?;
                }
                send(stream, &true).await?;
            }
            Call::Write(request) => {
                let written = raft.client_write(request).await.ok();
                let reply: WriteReply = written.map(|done| (done.log_id.index, done.data));
                send(stream, &reply).await?;
            }
            Call::Rows => send(stream, &self.store.scan("", usize::MAX).await?).await?,
            Call::Compact => send(stream, &raft.trigger().snapshot().await.is_ok()).await?,
            Call::Status => send(stream, &self.status()).await?,
        }
        Ok(())
    }

    fn status(&self) -> Status {
        let metrics = self.raft.metrics().borrow().clone();
        Status {
            is_leader: metrics.state.is_leader(),
            term: metrics.current_term,
            applied: metrics.last_applied.map(|id| id.index),
            purged: metrics.purged.map(|id| id.index),
            snapshot_chunks_received: self.snapshot_chunks_received.load(Ordering::Relaxed),
        }
    }
}

struct Network;

impl RaftNetworkFactory<TypeConfig> for Network {
    type Network = Peer;

    async fn new_client(&mut self, id: NodeId, node: &BasicNode) -> Peer {
        let address = node.addr.clone();
        Peer { id, address }
    }
}

struct Peer {
    id: NodeId,
    address: String,
}

impl Peer {
    async fn call<T, E>(&self, call: Call) -> Result<T, RPCError<NodeId, BasicNode, E>>
    where
        T: DeserializeOwned,
        E: DeserializeOwned + Error,
    {
        let address = self.address.parse();
        let address = address.map_err(|error| NetworkError::new(&error))?;
        match wire::call::<Result<T, E>>(address, &call).await {
            Ok(reply) => reply.map_err(|error| RemoteError::new(self.id, error).into()),
            Err(error) => Err(NetworkError::new(&error).into()),
        }
    }
}

type PeerResult<T, E = Infallible> = Result<T, RPCError<NodeId, BasicNode, RaftError<NodeId, E>>>;

impl RaftNetwork<TypeConfig> for Peer {
    async fn append_entries(
        &mut self,
        call: AppendEntriesRequest<TypeConfig>,
        _: RPCOption,
    ) -> PeerResult<AppendEntriesResponse<NodeId>> {
        self.call(Call::Append(call)).await
    }

    async fn vote(
        &mut self,
        call: VoteRequest<NodeId>,
        _: RPCOption,
    ) -> PeerResult<VoteResponse<NodeId>> {
        self.call(Call::Vote(call)).await
    }

    async fn install_snapshot(
        &mut self,
        call: InstallSnapshotRequest<TypeConfig>,
        _: RPCOption,
    ) -> PeerResult<InstallSnapshotResponse<NodeId>, InstallSnapshotError> {
        self.call(Call::Snapshot(call)).await
    }
}
