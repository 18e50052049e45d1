//! The space that keys take, and the bytes that inserts move.

use super::*;
use nought_coding::common_prefix;

const WORD_LIST: &str = "/usr/share/dict/american-english-insane";

/// The key bytes stored, over those of plain front coding. Neither side counts its lengths, which
/// would only bring the ratio nearer to one.
fn overhead(cosb: &Cosb, keys: &BTreeSet<Vec<u8>>) -> f64 {
    let (mut stored, mut plain, mut previous) = (0, 0, &[][..]);
    each_segment(cosb, |segment| {
        stored += segment.records().map(|record| record.stored).sum::<usize>();
    });
    for key in keys {
        plain += key.len() - common_prefix(previous, key);
        previous = key;
    }
    stored as f64 / plain as f64
}

fn assert_compact(name: &str, keys: &BTreeSet<Vec<u8>>) {
    let assert = |how: &str, cosb: &Cosb, keys: &BTreeSet<Vec<u8>>| {
        let overhead = overhead(cosb, keys);
        println!("{name}, {how}: {overhead:.3} times plain front coding");
        assert!(overhead <= 1.25);
        assert_eq!(cosb.check().unwrap(), keys.len() as u64);
    };
    let cosb = empty(4096);
    build(&cosb, keys, &[0; 8]);
    assert("built", &cosb, keys);
    let mut order = Vec::from_iter(keys);
    for how in ["ascending", "descending", "random"] {
        let cosb = empty(4096);
        match how {
            "descending" => order.reverse(),
            "random" => order.shuffle(&mut SmallRng::seed_from_u64(9)),
            _ => {}
        }
        order
            .iter()
            .for_each(|key| assert!(cosb.put(key, &[0; 8]).unwrap()));
        assert(how, &cosb, keys);
        if how == "random" {
            let (removed, kept) = order.split_at(order.len() / 2);
            removed
                .iter()
                .for_each(|key| assert!(cosb.remove(key).unwrap()));
            assert(
                "half removed",
                &cosb,
                &kept.iter().copied().cloned().collect(),
            );
        }
    }
}

#[test]
fn keys_take_little_more_than_plain_front_coding() {
    assert_compact("words", &words(30_000));
    assert_compact("paths", &paths(30_000));
    if is_long_run() {
        let list = std::fs::read_to_string(WORD_LIST).expect("wamerican-insane is installed");
        assert_compact("word list", &list.lines().map(Vec::from).collect());
    }
}

/// Sees that the mean of the bytes moved per insert keeps in step with the square of the array's height
/// while the keys grow tenfold. A cost of even √N would not.
fn assert_polylogarithmic(name: &str, most_per_height_squared: f64, key: impl Fn(u64) -> u64) {
    const KEYS_PER_SEGMENT: f64 = 200.0;
    let tenth = if is_long_run() { 100_000 } else { 15_000 };
    let (cosb, mut first) = (empty(16_384), None);
    for count in (1..=10).map(|step| step * tenth) {
        for number in count - tenth..count {
            assert!(cosb.put(&key(number).to_be_bytes(), &[0; 16]).unwrap());
        }
        let mean = cosb.work.moved_bytes.load(Relaxed) as f64 / count as f64;
        println!("{name}, {count} keys: {mean:.0} bytes moved per insert");
        let scaled = mean / (count as f64 / KEYS_PER_SEGMENT).log2().powi(2);
        assert!(scaled <= most_per_height_squared);
        assert!(scaled <= 1.2 * *first.get_or_insert(scaled));
    }
    assert_eq!(cosb.check().unwrap(), 10 * tenth);
}

#[test]
fn random_inserts_move_polylogarithmic_bytes() {
    assert_polylogarithmic("random", 10.0, |number| {
        SmallRng::seed_from_u64(number).random()
    });
}

#[test]
fn ascending_inserts_move_polylogarithmic_bytes() {
    assert_polylogarithmic("ascending", 2.0, |number| number);
}

#[test]
fn descending_inserts_move_polylogarithmic_bytes() {
    assert_polylogarithmic("descending", 3.0, |number| !number);
}

#[test]
fn inserts_at_one_point_inside_move_polylogarithmic_bytes() {
    let inward = |number: u64| {
        if number.is_multiple_of(2) {
            number
        } else {
            !number
        }
    };
    assert_polylogarithmic("inward", 40.0, inward);
}
