//! What is asked of Linux: sizes, memory, the system's cache and cgroups.

use crate::Result;
use rustix::fs::{Advice, fadvise, syncfs};
use rustix::time::{ClockId, clock_gettime};
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

pub fn peak_resident_bytes() -> Result<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib = line.and_then(|line| line.split_whitespace().next());
    Ok(kib.ok_or("no VmHWM in /proc/self/status")?.parse::<u64>()? << 10)
}

fn for_each_file(path: &Path, visit: &mut dyn FnMut(File) -> Result) -> Result {
    if !path.is_dir() {
        return visit(File::open(path)?);
    }
    fs::read_dir(path)?.try_for_each(|entry| for_each_file(&entry?.path(), visit))
}

/// The bytes in allocated blocks, so the holes of sparse files do not count.
pub fn disk_bytes(path: &Path) -> Result<u64> {
    let mut total = 0;
    for_each_file(path, &mut |file| {
        total += file.metadata()?.blocks() * 512;
        Ok(())
    })?;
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

/// Waits up to 10 s for the background threads of this process to go idle.
#[cfg_attr(not(any(feature = "fjall", feature = "rocksdb")), expect(dead_code))]
pub fn settle() -> Result {
    let used = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime));
    for _ in 0..40 {
        let before = used()?;
        std::thread::sleep(Duration::from_millis(250));
        if used()? - before < Duration::from_millis(5) {
            break;
        }
    }
    Ok(())
}

/// A temporary cgroup that limits the memory of its processes, with the files that they cache.
pub struct Cgroup(PathBuf);

impl Cgroup {
    pub fn new(parent: Option<&Path>, limit_bytes: u64) -> Result<Self> {
        let parent = parent.map_or_else(own_cgroup, |parent| Ok(parent.to_owned()))?;
        let path = parent.join(format!("race-{}", std::process::id()));
        fs::create_dir(&path).map_err(|e| format!("{}: {e}", path.display()))?;
        let cgroup = Self(path);
        let limits = ["memory.limit_in_bytes", "memory.max"].map(|name| cgroup.0.join(name));
        let limit = limits.iter().find(|file| file.exists());
        fs::write(
            limit.ok_or("no memory controller; see --cgroup")?,
            limit_bytes.to_string(),
        )?;
        Ok(cgroup)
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
