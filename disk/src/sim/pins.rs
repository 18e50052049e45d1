//! The pins on a simulated disk. They belong to living handles, so a copy of the disk has none.

use super::directory::Node;
use crate::PinGuard;
use std::ops::Range;
use std::sync::{Arc, Weak};

/// What tells one handle from another, by its address.
#[derive(Clone, Default)]
pub(super) struct HandleId(Arc<()>);

struct Pin {
    node: Node,
    handle: HandleId,
    number: u64,
}

/// Each pin is owned by its guard.
#[derive(Default)]
pub(super) struct Pins(Vec<Weak<Pin>>);

impl Pins {
    pub fn add(&mut self, node: &Node, handle: &HandleId, number: u64) -> PinGuard {
        let pin = Arc::new(Pin {
            node: Arc::clone(node),
            handle: handle.clone(),
            number,
        });
        self.0.retain(|pin| pin.strong_count() > 0);
        self.0.push(Arc::downgrade(&pin));
        PinGuard::new(pin)
    }

    pub fn any_of_others(&self, node: &Node, handle: &HandleId, numbers: Range<u64>) -> bool {
        self.0.iter().filter_map(Weak::upgrade).any(|pin| {
            Arc::ptr_eq(&pin.node, node)
                && !Arc::ptr_eq(&pin.handle.0, &handle.0)
                && numbers.contains(&pin.number)
        })
    }
}
