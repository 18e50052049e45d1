//! The replicated map.
//!
//! The applied position lives in the same table as the data, under the empty key. So the two change
//! in one commit, even when a snapshot replaces the whole table.

use crate::codec;
use crate::request::{Request, Response};
use crate::types::{Entry, LogId, Membership};
use nought::{Db, Result, Table, Transaction};
use openraft::EntryPayload;
use serde::{Deserialize, Serialize};

pub(crate) const POSITION: &[u8] = b"";

/// Precedes each of the user's keys, which may be empty too.
const DATA: u8 = b'd';

const MAX_KEY_BYTES: usize = 1023;

/// A long run of entries is committed in parts of about this size.
pub(crate) const COMMIT_BYTES: usize = 16 << 20;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Position {
    pub(crate) applied: Option<LogId>,
    pub(crate) membership: Membership,
}

pub(crate) struct State {
    pub(crate) db: Db,
    pub(crate) table: Table,
}

fn stored_key(key: &[u8]) -> Vec<u8> {
    [&[DATA], key].concat()
}

impl State {
    pub(crate) fn open(db: &Db) -> Result<Self> {
        Ok(Self {
            db: db.clone(),
            table: db.table("raft.state")?,
        })
    }

    pub(crate) fn position(&self) -> Result<Position> {
        Ok(codec::read(&self.table, POSITION)?.unwrap_or_default())
    }

    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.table.get(stored_key(key))
    }

    pub(crate) fn scan(&self, start: &[u8], limit: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let mut pairs = Vec::new();
        for pair in self.table.range(stored_key(start)..).take(limit) {
            let (key, value) = pair?;
            pairs.push((key[1..].to_vec(), value));
        }
        Ok(pairs)
    }

    pub(crate) fn apply(&self, entries: Vec<Entry>) -> Result<Vec<Response>> {
        let mut position = self.position()?;
        let mut responses = Vec::with_capacity(entries.len());
        let mut entries = entries.into_iter().peekable();
        while entries.peek().is_some() {
            let (mut tx, mut size_bytes) = (self.db.begin(), 0);
            while let Some(entry) = entries.next_if(|_| size_bytes < COMMIT_BYTES) {
                position.applied = Some(entry.log_id);
                responses.push(match entry.payload {
                    EntryPayload::Blank => Response::Done,
                    EntryPayload::Normal(request) => {
                        self.execute(&mut tx, &request, &mut size_bytes)?
                    }
                    EntryPayload::Membership(membership) => {
                        position.membership = Membership::new(position.applied, membership);
                        Response::Done
                    }
                });
            }
            tx.insert(&self.table, POSITION, codec::encode(&position)?)?;
            // Synced, or a leader that restarts in its own term could serve reads of an older state.
            tx.commit()?;
        }
        Ok(responses)
    }

    fn execute(
        &self,
        tx: &mut Transaction,
        request: &Request,
        size_bytes: &mut usize,
    ) -> Result<Response> {
        let (Request::Set { key, new } | Request::CompareAndSwap { key, new, .. }) = request;
        // An error here would stop every node, at this entry, at every start.
        if key.len() > MAX_KEY_BYTES {
            return Ok(Response::KeyTooLarge);
        }
        let key = stored_key(key);
        if let Request::CompareAndSwap { old, .. } = request
            && tx.get(&self.table, &key)? != *old
        {
            return Ok(Response::Mismatch);
        }
        *size_bytes += key.len() + new.as_ref().map_or(0, Vec::len);
        match new {
            Some(value) => tx.insert(&self.table, key, value)?,
            None => tx.remove(&self.table, key)?,
        }
        Ok(Response::Done)
    }
}
