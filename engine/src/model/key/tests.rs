use std::cmp::Ordering;
use std::fmt::Debug;

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Decode, DecodeError, Encode, decode, encode, take_element};

#[track_caller]
fn pinned<T: Encode + Decode + PartialEq + Debug>(value: T, hex: &str) {
    let bytes = encode(&value);
    let found: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(found, hex.replace(' ', ""));
    assert_eq!(decode(&bytes), Ok(value));
}

#[test]
fn integers_have_pinned_bytes() {
    pinned(0, "80");
    pinned(1, "82");
    pinned(-1, "7d");
    pinned(47, "de");
    pinned(48, "e0 60");
    pinned(128, "e1 0100");
    pinned(-1000, "1e f82f");
    pinned((1u64 << 55) - 1, "e6 fffffffffffffe");
    pinned(1u64 << 55, "e7 0080000000000000");
    pinned(u64::MAX, "e7 ffffffffffffffff");
    pinned(i64::MIN, "18 7fffffffffffffff");
    pinned(1u128 << 64, "e8 01 0000000000000000");
    pinned(u128::MAX, "ef ffffffffffffffff ffffffffffffffff");
    pinned(i128::MIN, "10 7fffffffffffffff ffffffffffffffff");
}

#[test]
fn floats_have_pinned_bytes() {
    pinned(-0.0, "80");
    pinned(1.0, "82");
    pinned(0.5, "81 3fe0000000000000");
    pinned(1.5f32, "83 80");
    pinned(-1.5, "7c 7f");
    pinned(1.0 + f64::EPSILON, "83 01010101010101 20");
    pinned(100.25, "e0 c9 40");
    pinned(u128::MAX as f64, "f0 47f0000000000000");
    pinned(f64::INFINITY, "f0 7ff0000000000000");
    pinned(f32::NEG_INFINITY, "0f 800fffffffffffff");
}

#[test]
fn other_types_have_pinned_bytes() {
    pinned((false, true), "03 04");
    pinned((None::<u8>, Some(None::<u8>), Some(1)), "01 0201 0282");
    pinned(String::new(), "05 00");
    pinned(vec![0u8, 1, 2, 255], "05 0101 0102 02 ff 00");
    pinned(*b"ab", "05 6162 00");
    pinned(("ada".to_owned(), 36), "05 616461 00 c8");
    pinned((0, 1, 2, 3, 4, 5, 6, 7), "80 82 84 86 88 8a 8c 8e");
}

#[test]
fn every_nan_is_one_value_after_infinity() {
    let nan = encode(&f32::NAN);
    assert_eq!(nan, [0xF0, 0x7F, 0xF8, 0, 0, 0, 0, 0, 0]);
    assert_eq!(nan, encode(&f64::from_bits(u64::MAX)));
    assert!(nan > encode(&f64::INFINITY));
    assert!(decode::<f32>(&nan).unwrap().is_nan());
}

#[test]
fn a_value_that_does_not_fit_is_refused() {
    assert!(decode::<u8>(&encode(&256)).is_err());
    assert!(decode::<u128>(&encode(&-1)).is_err());
    assert!(decode::<i128>(&encode(&-2e38)).is_err());
    assert!(decode::<i64>(&encode(&1.5)).is_err());
    assert!(decode::<f64>(&encode(&((1u64 << 53) + 1))).is_err());
    assert!(decode::<f64>(&encode(&u128::MAX)).is_err());
    assert!(decode::<f32>(&encode(&0.1)).is_err());
    assert!(decode::<f32>(&encode(&1e300)).is_err());
    assert!(decode::<String>(&encode(b"\xff")).is_err());
    assert!(decode::<[u8; 16]>(&encode(&[7u8; 15])).is_err());
    assert!(decode::<(u8,)>(&encode(&(1, 2))).is_err());
    assert!(decode::<(u8, u8)>(&encode(&1)).is_err());
}

