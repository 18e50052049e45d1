//! What the tests of failures share.

pub mod child;
pub mod handles;
pub mod ledger;
pub mod model;
pub mod specimen;
#[cfg(target_os = "linux")]
pub mod system;
pub mod watched;
pub mod work;

use nought::testing::{Simulation, lazy_map};
use nought::{Db, Options, Result};
use nought_disk::{Disk, SimDisk};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

pub const DATA_FILE: &str = "nought.data";

/// Whatever takes this long is taken to hang.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// The number in an environment variable, if it is set.
pub fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().expect("the variable holds a number"))
}

/// No threads, and segments and sort runs so small that little work needs several.
pub fn simulation(disk: impl Disk + 'static) -> Simulation {
    Simulation {
        disk: Arc::new(disk),
        has_threads: false,
        segment_size: 16 << 10,
        sort_bytes: 16 << 10,
    }
}

/// A cache that holds most of a simulated database, and is cheap to set up. The page map is read
/// as a large one is.
pub fn roomy() -> Options {
    nought_tests::forced_if_asked(lazy_map(Options::new().cache_size(3 << 19), true))
}

pub fn open(disk: &SimDisk, options: Options) -> Result<Db> {
    simulation(disk.clone()).open(options)
}

#[track_caller]
pub fn assert_valid(db: &Db) {
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{report}");
}

/// The contents of each file, by its name.
pub type Files = BTreeMap<String, Vec<u8>>;

pub fn files_of(disk: &SimDisk) -> Files {
    let with_contents = |name: String| (name.clone(), disk.contents(&name).unwrap());
    disk.names().into_iter().map(with_contents).collect()
}

pub fn files_in(directory: &Path) -> Files {
    let mut files = Files::new();
    for entry in directory.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        files.insert(name, std::fs::read(entry.path()).unwrap());
    }
    files
}

pub fn write_files(files: &Files, directory: &Path) {
    std::fs::create_dir_all(directory).unwrap();
    for (name, bytes) in files {
        std::fs::write(directory.join(name), bytes).unwrap();
    }
}

/// Runs `work` on another thread, and fails if it has not ended after `limit`.
pub fn unless_it_hangs<T: Send + 'static>(
    limit: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let (sender, receiver) = channel();
    std::thread::spawn(move || sender.send(work()).ok());
    match receiver.recv_timeout(limit) {
        Ok(output) => output,
        Err(RecvTimeoutError::Timeout) => panic!("a thread hangs"),
        Err(RecvTimeoutError::Disconnected) => panic!("a thread has failed"),
    }
}

/// Says what was being tried if the thread panics.
pub struct Trying(pub String);

impl Drop for Trying {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("while trying {}", self.0);
        }
    }
}
