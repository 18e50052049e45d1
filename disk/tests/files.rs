//! What every disk must do alike, and what is particular to a real directory.

use nought_disk::{
    BLOCK_SIZE, Backend, Disk, OpenMode, OsDisk, OsOptions, ReadRequest, SimDisk, Usage,
    WriteRequest,
};
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{MAIN_SEPARATOR_STR, Path};

fn on_every_disk(test: impl Fn(&dyn Disk)) {
    test(&SimDisk::new(1));
    for backend in [None, Some(Backend::Posix)] {
        for direct in [false, true] {
            let directory = tempfile::tempdir().unwrap();
            let options = OsOptions {
                backend,
                direct,
                ..OsOptions::default()
            };
            test(&OsDisk::open(directory.path(), options).unwrap());
        }
    }
}

fn random_bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut bytes);
    bytes
}

fn open(path: &Path, read_only: bool, create: bool) -> Result<OsDisk, ErrorKind> {
    let options = OsOptions {
        read_only,
        create,
        ..OsOptions::default()
    };
    OsDisk::open(path, options).map_err(|error| error.kind())
}

#[test]
fn batches_longer_than_the_queue_read_back_any_range_from_many_threads() {
    let bytes = random_bytes(700 * BLOCK_SIZE);
    on_every_disk(|disk| {
        let file = disk.open("pages", OpenMode::Create, Usage::Pages).unwrap();
        let chunks = bytes
            .chunks(2 * BLOCK_SIZE)
            .zip((0..).step_by(2 * BLOCK_SIZE));
        let writes: Vec<_> = chunks
            .map(|(bytes, offset)| WriteRequest { offset, bytes })
            .collect();
        file.write_batch(&writes).unwrap();
        file.sync().unwrap();

        let read_at_random = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut buffers: Vec<_> = (0..200).map(|_| vec![0; random.usize(..9000)]).collect();
            let mut reads = Vec::new();
            for buffer in &mut buffers {
                let offset = random.u64(..bytes.len() as u64 + 50_000);
                reads.push(ReadRequest {
                    offset,
                    buffer,
                    filled: 1,
                });
            }
            file.read_batch(&mut reads).unwrap();
            for read in reads {
                let rest = bytes.get(read.offset as usize..).unwrap_or_default();
                assert!(read.buffer[..read.filled] == rest[..rest.len().min(read.buffer.len())]);
            }
        };
        std::thread::scope(|scope| {
            for seed in 0..12 {
                scope.spawn(move || read_at_random(seed));
            }
        });
    });
}

#[test]
fn a_long_read_stops_at_an_unaligned_end() {
    let bytes = random_bytes(700 * BLOCK_SIZE);
    on_every_disk(|disk| {
        let file = disk.open("pages", OpenMode::Create, Usage::Pages).unwrap();
        file.write_at(0, &bytes).unwrap();
        let size = bytes.len() - 777;
        file.set_size(size as u64).unwrap();
        let mut copy = vec![0; 2 * size];
        assert_eq!(file.read_at(3, &mut copy).unwrap(), size - 3);
        assert!(copy[..size - 3] == bytes[3..size]);
        assert_eq!(file.read_at(size as u64, &mut copy).unwrap(), 0);
    });
}

#[test]
fn growth_reads_as_zeros_and_a_discard_spares_its_neighbours() {
    on_every_disk(|disk| {
        let file = disk.temporary().unwrap();
        file.write_at(0, &[7; 4 * BLOCK_SIZE]).unwrap();
        file.discard(4096, 4096).unwrap();
        file.set_size(9000).unwrap();
        file.set_size(20_000).unwrap();
        let mut copy = vec![1; 20_000];
        assert_eq!(
            file.read_at(0, &mut copy).unwrap() as u64,
            file.size().unwrap()
        );
        assert!(
            copy[..4096]
                .iter()
                .chain(&copy[8192..9000])
                .all(|&byte| byte == 7)
        );
        assert!(copy[9000..].iter().all(|&byte| byte == 0));
        assert!(disk.list().unwrap().is_empty());
    });
}

