//! Three nodes, as copies of this program, and a client of them.
//!
//! This process binds the nodes' sockets and lends them out. So a node keeps its address across a
//! restart, and no other program can come by that address while the node is down.

use super::node::ROLE;
use super::wire::{self, Call, NodeId, Rows, Status, WriteReply};
use nought_openraft::{Request, Response};
use serde::de::DeserializeOwned;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, Error};
use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::OwnedFd;
use std::process::{self, Child, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;

pub const NODES: [NodeId; 3] = [0, 1, 2];

/// How long a condition may take to come true before the cluster counts as stuck.
const PATIENCE: Duration = Duration::from_secs(120);

const CALL_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Cluster {
    // Dropped first, so that no node outlives its socket or its directory.
    running: RefCell<BTreeMap<NodeId, Process>>,
    sockets: BTreeMap<NodeId, TcpListener>,
    directory: TempDir,
    arguments: Vec<String>,
}

/// Dropping it sends SIGKILL, and waits for the end.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        if let Err(error) = self.0.kill().and_then(|()| self.0.wait()) {
            eprintln!("process {} could not be stopped: {error}", self.0.id());
        }
    }
}

impl Cluster {
    /// With `arguments`, this program must reach `node::take_role`.
    pub async fn start(arguments: &[&str]) -> io::Result<Self> {
        let (mut sockets, mut addresses) = (BTreeMap::new(), BTreeMap::new());
        for id in NODES {
            let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
            socket.set_nonblocking(true)?;
            addresses.insert(id, socket.local_addr()?);
            sockets.insert(id, socket);
        }
        let cluster = Self {
            running: RefCell::default(),
            sockets,
            directory: tempfile::tempdir()?,
            arguments: arguments.iter().map(|text| text.to_string()).collect(),
        };
        for id in NODES {
            cluster.start_node(id)?;
        }
        let call = Call::Initialize(addresses);
        let initialize = async || cluster.call::<bool>(NODES[0], &call).await;
        cluster.until("the cluster forms", initialize).await?;
        Ok(cluster)
    }

    pub fn start_node(&self, id: NodeId) -> io::Result<()> {
        let socket = &self.sockets[&id];
        // The calls that queued up while the node was down are lost, as they would be on a network.
        socket.incoming().take_while(Result::is_ok).for_each(drop);
        let directory = self.directory.path().join(id.to_string());
        let role = format!("{id} {} {}", process::id(), directory.display());
        let child = Command::new(std::env::current_exe()?)
            .args(&self.arguments)
            .env(ROLE, role)
            .stdin(OwnedFd::from(socket.try_clone()?))
            .stdout(Stdio::null())
            .spawn()?;
        self.running.borrow_mut().insert(id, Process(child));
        Ok(())
    }

    pub fn kill(&self, id: NodeId) {
        self.running.borrow_mut().remove(&id);
    }

    /// Asks until there is an answer. It gives up at once if a node has stopped by itself.
    pub async fn until<T>(
        &self,
        what: &str,
        mut answer: impl AsyncFnMut() -> Option<T>,
    ) -> io::Result<T> {
        let started = Instant::now();
        while started.elapsed() < PATIENCE {
            for (id, process) in self.running.borrow_mut().iter_mut() {
                if let Some(status) = process.0.try_wait()? {
                    return Err(Error::other(format!("node {id} stopped with {status}")));
                }
            }
            if let Some(answer) = answer().await {
                return Ok(answer);
            }
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
        Err(Error::other(format!("gave up waiting until {what}")))
    }

    /// `None` if the node is down, or goes down, or is too slow.
    async fn call<T: DeserializeOwned>(&self, id: NodeId, call: &Call) -> Option<T> {
        let mut reply = std::pin::pin!(wire::call(self.sockets[&id].local_addr().ok()?, call));
        let started = Instant::now();
        while self.running.borrow().contains_key(&id) && started.elapsed() < CALL_TIMEOUT {
            if let Ok(reply) = tokio::time::timeout(Duration::from_millis(100), &mut reply).await {
                return reply.ok();
            }
        }
        None
    }

    async fn status(&self, id: NodeId) -> Option<Status> {
        self.call(id, &Call::Status).await
    }

    /// A node that holds itself to be the leader, and its term.
    pub async fn leader(&self) -> io::Result<(NodeId, u64)> {
        let find = async || {
            let mut leaders = Vec::new();
            for id in NODES {
                let status = self.status(id).await.filter(|status| status.is_leader);
                leaders.extend(status.map(|status| (id, status.term)));
            }
            leaders.into_iter().max_by_key(|(_, term)| *term)
        };
        self.until("there is a leader", find).await
    }

    /// Sets a key through whichever node leads. Returns the index of the acknowledged entry.
    pub async fn insert(&self, key: &str, value: &str) -> io::Result<u64> {
        let call = Call::Write(Request::insert(key, value));
        let write = async || {
            for id in NODES {
                if let Some(reply) = self.call::<WriteReply>(id, &call).await.flatten() {
                    return Some(reply);
                }
            }
            None
        };
        match self.until("a write is acknowledged", write).await? {
            (index, Response::Done) => Ok(index),
            (_, refusal) => Err(Error::other(format!("{key:?}: {refusal:?}"))),
        }
    }

    /// Has a node replace its log, as far as `index` at least, with a snapshot.
    pub async fn compact(&self, id: NodeId, index: u64) -> io::Result<()> {
        let compact = async || {
            self.call::<bool>(id, &Call::Compact).await?;
            (self.status(id).await?.purged >= Some(index)).then_some(())
        };
        self.until("the log is purged", compact).await
    }

    /// A node's status and its own copy of the map, once it has applied the entry at `index`.
    pub async fn caught_up(&self, id: NodeId, index: u64) -> io::Result<(Status, Rows)> {
        let read = async || {
            let status = self.status(id).await?;
            if status.applied < Some(index) {
                return None;
            }
            Some((status, self.call(id, &Call::Rows).await?))
        };
        self.until("a node catches up", read).await
    }
}
