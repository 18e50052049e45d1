//! Each kind of read and write goes the way that the mode says.

use nought::{IoMode, IoRequests, IoStats, Kind};
use nought_tests::{Fixture, small};
use rand::{Rng, SeedableRng, rngs::SmallRng};

const ROWS: u32 = 4000;

fn value(number: u32) -> Vec<u8> {
    let mut value = vec![0; 2000];
    SmallRng::seed_from_u64(number.into()).fill(&mut value[..]);
    value
}

/// Writes a table of twice the cache's size, and reads it in single rows and in batches.
fn exercise(mode: IoMode, direct: bool) -> IoStats {
    let db = Fixture::with(small().io(mode).direct_io(direct));
    let table = db.table_of("t", Kind::BTree);
    let scattered = || (0..ROWS).map(|number| number * 1237 % ROWS);
    for number in scattered() {
        table.insert(number.to_be_bytes(), value(number)).unwrap();
    }
    db.checkpoint().unwrap();
    for number in scattered().take(500) {
        assert!(table.get(number.to_be_bytes()).unwrap().unwrap() == value(number));
    }
    assert_eq!(table.iter().map(Result::unwrap).count(), ROWS as usize);
    assert!(db.check().unwrap().is_ok());
    db.stats().io
}

/// Whether any request went through io_uring, and whether any was positional.
fn ways(requests: IoRequests) -> (bool, bool) {
    (requests.uring > 0, requests.posix > 0)
}

fn all_ways(io: &IoStats) -> [(bool, bool); 4] {
    [io.misses, io.read_ahead, io.write_back, io.checkpoints].map(ways)
}

const URING: (bool, bool) = (true, false);
const POSIX: (bool, bool) = (false, true);

#[test]
fn posix_never_takes_a_ring() {
    for direct in [false, true] {
        assert_eq!(all_ways(&exercise(IoMode::Posix, direct)), [POSIX; 4]);
    }
}

#[test]
fn uring_takes_a_ring_on_every_path_or_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    match small().io(IoMode::Uring).open(directory.path()) {
        Ok(_) => {
            for direct in [false, true] {
                assert_eq!(all_ways(&exercise(IoMode::Uring, direct)), [URING; 4]);
            }
        }
        Err(error) => assert!(error.to_string().contains("io_uring"), "{error}"),
    }
}

#[test]
fn auto_takes_a_ring_only_where_requests_overlap() {
    for direct in [false, true] {
        let io = exercise(IoMode::Auto, direct);
        let has_rings = io.mode == IoMode::Uring;
        assert_eq!(ways(io.misses), POSIX);
        assert_eq!(io.read_ahead.uring > io.read_ahead.posix, has_rings);
        let writes = io.write_back.uring + io.checkpoints.uring;
        assert_eq!(writes > 0, has_rings && io.direct);
    }
}
