//! Changes what the system allows this process, which must therefore be a [child](super::child).
#![allow(unsafe_code)]

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

pub enum Resource {
    Descriptors,
    Addresses,
}

pub fn limit(resource: Resource, most: u64) {
    let limit = libc::rlimit {
        rlim_cur: most,
        rlim_max: most,
    };
    let resource = match resource {
        Resource::Descriptors => libc::RLIMIT_NOFILE,
        Resource::Addresses => libc::RLIMIT_AS,
    };
    // SAFETY: the call only reads the limit.
    assert_eq!(unsafe { libc::setrlimit(resource, &limit) }, 0);
}

/// Takes every descriptor that is left.
pub fn exhaust_descriptors() -> Vec<File> {
    limit(Resource::Descriptors, 64);
    std::iter::from_fn(|| File::open("/dev/null").ok()).collect()
}

/// What the open descriptors lead to.
pub fn descriptors() -> Vec<String> {
    let entries = Vec::from_iter(std::fs::read_dir("/proc/self/fd").unwrap());
    let targets = (entries.into_iter()).filter_map(|entry| entry.unwrap().path().read_link().ok());
    let mut targets = Vec::from_iter(targets.map(|target| target.display().to_string()));
    targets.retain(|target| !target.starts_with("/proc"));
    targets.sort();
    targets
}

/// What a filter does to a system call.
#[derive(Clone, Copy)]
pub enum Verdict {
    Kill,
    Fail(i32),
}

/// Filters the calls of this thread, and of those that it starts.
pub fn filter(calls: &[libc::c_long], verdict: Verdict) {
    let instruction = |code: u32, skipped_if_false, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf: skipped_if_false,
        k,
    };
    let answer = match verdict {
        Verdict::Kill => libc::SECCOMP_RET_KILL_PROCESS,
        Verdict::Fail(errno) => libc::SECCOMP_RET_ERRNO | errno as u32,
    };
    let mut program = vec![instruction(libc::BPF_LD | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        program.push(instruction(libc::BPF_JMP | libc::BPF_JEQ, 1, call as u32));
        program.push(instruction(libc::BPF_RET, 0, answer));
    }
    program.push(instruction(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW));
    let program = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_mut_ptr(),
    };
    // SAFETY: the calls only read their arguments, which outlive them.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program),
            0
        );
    }
}

/// A forked process, which is killed if it is dropped unfinished.
pub struct Forked(Option<libc::pid_t>);

/// Runs `work` on the child's copy of `state`, and gives the parent's back.
pub fn fork<T>(state: T, work: impl FnOnce(T)) -> (T, Forked) {
    // SAFETY: the child runs only `work`, and leaves without returning to the harness.
    match unsafe { libc::fork() } {
        0 => {
            let has_failed = catch_unwind(AssertUnwindSafe(|| work(state))).is_err();
            // SAFETY: it ends the process.
            unsafe { libc::_exit(has_failed.into()) }
        }
        id => {
            assert!(id > 0, "cannot fork");
            (state, Forked(Some(id)))
        }
    }
}

impl Forked {
    #[track_caller]
    pub fn assert_succeeds(mut self) {
        let (id, start, mut status) = (self.0.unwrap(), Instant::now(), 0);
        // SAFETY: the call only writes the status.
        while unsafe { libc::waitpid(id, &mut status, libc::WNOHANG) } == 0 {
            assert!(start.elapsed() < super::PATIENCE, "the child hangs");
            std::thread::sleep(Duration::from_millis(2));
        }
        self.0 = None;
        assert_eq!(status, 0, "the child has failed");
    }
}

impl Drop for Forked {
    fn drop(&mut self) {
        if let Some(id) = self.0 {
            // SAFETY: the process is this one's child, and has not been waited for.
            unsafe {
                libc::kill(id, libc::SIGKILL);
                libc::waitpid(id, &mut 0, 0);
            }
        }
    }
}
