//! The leader of three processes gets SIGKILL while clients write.

use crate::node::take_role;
use crate::processes::{Cluster, NODES};
use crate::wire::{NodeId, Status};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

const WRITES_PER_PHASE: usize = 40;

/// What the clients have been promised.
#[derive(Default)]
struct Writes {
    acknowledged: RefCell<BTreeMap<Vec<u8>, Vec<u8>>>,
    last_index: Cell<u64>,
}

impl Writes {
    async fn write(&self, cluster: &Cluster, key: String) {
        let value = key.repeat(16);
        let index = cluster.insert(&key, &value).await.unwrap();
        self.last_index.set(self.last_index.get().max(index));
        let mut acknowledged = self.acknowledged.borrow_mut();
        acknowledged.insert(key.into(), value.into());
    }

    async fn write_while(&self, cluster: &Cluster, client: &str, goes_on: &Cell<bool>) {
        for number in (0..100_000).take_while(|_| goes_on.get()) {
            self.write(cluster, format!("{client}-{number}")).await;
        }
    }

    async fn write_a_phase(&self, cluster: &Cluster, phase: &str) {
        for number in 0..WRITES_PER_PHASE {
            self.write(cluster, format!("{phase}-{number}")).await;
        }
    }
}

/// Returns the node that was killed. The last entry in `writes` is one that it has never seen.
async fn kill_the_leader_under_writes(cluster: &Cluster, writes: &Writes) -> NodeId {
    let goes_on = Cell::new(true);
    let kill = async {
        writes.write_a_phase(cluster, "before").await;
        let (victim, old_term) = cluster.leader().await.unwrap();
        cluster.kill(victim);
        writes.write_a_phase(cluster, "after").await;
        let (leader, term) = cluster.leader().await.unwrap();
        assert!(leader != victim && term > old_term);
        goes_on.set(false);
        victim
    };
    let first = writes.write_while(cluster, "first", &goes_on);
    let second = writes.write_while(cluster, "second", &goes_on);
    tokio::join!(kill, first, second).0
}

/// Restarts `victim`, checks that every node holds just what was acknowledged, and returns its status.
async fn restart_and_compare(cluster: &Cluster, writes: &Writes, victim: NodeId) -> Status {
    cluster.start_node(victim).unwrap();
    writes.write(cluster, "restarted".to_owned()).await;
    let (index, expected) = (writes.last_index.get(), writes.acknowledged.take());
    assert!(expected.len() > 2 * WRITES_PER_PHASE);
    for id in NODES {
        let (_, rows) = cluster.caught_up(id, index).await.unwrap();
        assert_eq!(BTreeMap::from_iter(rows), expected, "node {id}");
    }
    cluster.caught_up(victim, index).await.unwrap().0
}

/// The nodes are copies of the test named, which go no further than this.
async fn start(test: &str) -> Cluster {
    take_role().await;
    let test = format!("failover::{test}");
    let arguments = ["--exact", "--nocapture", &test];
    Cluster::start(&arguments).await.unwrap()
}

#[tokio::test]
async fn a_killed_leader_catches_up_from_the_log() {
    let cluster = start("a_killed_leader_catches_up_from_the_log").await;
    let writes = Writes::default();
    let victim = kill_the_leader_under_writes(&cluster, &writes).await;

    let status = restart_and_compare(&cluster, &writes, victim).await;
    assert_eq!((status.snapshot_chunks_received, status.purged), (0, None));
}

#[tokio::test]
async fn a_killed_leader_catches_up_from_a_snapshot() {
    let cluster = start("a_killed_leader_catches_up_from_a_snapshot").await;
    let writes = Writes::default();
    let victim = kill_the_leader_under_writes(&cluster, &writes).await;
    for id in NODES.into_iter().filter(|id| *id != victim) {
        cluster.compact(id, writes.last_index.get()).await.unwrap();
    }

    let status = restart_and_compare(&cluster, &writes, victim).await;
    assert!(status.snapshot_chunks_received > 1, "{status:?}");

    // What the snapshot installed must be durable without any help from the others.
    let (_, rows) = cluster.caught_up(victim, 0).await.unwrap();
    NODES.into_iter().for_each(|id| cluster.kill(id));
    cluster.start_node(victim).unwrap();
    let index = writes.last_index.get();
    assert_eq!(cluster.caught_up(victim, index).await.unwrap().1, rows);
}
