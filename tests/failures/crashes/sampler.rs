//! Takes copies of a disk as crashes would leave it.

use super::windows::Cause;
use crate::support::watched::Call;
use nought::Db;
use nought_disk::{Fault, SimDisk};
use rand::{Rng, rngs::SmallRng};
use std::sync::{Arc, Mutex};

pub struct Crash {
    pub disk: SimDisk,
    pub cause: Cause,
    /// The call that was about to be made, if any.
    pub call: Option<Call>,
}

/// Takes crashes of one disk.
pub struct CrashSampler {
    pub disk: SimDisk,
    pub random: SmallRng,
    /// The chance of a crash before a call of weight one.
    pub chance: f64,
    pub taken: Vec<Crash>,
}

impl CrashSampler {
    pub fn consider(&mut self, call: Option<Call>) {
        // The calls that are rare, or that find much unsynced, are the likeliest to show a fault.
        let weight = match call {
            Some(Call::Read) => 0.01,
            Some(Call::WritePages) => 0.1,
            Some(Call::Rename) => 8.0,
            None | Some(Call::SyncPages | Call::ShrinkPages) => 2.0,
            Some(_) => 1.0,
        };
        if self.random.random_bool(f64::min(self.chance * weight, 1.0)) {
            self.take(call);
        }
    }

    pub fn take(&mut self, call: Option<Call>) {
        let (cause, disk) = if self.random.random_ratio(1, 5) {
            (Cause::ProcessDeath, self.disk.process_death())
        } else {
            (Cause::PowerLoss, self.disk.power_loss())
        };
        self.taken.push(Crash { disk, cause, call });
    }
}

/// An open database, and the sampler on its disk.
pub struct Opening {
    pub db: Db,
    pub sampler: Arc<Mutex<CrashSampler>>,
}

impl Opening {
    pub fn crashes(&self) -> Vec<Crash> {
        std::mem::take(&mut self.sampler.lock().unwrap().taken)
    }
}

impl Drop for Opening {
    /// Spares the work of a closing that no one looks at.
    fn drop(&mut self) {
        let mut sampler = self.sampler.lock().unwrap();
        sampler.chance = 0.0;
        let disk = &sampler.disk;
        disk.inject(Fault::PowerCut, disk.calls());
    }
}