#[test]
fn a_second_spelling_is_refused() {
    let spellings: [&[u8]; 8] = [
        b"\x7f",                       // -0
        b"\xe0\x02",                   // 1 with a length
        b"\xe1\x00\x60",               // 48 with a leading zero
        b"\x83\x00",                   // 1 with a zero fraction
        b"\x83\x81\x00",               // 1.5 with a trailing zero
        b"\x81\x3f\xf8\0\0\0\0\0\0",   // 1.5 as its bits
        b"\xf0\x7f\xf8\0\0\0\0\0\x01", // another NaN
        b"\x05\x01\x03\x00",           // a needless escape
    ];
    for mut bytes in spellings {
        assert_eq!(take_element(&mut bytes), None);
    }
}

/// Integers of every length, with those next to a power of two favoured.
fn integer() -> impl Strategy<Value = i128> {
    prop_oneof![
        (any::<i128>(), 0..128).prop_map(|(n, shift)| n >> shift),
        (-1..=1i128, 0..127, -2..=2i128).prop_map(|(sign, shift, step)| (sign << shift) + step),
    ]
}

fn float() -> impl Strategy<Value = f64> {
    prop_oneof![
        any::<f64>(),
        (integer(), 0..60).prop_map(|(n, shift)| n as f64 / (1u64 << shift) as f64),
    ]
}

fn awkward_bytes() -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![0..3u8, Just(255)], 0..4)
}

/// Asserts that `bytes`, if it decodes at all, is the one encoding of its value.
fn canonical<T: Encode + Decode>(bytes: &[u8]) {
    let mut rest = bytes;
    let decoded: Result<T, DecodeError> = T::decode(&mut rest);
    if let Ok(value) = decoded {
        let encoded = encode(&value);
        assert_eq!([&encoded, rest].concat(), bytes);
        assert_eq!(take_element(&mut &*bytes), Some(&*encoded));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(10_000))]

    #[test]
    fn integers_keep_value_and_order(a in integer(), b in integer()) {
        prop_assert_eq!(decode(&encode(&a)), Ok(a));
        prop_assert_eq!(decode(&encode(&a)).ok(), i32::try_from(a).ok());
        prop_assert_eq!(decode(&encode(&a)).ok(), u64::try_from(a).ok());
        prop_assert_eq!(encode(&a).cmp(&encode(&b)), a.cmp(&b));
        prop_assert!(encode(&(a as u64)).len() <= 9 && encode(&(a as i64)).len() <= 9);
    }

    #[test]
    fn floats_keep_value_and_order(a in float(), b in float()) {
        prop_assert_eq!(decode(&encode(&a)), Ok(a));
        prop_assert_eq!(decode(&encode(&(a as f32))), Ok(a as f32));
        for b in [b, a.next_up(), a.next_down()] {
            prop_assert_eq!(Some(encode(&a).cmp(&encode(&b))), a.partial_cmp(&b));
        }
    }

    #[test]
    fn floats_fall_between_the_right_integers(x in float()) {
        let x = x.clamp(-1e38, 1e38);
        let floor = x.floor() as i128;
        let expected = if x == x.floor() { Ordering::Equal } else { Ordering::Less };
        prop_assert!(encode(&(floor - 1)) < encode(&x));
        prop_assert_eq!(encode(&floor).cmp(&encode(&x)), expected);
        prop_assert!(encode(&x) < encode(&(floor + 1)));
    }

    #[test]
    fn tuples_keep_value_order_and_prefixes(
        rows in vec((awkward_bytes(), any::<Option<bool>>(), -2..2i8, awkward_bytes()), 2),
    ) {
        let (a, b) = (&rows[0], &rows[1]);
        prop_assert_eq!(&decode(&encode(a)), &Ok(a.clone()));
        prop_assert_eq!(encode(a).cmp(&encode(b)), a.cmp(b));
        prop_assert_eq!(encode(a).starts_with(&encode(&(&b.0,))), a.0 == b.0);
        prop_assert_eq!(encode(a).starts_with(&encode(&(&b.0, b.1))), a.0 == b.0 && a.1 == b.1);
    }

    #[test]
    fn any_bytes_are_refused_or_canonical(bytes in vec(prop_oneof![0..6u8, any::<u8>()], 0..20)) {
        canonical::<i128>(&bytes);
        canonical::<f64>(&bytes);
        canonical::<Option<bool>>(&bytes);
        canonical::<Vec<u8>>(&bytes);
    }
}