#[test]
fn files_are_created_renamed_replaced_and_removed() {
    on_every_disk(|disk| {
        let open = |name, mode| disk.open(name, mode, Usage::Log);
        open("b", OpenMode::Create)
            .unwrap()
            .write_at(0, b"old")
            .unwrap();
        open("a", OpenMode::Create)
            .unwrap()
            .write_at(1, b"four")
            .unwrap();
        assert_eq!(disk.list().unwrap(), ["a", "b"]);
        disk.rename("a", "b").unwrap();
        let missing = open("a", OpenMode::Write).err().unwrap();
        assert_eq!(
            (missing.kind(), missing.path),
            (ErrorKind::NotFound, disk.path().join("a"))
        );

        let old = open("b", OpenMode::Read).unwrap();
        assert!(old.write_at(0, b"x").is_err());
        assert_eq!(open("b", OpenMode::Create).unwrap().size().unwrap(), 0);
        assert_eq!(old.size().unwrap(), 5);
        disk.remove("b").unwrap();
        disk.sync().unwrap();
        assert!(disk.list().unwrap().is_empty());
    });
}

#[test]
fn readers_share_the_lock_and_a_writer_holds_it_alone() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    let writer = open(path, false, false).unwrap();
    assert_eq!(open(path, false, false).err(), Some(ErrorKind::WouldBlock));
    assert_eq!(open(path, true, false).err(), Some(ErrorKind::WouldBlock));
    drop(writer);
    let readers = [
        open(path, true, false).unwrap(),
        open(path, true, false).unwrap(),
    ];
    assert_eq!(open(path, false, false).err(), Some(ErrorKind::WouldBlock));
    assert!(
        readers[0]
            .open("file", OpenMode::Create, Usage::Log)
            .is_err()
    );
    assert!(readers[1].list().unwrap().is_empty());
}

#[test]
fn a_directory_is_made_only_on_request_and_never_over_a_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("one/two");
    assert_eq!(open(&path, false, false).err(), Some(ErrorKind::NotFound));
    assert_eq!(open(&path, true, true).err(), Some(ErrorKind::NotFound));
    open(&path, false, true).unwrap();

    let file = path.join("file");
    std::fs::write(&file, "text").unwrap();
    assert_eq!(
        open(&file, false, true).err(),
        Some(ErrorKind::NotADirectory)
    );
    assert_eq!(std::fs::read(&file).unwrap(), b"text");
}

#[test]
fn a_file_that_is_removed_or_renamed_while_open_goes_on_working() {
    on_every_disk(|disk| {
        let file = disk.open("a", OpenMode::Create, Usage::Log).unwrap();
        disk.rename("a", "b").unwrap();
        file.write_at(0, b"first").unwrap();
        disk.remove("b").unwrap();
        assert!(disk.list().unwrap().is_empty());
        let second = disk.open("b", OpenMode::Create, Usage::Log).unwrap();
        second.write_at(0, b"other").unwrap();
        let mut bytes = [0; 5];
        file.read_at(0, &mut bytes).unwrap();
        assert_eq!(&bytes, b"first");
        assert!(disk.displaced().unwrap().is_empty());
    });
}

#[test]
fn a_locked_file_is_read_written_and_cut_as_any_other() {
    let directory = tempfile::tempdir().unwrap();
    let disk = open(directory.path(), false, false).unwrap();
    disk.lock_file("data", true).unwrap();
    let file = disk.open("data", OpenMode::Write, Usage::Pages).unwrap();
    file.write_at(0, &[7; 2 * BLOCK_SIZE]).unwrap();
    file.set_size(3).unwrap();
    assert_eq!(std::fs::read(file.path()).unwrap(), [7; 3]);
}

