//! Which unsynced changes survive.

use fastrand::Rng;

pub(super) struct CrashOutcome {
    random: Rng,
    /// The chance that a change is kept, in sixteenths.
    chance: u8,
}

impl CrashOutcome {
    /// Draws the odds too, since faults hide at the extremes: nothing kept, all kept, all but one.
    pub fn new(random: &mut Rng) -> Self {
        const CHANCES: [u8; 8] = [0, 2, 8, 8, 8, 13, 15, 16];
        Self {
            chance: CHANCES[usize::from(random.u8(..8))],
            random: random.fork(),
        }
    }

    pub fn keeps(&mut self) -> bool {
        self.random.u8(..16) < self.chance
    }

    /// Whether the sectors of a write that is kept each take their own chance.
    pub fn tears(&mut self) -> bool {
        self.random.u8(..3) == 0
    }
}
