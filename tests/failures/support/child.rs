//! Runs a test of this program again in a process of its own.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};

const ARGUMENT: &str = "NOUGHT_CHILD_ARGUMENT";

/// What the parent gave to [`command`], if this process is a child.
pub fn argument() -> Option<String> {
    std::env::var(ARGUMENT).ok()
}

/// A command that runs the calling test.
pub fn command(argument: impl AsRef<OsStr>) -> Command {
    let thread = std::thread::current();
    let test = thread.name().expect("a test's thread has its name");
    let emulator = std::env::var_os("NOUGHT_EMULATOR");
    let mut words = emulator
        .into_iter()
        .chain([std::env::current_exe().unwrap().into()]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command.args(["--exact", test, "--nocapture", "--quiet"]);
    command.env(ARGUMENT, argument);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

/// Runs a [`command`], and passes on its output and its failure.
pub fn run(command: &mut Command) {
    let output = command.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    assert!(
        output.status.success() && report.contains(" 1 passed"),
        "{report}"
    );
}

/// Runs the body of the calling test in a process that it has to itself.
pub fn isolate(body: impl FnOnce()) {
    if argument().is_some() {
        return body();
    }
    // glibc would otherwise keep freed memory, and reserve 64 MiB of addresses for each thread.
    let tunables = "glibc.malloc.arena_max=1:glibc.malloc.mmap_threshold=65536";
    run(command("").env("GLIBC_TUNABLES", tunables));
}

/// A size in bytes from this process's status, such as `VmHWM`.
#[cfg(target_os = "linux")]
pub fn memory(field: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    let kibibytes: u64 = line.split_whitespace().nth(1).unwrap().parse().unwrap();
    kibibytes << 10
}

/// Starts a line with which a child reports, among those of the test harness.
pub const MARK: &str = "report:";

/// The reports of a child, until it dies.
pub fn reports(child: &mut Child) -> impl Iterator<Item = String> + use<> {
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    lines.filter_map(|line| Some(line.unwrap().split_once(MARK)?.1.to_owned()))
}

/// Ends a child when its parent has gone, and so has closed its input.
pub fn live_as_long_as_the_parent() -> ! {
    drop(std::io::stdin().read(&mut [0]));
    std::process::exit(2)
}

/// Makes a panic of any thread end the process.
pub fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(2)
    }));
}
