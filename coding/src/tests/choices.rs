//! Which coding each kind of data takes, and how small it becomes.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::{Column, decode, encode};
use crate::{Coding, Compression};

fn generate<T>(count: u64, mut item: impl FnMut(u64, &mut SmallRng) -> T) -> Vec<T> {
    let mut random = SmallRng::seed_from_u64(3);
    (0..count).map(|index| item(index, &mut random)).collect()
}

fn noise(length: usize, random: &mut SmallRng) -> Vec<u8> {
    (0..length).map(|_| random.random()).collect()
}

#[track_caller]
fn assert_auto(column: Column, expected: Coding, max_size: usize) {
    let columns = [column];
    let (image, coding) = encode(&columns, Compression::Auto);
    assert_eq!(coding, expected);
    assert!(image.len() <= max_size, "{} bytes", image.len());
    assert_eq!(decode(&image, &columns).unwrap(), columns);
}

#[test]
fn a_constant_step_costs_only_a_header() {
    for step in [0, 7, 3u64.wrapping_neg()] {
        let values = generate(2000, |index, _| index.wrapping_mul(step).wrapping_add(9000));
        assert_auto(Column::Integers(values), Coding::Invariable, 5);
    }
}

#[test]
fn evenly_spread_integers_take_a_fixed_width() {
    let values = generate(800, |_, random| (1 << 40) + random.random_range(0..1 << 21));
    assert_auto(Column::Integers(values), Coding::Invariable, 100 * 21 + 8);
    let values = generate(800, |_, random| random.random());
    assert_auto(Column::Integers(values), Coding::Raw, 800 * 8 + 2);
}

#[test]
fn an_outlier_does_not_ruin_a_column() {
    for place in [0, 20, 61, 400, 799] {
        let mut values = generate(800, |_, random| random.random_range(0..16));
        (values[place], values[300]) = (1 << 50, u64::MAX);
        assert_auto(Column::Integers(values), Coding::Invariable, 440);
    }
    for jump in [1 << 40, 1 << 63, 500u64.wrapping_neg()] {
        let run = generate(800, |index, _| (index * 3).wrapping_add(index / 400 * jump));
        assert_auto(Column::Integers(run), Coding::Invariable, 32);
    }
}

#[test]
fn integers_of_many_sizes_take_fibonacci_coding() {
    let mut values = generate(800, |_, random| {
        (1 << random.random::<u64>().leading_zeros()) - 1
    });
    values[300] = 1 << 60;
    assert_auto(Column::Integers(values), Coding::Fibonacci, 400);
}

#[test]
fn a_misleading_sample_never_makes_a_column_larger() {
    // Every sampled index is 3 more than a multiple of 7, or 20 more than a multiple of 41.
    let sampled = |index| index % 7 == 3 || index % 41 == 20;
    let values = generate(800, |index, random| match sampled(index) {
        true => 0,
        false => random.random_range(0..1 << 20),
    });
    assert_auto(Column::Integers(values), Coding::Invariable, 100 * 20 + 3);
}

#[test]
fn a_forced_coding_is_the_one_written() {
    let forced = [
        (Compression::Fibonacci, Coding::Fibonacci),
        (Compression::Invariable, Coding::Invariable),
        (Compression::None, Coding::Raw),
    ];
    let random = generate(300, |_, random| random.random());
    for values in [
        random,
        vec![5; 300],
        generate(300, |index, _| index * index),
    ] {
        let strings: Vec<_> = values
            .iter()
            .map(|value| value.to_be_bytes().to_vec())
            .collect();
        for (compression, expected) in forced {
            let (image, coding) = encode(&[Column::Integers(values.clone())], compression);
            assert_eq!((coding, image[0] & 0xf), (expected, expected.to_byte()));
            let (image, _) = encode(&[Column::Strings(strings.clone(), true)], compression);
            if compression == Compression::None {
                assert_eq!(image[3..], strings.concat());
            } else {
                assert!(matches!(image[..2], [0x12 | 0x13, 8]));
                assert_eq!(image[2] & 0xf, expected.to_byte());
            }
        }
    }
}

#[test]
fn short_strings_are_integers_in_either_byte_order() {
    for bytes_of in [u32::to_be_bytes, u32::to_le_bytes] {
        let rows = generate(800, |_, random| {
            bytes_of(random.random_range(0..1 << 20)).to_vec()
        });
        assert_auto(
            Column::Strings(rows, false),
            Coding::Invariable,
            100 * 20 + 8,
        );
    }
}

#[test]
fn short_strings_that_are_not_numbers_take_lz4() {
    let names = generate(800, |index, _| {
        [b"accepted", b"rejected"][index as usize % 2].to_vec()
    });
    assert_auto(Column::Strings(names, false), Coding::Lz4, 80);
}

#[test]
fn sorted_strings_lose_what_they_share() {
    let keys = generate(200, |index, random| {
        [vec![index as u8 / 50; 30], noise(3, random)].concat()
    });
    assert_auto(
        Column::Strings(keys.clone(), true),
        Coding::FrontCoding,
        200 * 4,
    );
    assert_auto(Column::Strings(keys, false), Coding::Lz4, 200 * 7);
}

#[test]
fn repeats_are_found_among_bytes_that_look_random() {
    let once = generate(27, |_, random| noise(150, random)).concat();
    assert_auto(Column::Bytes(once.repeat(2)), Coding::Lz4, 4200);
    assert_auto(Column::Bytes(once.repeat(20)), Coding::Lz4, 4600);
}

#[test]
fn random_strings_grow_only_by_a_header() {
    for (length, sorted) in [(8, false), (24, true), (150, false)] {
        let mut strings = generate(45, |_, random| noise(length, random));
        if sorted {
            strings.sort();
        }
        assert_auto(
            Column::Strings(strings, sorted),
            Coding::Raw,
            45 * length + 4,
        );
    }
}
