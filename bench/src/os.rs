//! What is asked of Linux: sizes, memory, the system's cache and cgroups.

use crate::Result;
use rustix::fs::{Advice, fadvise, major, minor, syncfs};
use rustix::time::{ClockId, clock_gettime};
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

/// The number that follows `label` in a file of `/proc`.
fn proc_number(path: &str, label: &str) -> Result<u64> {
    let text = fs::read_to_string(path).map_err(|e| format!("{path}: {e}"))?;
    let line = text.lines().find_map(|line| line.strip_prefix(label));
    let number = line.and_then(|line| line.split_whitespace().next());
    Ok(number.ok_or(format!("no {label} in {path}"))?.parse()?)
}

pub fn peak_resident_bytes() -> Result<u64> {
    Ok(proc_number("/proc/self/status", "VmHWM:")? << 10)
}

/// The bytes that disks have read for this process.
pub fn device_bytes() -> Result<u64> {
    proc_number("/proc/self/io", "read_bytes:")
}

/// The read requests that the disk under `path` has served, for any process, if it counts them.
pub fn device_requests(path: &Path) -> Option<u64> {
    let device = fs::metadata(path).ok()?.dev();
    let counts = format!("/sys/dev/block/{}:{}/stat", major(device), minor(device));
    fs::read_to_string(counts)
        .ok()?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

fn for_each_file(path: &Path, visit: &mut dyn FnMut(File) -> Result) -> Result {
    if !path.is_dir() {
        return visit(File::open(path)?);
    }
    fs::read_dir(path)?.try_for_each(|entry| for_each_file(&entry?.path(), visit))
}

/// Visits the name of each file with its bytes in allocated blocks, so that holes do not count.
/// A running engine may remove files meanwhile.
pub fn for_each_size(path: &Path, visit: &mut dyn FnMut(&str, u64)) -> std::io::Result<()> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_dir() {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        visit(&name, metadata.blocks() * 512);
        return Ok(());
    }
    for entry in fs::read_dir(path)? {
        match for_each_size(&entry?.path(), visit) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            outcome => outcome?,
        }
    }
    Ok(())
}

pub fn disk_bytes(path: &Path) -> Result<u64> {
    let mut total = 0;
    for_each_size(path, &mut |_, bytes| total += bytes)?;
    Ok(total)
}

/// Brings the files into the system's cache.
pub fn cache_files(dir: &Path) -> Result {
    for_each_file(dir, &mut |mut file| {
        Ok(std::io::copy(&mut file, &mut std::io::sink()).map(drop)?)
    })
}

/// Drops the files from the system's cache.
pub fn uncache_files(dir: &Path) -> Result {
    for_each_file(dir, &mut |file| {
        file.sync_data()?;
        Ok(fadvise(&file, 0, None, Advice::DontNeed)?)
    })
}

pub fn sync_file_system(dir: &Path) -> Result {
    Ok(syncfs(File::open(dir)?)?)
}

/// Copies a store, keeping its holes and sharing its blocks where the file system can.
pub fn copy_store(from: &Path, to: &Path) -> Result {
    let status = Command::new("cp")
        .args(["-a", "--reflink=auto"])
        .args([from, to])
        .status()?;
    crate::check::ensure(status.success(), "could not copy a store")
}

/// Sleeps until the other threads of this process have been quiet for 1.5 s, or until the limit.
/// That is long enough for an engine to notice that it is idle.
pub fn wait_for_quiet(limit: Duration) -> Result {
    const STEP: Duration = Duration::from_millis(100);
    let used = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime));
    let (start, mut last_busy) = (Instant::now(), Instant::now());
    while start.elapsed() < limit && last_busy.elapsed() < 15 * STEP {
        let before = used()?;
        std::thread::sleep(STEP);
        if used()? - before > STEP / 50 {
            last_busy = Instant::now();
        }
    }
    Ok(())
}

/// Waits until an engine has seemed idle three times running, since it may be between two jobs.
#[cfg(any(feature = "fjall", feature = "rocksdb"))]
pub fn wait_until(is_idle: impl Fn() -> bool) {
    let mut times_idle = 0;
    while times_idle < 3 {
        std::thread::sleep(Duration::from_millis(1));
        times_idle = if is_idle() { times_idle + 1 } else { 0 };
    }
}

/// A temporary cgroup that limits the memory of its processes, with the files that they cache.
pub struct Cgroup(PathBuf);

impl Cgroup {
    pub fn new(parent: Option<&Path>, limit_bytes: usize) -> Result<Self> {
        let parent = parent.map_or_else(own_cgroup, |parent| Ok(parent.to_owned()))?;
        let path = parent.join(format!("race-{}", std::process::id()));
        fs::create_dir(&path).map_err(|e| format!("{}: {e}", path.display()))?;
        let cgroup = Self(path);
        Self::set_limit(&cgroup.0, limit_bytes)?;
        Ok(cgroup)
    }

    fn set_limit(path: &Path, bytes: usize) -> Result {
        let limits = ["memory.limit_in_bytes", "memory.max"].map(|name| path.join(name));
        let limit = limits.iter().find(|file| file.exists());
        let limit = limit.ok_or("no memory controller; see --cgroup")?;
        Ok(fs::write(limit, bytes.to_string())?)
    }

    /// Leaves the cgroup at `path` with only the limits of its parents.
    pub fn lift_limit(path: &Path) -> Result {
        Self::set_limit(path, 1 << 50)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Moves this process into the cgroup at `path`.
    pub fn join(path: &Path) -> Result {
        Ok(fs::write(
            path.join("cgroup.procs"),
            std::process::id().to_string(),
        )?)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_dir(&self.0) {
            eprintln!("could not remove {}: {error}", self.0.display());
        }
    }
}

fn own_cgroup() -> Result<PathBuf> {
    let text = fs::read_to_string("/proc/self/cgroup")?;
    let v1 = text
        .lines()
        .find_map(|line| Some(format!("/memory{}", line.split_once(":memory:")?.1)));
    let v2 = text
        .lines()
        .find_map(|line| line.strip_prefix("0::").map(String::from));
    Ok(format!(
        "/sys/fs/cgroup{}",
        v1.or(v2).ok_or("this process is in no cgroup")?
    )
    .into())
}
