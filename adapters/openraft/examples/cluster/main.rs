//! Starts three nodes as three processes on 127.0.0.1, kills the leader, brings it back, and stops.

#[cfg(unix)]
mod node;
#[cfg(unix)]
mod processes;
#[cfg(unix)]
mod wire;

use std::io;

#[cfg(not(unix))]
fn main() -> io::Result<()> {
    Err(io::Error::other(
        "this example passes sockets to its nodes, which needs Unix",
    ))
}

#[cfg(unix)]
#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    use processes::{Cluster, NODES};

    node::take_role().await;

    let cluster = Cluster::start(&[]).await?;
    let index = cluster.insert("first", "before the kill").await?;
    let (victim, term) = cluster.leader().await?;
    println!("node {victim} leads in term {term}, and entry {index} is acknowledged");

    cluster.kill(victim);
    println!("node {victim} is killed");
    let index = cluster.insert("second", "after the kill").await?;
    let (leader, term) = cluster.leader().await?;
    println!("node {leader} leads in term {term}, and entry {index} is acknowledged");

    cluster.compact(leader, index).await?;
    println!("node {leader} has replaced its log with a snapshot");
    cluster.start_node(victim)?;
    println!("node {victim} is restarted");

    for id in NODES {
        let (status, rows) = cluster.caught_up(id, index).await?;
        let chunks = status.snapshot_chunks_received;
        println!("node {id}, with {chunks} snapshot chunks received, holds");
        for (key, value) in rows {
            println!("  {} = {}", key.escape_ascii(), value.escape_ascii());
        }
    }
    Ok(())
}
