//! A disk in memory that loses power and fails on request.
//!
//! Each file, and the directory, has a *visible* state that calls see, a *durable* state, and the
//! *pending* changes between them. A sync makes the pending changes durable. Power loss keeps a
//! random part of them. The seed and the order of the calls decide everything.

mod contents;
mod crash_outcome;
mod directory;
mod fault;
mod file;
mod inode;
mod pins;

pub use fault::{Call, CallKind, Fault, PendingSync};

use crate::{Disk, Error, File, OpenMode, Result, Usage};
use crash_outcome::CrashOutcome;
use directory::{Directory, Node};
use fastrand::Rng;
use fault::Plan;
use file::SimFile;
use inode::Inode;
use parking_lot::Mutex;
use pins::{HandleId, Pins};
use std::io;
use std::path::Path;
use std::sync::Arc;

/// The unit that the simulated disk writes whole or not at all.
pub const SECTOR_SIZE: usize = 512;

type SyncFilter = Arc<dyn Fn(&PendingSync<'_>) -> bool + Send + Sync>;

struct State {
    random: Rng,
    directory: Directory,
    plan: Plan,
    pins: Pins,
    sync_filter: Option<SyncFilter>,
}

impl State {
    /// Whether a sync of `inode`, or else of the directory, is to do nothing.
    fn ignores_sync(&self, inode: Option<&Inode>) -> bool {
        self.sync_filter.as_ref().is_some_and(|filter| {
            filter(&PendingSync {
                file: inode.map(|inode| inode.name.as_str()),
                writes: &inode.map(Inode::pending_writes).unwrap_or_default(),
            })
        })
    }
}

/// A handle to a simulated disk. Clones are handles to the same disk.
#[derive(Clone)]
pub struct SimDisk {
    state: Arc<Mutex<State>>,
}

impl SimDisk {
    /// An empty disk.
    pub fn new(seed: u64) -> Self {
        Self::from_parts(Rng::with_seed(seed), Directory::default(), None)
    }

    fn from_parts(random: Rng, directory: Directory, sync_filter: Option<SyncFilter>) -> Self {
        let state = State {
            random,
            directory,
            plan: Plan::default(),
            pins: Pins::default(),
            sync_filter,
        };
        Self {
            state: Arc::new(Mutex::new(state)),
        }
    }

    /// A separate disk in the same state, where what is unsynced here is unsynced too. It has no
    /// fault, counts its calls from zero, and ignores the same syncs.
    pub fn deep_copy(&self) -> Self {
        let mut state = self.state.lock();
        let random = state.random.fork();
        Self::from_parts(
            random,
            state.directory.deep_copy(),
            state.sync_filter.clone(),
        )
    }

    /// What the next process would find if this one died now: a [`deep_copy`](Self::deep_copy).
    pub fn process_death(&self) -> Self {
        self.deep_copy()
    }

    /// A [`deep_copy`](Self::deep_copy) that holds only what survives if the power fails now.
    /// Each call draws another outcome.
    pub fn power_loss(&self) -> Self {
        let survivor = self.deep_copy();
        let mut state = survivor.state.lock();
        let mut outcome = CrashOutcome::new(&mut state.random);
        state.directory.lose_power(&mut outcome);
        drop(state);
        survivor
    }

    /// How many calls have been made, which is the number of the next. Each request of a batch
    /// counts as one.
    pub fn calls(&self) -> u64 {
        self.state.lock().plan.calls
    }

    /// Arranges for `fault` to strike at the call numbered `call`, in place of any other fault.
    pub fn inject(&self, fault: Fault, call: u64) {
        let plan = &mut self.state.lock().plan;
        plan.fault = Some((fault, call));
        plan.hit = None;
    }

    /// Ends the fault: the full disk has room again.
    pub fn lift_fault(&self) {
        self.state.lock().plan.fault = None;
    }

    /// The first call that the latest fault made fail.
    pub fn hit(&self) -> Option<Call> {
        self.state.lock().plan.hit.clone()
    }

    /// Makes the syncs for which `filter` is true succeed without doing anything, to show that a
    /// test notices a missing sync. The filter must not call the disk.
    pub fn ignore_syncs(&self, filter: impl Fn(&PendingSync<'_>) -> bool + Send + Sync + 'static) {
        self.state.lock().sync_filter = Some(Arc::new(filter));
    }

    /// The names of the files, sorted. This and the methods below do not count as calls.
    pub fn names(&self) -> Vec<String> {
        self.state
            .lock()
            .directory
            .visible
            .keys()
            .cloned()
            .collect()
    }

    /// The space that the named files take, without their holes.
    pub fn allocated_bytes(&self) -> u64 {
        let state = self.state.lock();
        let nodes = state.directory.visible.values();
        nodes
            .map(|node| node.lock().visible.allocated_bytes())
            .sum()
    }

    /// The visible bytes of a file, if it exists.
    pub fn contents(&self, name: &str) -> Option<Vec<u8>> {
        let node = self.state.lock().directory.find(name).ok()?;
        let inode = node.lock();
        let mut bytes = vec![0; inode.visible.size as usize];
        inode.read(0, &mut bytes);
        Some(bytes)
    }

    /// Creates or replaces a file, durably. Open handles keep the old one.
    pub fn set_contents(&self, name: &str, bytes: &[u8]) {
        let mut inode = Inode::new(name);
        inode.overwrite(0, bytes);
        self.state.lock().directory.install(inode);
    }

    /// Changes bytes of a file in place, durably. Open handles see the change.
    pub fn overwrite(&self, name: &str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let node = self.state.lock().directory.find(name)?;
        node.lock().overwrite(offset, bytes);
        Ok(())
    }

    /// Counts a call on the directory, and runs `body` unless a fault strikes.
    fn call<T>(
        &self,
        kind: CallKind,
        name: &str,
        body: impl FnOnce(&mut State) -> io::Result<T>,
    ) -> Result<T> {
        let mut state = self.state.lock();
        let outcome = match state.plan.next_call(kind) {
            None | Some(Fault::Full) => body(&mut state),
            Some(fault) => Err(state.plan.fail(fault, kind, name, 0..0)),
        };
        outcome.map_err(|error| Error::new(kind.verb(), self.path().join(name), error))
    }

    fn handle(&self, name: &str, node: Node, is_writable: bool) -> Arc<dyn File> {
        Arc::new(SimFile {
            disk: self.clone(),
            path: self.path().join(name),
            node,
            id: HandleId::default(),
            is_writable,
        })
    }
}

impl Disk for SimDisk {
    fn path(&self) -> &Path {
        Path::new("simulated")
    }

    fn open(&self, name: &str, mode: OpenMode, _: Usage) -> Result<Arc<dyn File>> {
        let node = match mode {
            OpenMode::Create => self.call(CallKind::Create, name, |state| {
                Ok(state.directory.create(name))
            }),
            _ => self.call(CallKind::Open, name, |state| state.directory.find(name)),
        };
        Ok(self.handle(name, node?, mode != OpenMode::Read))
    }

    fn temporary(&self) -> Result<Arc<dyn File>> {
        let node = self.call(CallKind::Create, "", |_| Ok(Node::default()))?;
        Ok(self.handle("temporary", node, true))
    }

    fn list(&self) -> Result<Vec<String>> {
        self.call(CallKind::List, "", |state| {
            Ok(state.directory.visible.keys().cloned().collect())
        })
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.call(CallKind::Rename, from, |state| {
            state.directory.rename(from, to)
        })
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.call(CallKind::Remove, name, |state| state.directory.remove(name))
    }

    fn sync(&self) -> Result<()> {
        self.call(CallKind::SyncDirectory, "", |state| {
            if !state.ignores_sync(None) {
                state.directory.sync();
            }
            Ok(())
        })
    }
}
