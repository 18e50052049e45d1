//! The two integer codes, against the paper and against plain definitions of them.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::{Decoder, Malformed, bits, fibonacci, invariable};

fn stream(text: &str) -> Vec<u8> {
    let mut bytes = vec![0; text.len().div_ceil(8)];
    for (bit, digit) in text.bytes().enumerate() {
        bytes[bit / 8] |= (digit - b'0') << (bit % 8);
    }
    bytes
}

fn weights() -> Vec<u128> {
    let pairs = std::iter::successors(Some((1, 2)), |&(a, b)| Some((b, a + b)));
    pairs.map(|pair| pair.0).take(94).collect()
}

/// The code for `number`, one digit at a time.
fn greedy_code(mut number: u128) -> String {
    let mut code = String::from("1");
    for weight in weights().into_iter().rev() {
        if weight <= number {
            number -= weight;
            code.insert(0, '1');
        } else if code.len() > 1 {
            code.insert(0, '0');
        }
    }
    code
}

fn assert_code(value: u64, code: &str) {
    let (mut packed, mut unpacked) = (Vec::new(), [0]);
    fibonacci::pack(&[value], value, &mut packed);
    assert_eq!(packed, stream(code), "{value}");
    assert_eq!(
        fibonacci::unpack(&packed, 0, &mut unpacked),
        Ok(packed.len())
    );
    assert_eq!(unpacked, [value]);
    assert!(
        (code.len()..=code.len() + 2).contains(&fibonacci::length_bound(value)),
        "{value}"
    );
}

#[test]
fn fibonacci_codes_are_the_papers() {
    for (number, code) in [
        (1, "11"),
        (2, "011"),
        (3, "0011"),
        (4, "1011"),
        (20, "0101011"),
    ] {
        assert_code(number - 1, code);
    }
}

#[test]
fn the_papers_keys_are_a_first_key_and_coded_differences() {
    let image = [vec![0x11, 5, 0], stream("1101100000011")].concat();
    let mut keys = [0; 4];
    let mut decoder = Decoder::new(&image);
    decoder.integers(&mut keys).unwrap();
    decoder.finish().unwrap();
    assert_eq!(keys, [5, 5, 6, 26]);
    let mut packed = Vec::new();
    fibonacci::pack(&[0, 1, 20], 20, &mut packed);
    assert_eq!(packed, image[3..]);
}

#[test]
fn fibonacci_tables_agree_with_the_greedy_code() {
    let mut random = SmallRng::seed_from_u64(1);
    let weights = weights();
    let mut numbers: Vec<u128> = (1..6000).chain((0..=64).map(|bit| 1 << bit)).collect();
    for (index, high) in weights.iter().enumerate() {
        numbers.extend(weights[..index].iter().map(|low| high + low));
    }
    numbers.extend((0..20_000).map(|index| u128::from(random.random::<u64>() >> (index % 64))));
    for number in numbers.into_iter().flat_map(|number| [number, number + 1]) {
        if let Ok(value) = u64::try_from(number.wrapping_sub(1)) {
            assert_code(value, &greedy_code(number));
        }
    }
}

#[test]
fn the_largest_value_takes_93_bits_and_larger_codes_are_refused() {
    assert_eq!(greedy_code(1 << 64).len(), 93);
    assert_code(u64::MAX, &greedy_code(1 << 64));
    for number in [
        (1 << 64) + 1,
        weights()[92] - 1,
        weights()[92],
        weights()[93],
    ] {
        let result = fibonacci::unpack(&stream(&greedy_code(number)), 0, &mut [0]);
        assert_eq!(result, Err(Malformed("a Fibonacci code is over 64 bits")));
    }
}

#[test]
fn vector_and_portable_unpacking_agree_at_every_width() {
    let mut random = SmallRng::seed_from_u64(2);
    for width in 0..=64 {
        for count in (0..40).chain([255, 2000]) {
            let (mask, base) = (bits::mask(width), random.random::<u64>());
            let values: Vec<_> = (0..count).map(|_| random.random::<u64>() & mask).collect();
            let expected: Vec<_> = values
                .iter()
                .map(|value| value.wrapping_add(base))
                .collect();
            let mut packed = Vec::new();
            invariable::pack(&values, width, &mut packed);
            let size = packed.len();
            assert_eq!(size, (count * width as usize).div_ceil(8));
            for following in [0, 32] {
                packed.resize(size + following, 0xff);
                let (mut chosen, mut portable) = (vec![0; count], vec![0; count]);
                assert_eq!(
                    invariable::unpack(&packed, width, base, &mut chosen),
                    Ok(size)
                );
                invariable::unpack_portably(&packed, width, base, &mut portable);
                assert_eq!((&chosen, &portable), (&expected, &expected));
            }
        }
    }
}

#[test]
fn vectors_unpack_whole_groups_where_the_processor_has_them() {
    #[cfg(target_arch = "x86_64")]
    let has_instructions = is_x86_feature_detected!("avx2");
    #[cfg(not(target_arch = "x86_64"))]
    let has_instructions = cfg!(all(target_arch = "aarch64", target_endian = "little"));
    let has_vectors = has_instructions && !cfg!(feature = "portable");
    let done = crate::vector::unpack(&[0; 200], 11, 0, &mut [0; 67]);
    assert_eq!(done, if has_vectors { 64 } else { 0 });
}