#[test]
fn a_directory_moves_over_an_empty_one_with_its_lock_and_never_over_a_full_one() {
    let root = tempfile::tempdir().unwrap();
    let [old, empty, full] = ["old", "empty", "full"].map(|name| root.path().join(name));
    std::fs::create_dir(&empty).unwrap();
    std::fs::create_dir_all(full.join("inner")).unwrap();
    let disk = open(&old, false, true).unwrap();
    disk.lock_file("data", true).unwrap();
    assert!(disk.move_to(&full).is_err() && full.join("inner").exists());
    disk.move_to(&empty).unwrap();
    assert_eq!(open(&empty, true, false).err(), Some(ErrorKind::WouldBlock));
    drop(disk);
    assert_eq!(open(&empty, true, false).unwrap().list().unwrap(), ["data"]);
    assert!(!old.exists());
}

#[test]
#[cfg_attr(target_os = "macos", ignore = "APFS refuses such names")]
fn a_path_need_not_be_unicode() {
    #[cfg(unix)]
    let name: OsString = std::os::unix::ffi::OsStringExt::from_vec(b"a\xff".to_vec());
    #[cfg(windows)]
    let name: OsString = std::os::windows::ffi::OsStringExt::from_wide(&[0x61, 0xd800]);
    assert!(name.to_str().is_none());
    is_usable_as_a_directory(Path::new(&name));
}

#[test]
fn a_path_may_be_long_and_in_any_script() {
    is_usable_as_a_directory(Path::new(&["данные 数据"; 40].join(MAIN_SEPARATOR_STR)));
}

fn is_usable_as_a_directory(name: &Path) {
    let root = tempfile::tempdir().unwrap();
    let path = root.path().join(name);
    let disk = open(&path, false, true).unwrap();
    let file = disk.open("a", OpenMode::Create, Usage::Log).unwrap();
    file.write_at(0, b"text").unwrap();
    disk.rename("a", "b").unwrap();
    disk.sync().unwrap();
    assert_eq!(std::fs::read(path.join("b")).unwrap(), b"text");
    assert_eq!(open(&path, true, false).err(), Some(ErrorKind::WouldBlock));
}

/// Writes next to a plain write, through a mapping if the file gives one, and says whether it did.
fn write_beside_a_plain_write(disk: &dyn Disk) -> bool {
    let file = disk.open("log", OpenMode::Create, Usage::Log).unwrap();
    file.allocate(200_000).unwrap();
    assert_eq!(file.size().unwrap(), 200_000);
    file.write_at(65_540, b"pl").unwrap();
    let mut mapping = file.map(65_536, 1000);
    match &mut mapping {
        Some(mapping) => mapping.write(6, b"ain"),
        None => file.write_at(65_542, b"ain").unwrap(),
    }
    let mut bytes = [1; 7];
    file.read_at(65_539, &mut bytes).unwrap();
    assert_eq!(&bytes, b"\0plain\0");
    mapping.is_some()
}

#[test]
fn an_allocated_file_has_its_size_and_takes_writes_in_place() {
    on_every_disk(|disk| {
        write_beside_a_plain_write(disk);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_mapping_and_plain_writes_see_one_file() {
    // The temporary directory may be on a file system that is never mapped. This is a tmpfs.
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    let disk = OsDisk::open(directory.path(), OsOptions::default()).unwrap();
    assert!(write_beside_a_plain_write(&disk), "the file was not mapped");
}

#[test]
#[cfg(target_os = "linux")]
fn direct_io_is_on_when_it_is_asked_for_and_the_file_system_has_it() {
    use rustix::fs::{AtFlags, CWD, StatxFlags, statx};

    for direct in [false, true] {
        let directory = tempfile::tempdir().unwrap();
        let options = OsOptions {
            direct,
            ..OsOptions::default()
        };
        let disk = OsDisk::open(directory.path(), options).unwrap();
        let file = disk.open("pages", OpenMode::Create, Usage::Pages).unwrap();
        let path = directory.path().join("pages");
        let status = statx(CWD, &path, AtFlags::empty(), StatxFlags::DIOALIGN);
        if status.is_ok_and(|status| status.stx_dio_offset_align > 0) {
            assert_eq!(disk.is_direct(), direct);
        }
        assert!(direct || !disk.is_direct());
        assert_eq!(
            file.write_at(0, b"less than a block").is_err(),
            disk.is_direct()
        );
    }
}
