//! The simulated directory: visible and durable names, and the changes between the two.

use super::crash_outcome::CrashOutcome;
use super::inode::Inode;
use parking_lot::Mutex;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::sync::Arc;

/// A file, which lives while a name or a handle refers to it. It is locked after the disk's state.
pub(super) type Node = Arc<Mutex<Inode>>;
type Names = BTreeMap<String, Node>;

/// Gives a file its one name, or none: a creation, a rename or a removal.
#[derive(Clone)]
struct Change {
    node: Node,
    name: Option<String>,
}

impl Change {
    fn apply(&self, names: &mut Names) {
        names.retain(|_, node| !Arc::ptr_eq(node, &self.node));
        if let Some(name) = &self.name {
            names.insert(name.clone(), self.node.clone());
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Directory {
    pub visible: Names,
    durable: Names,
    pending: Vec<Change>,
}

impl Directory {
    pub fn find(&self, name: &str) -> io::Result<Node> {
        let node = self.visible.get(name).cloned();
        node.ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    fn change(&mut self, node: Node, name: Option<&str>) {
        let name = name.map(str::to_owned);
        let change = Change { node, name };
        change.apply(&mut self.visible);
        self.pending.push(change);
    }

    pub fn create(&mut self, name: &str) -> Node {
        if let Ok(old) = self.find(name) {
            self.change(old, None);
        }
        let node = Node::new(Mutex::new(Inode::new(name)));
        self.change(node.clone(), Some(name));
        node
    }

    pub fn rename(&mut self, from: &str, to: &str) -> io::Result<()> {
        let node = self.find(from)?;
        node.lock().name = to.to_owned();
        self.change(node, Some(to));
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> io::Result<()> {
        self.change(self.find(name)?, None);
        Ok(())
    }

    /// Puts a file in place durably, and leaves other pending changes pending.
    pub fn install(&mut self, inode: Inode) {
        let name = inode.name.clone();
        let node = Node::new(Mutex::new(inode));
        self.pending
            .retain(|change| change.name.as_ref() != Some(&name));
        self.durable.insert(name.clone(), node.clone());
        self.visible.insert(name, node);
    }

    pub fn sync(&mut self) {
        self.durable = self.visible.clone();
        self.pending.clear();
    }

    pub fn lose_power(&mut self, outcome: &mut CrashOutcome) {
        for change in self.pending.drain(..) {
            if outcome.keeps() {
                change.apply(&mut self.durable);
            }
        }
        self.visible = self.durable.clone();
        for (name, node) in &self.visible {
            let mut inode = node.lock();
            inode.name.clone_from(name);
            inode.lose_power(outcome);
        }
    }

    /// A copy that shares no file with this directory.
    pub fn deep_copy(&self) -> Self {
        let mut copy = self.clone();
        let named = copy.visible.values_mut().chain(copy.durable.values_mut());
        let changed = copy.pending.iter_mut().map(|change| &mut change.node);
        let mut twins = HashMap::new();
        for node in named.chain(changed) {
            let twin = twins
                .entry(Arc::as_ptr(node))
                .or_insert_with(|| Node::new(Mutex::new(node.lock().clone())));
            *node = twin.clone();
        }
        copy
    }
}
