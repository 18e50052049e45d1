//! What is taken from a column in part is what the whole column holds.

use super::*;

/// Text with matches of every length and distance, near and far.
fn repetitive() -> impl Strategy<Value = Vec<u8>> {
    let sequence = (
        bytes(20),
        1..400usize,
        prop_oneof![9 => 0..70usize, 1 => 0..600usize],
    );
    vec(sequence, 0..60).prop_map(|sequences| {
        let mut all = vec![0];
        for (literals, distance, length) in sequences {
            all.extend(literals);
            let distance = distance.min(all.len());
            (0..length).for_each(|_| all.push(all[all.len() - distance]));
        }
        all
    })
}

/// The image, and copies with one byte changed.
fn damaged(image: Vec<u8>, damage: &[(usize, u8)]) -> Vec<Vec<u8>> {
    let mut images = vec![image; 1 + damage.len()];
    for (image, &(place, byte)) in images.iter_mut().zip(damage) {
        let span = if place % 2 == 0 {
            image.len()
        } else {
            image.len().min(8)
        };
        if let Some(at) = (place / 2).checked_rem(span) {
            image[at] = byte;
        }
    }
    images
}

fn damage() -> impl Strategy<Value = Vec<(usize, u8)>> {
    vec((any::<usize>(), any::<u8>()), 8)
}

/// Holds the searches of any image to its whole decoding, if it has one.
fn search_strings(image: &[u8], count: usize, probes: &[Vec<u8>]) {
    let (mut whole, mut after) = (Strings::default(), Decoder::new(image));
    let is_valid = after.strings(count, u16::MAX.into(), &mut whole).is_ok();
    for index in 0..count {
        let (mut decoder, mut string) = (Decoder::new(image), b"stale".to_vec());
        let taken = decoder.string_at(count, index, &mut string);
        if is_valid {
            assert_eq!((taken, &string[..]), (Ok(()), whole.get(index)));
            assert_eq!(decoder.rest(), after.rest());
        }
    }
    let mut part = Strings::default();
    for range in (0..count).flat_map(|start| [start..count, start / 2..start]) {
        let mut decoder = Decoder::new(image);
        let take = |column: StringColumn| column.take(range.clone(), u16::MAX.into(), &mut part);
        let taken = decoder.with_strings(count, take);
        if is_valid {
            assert_eq!((taken, decoder.rest()), (Ok(()), after.rest()));
            assert!(part.iter().eq(range.map(|index| whole.get(index))));
        }
    }
    let ascends = is_valid && whole.iter().is_sorted_by(|a, b| a < b);
    for probe in probes {
        let mut decoder = Decoder::new(image);
        let found = decoder.with_strings(count, |mut column| column.search(probe));
        if ascends {
            assert_eq!(
                found,
                Ok(Vec::from_iter(whole.iter()).binary_search(&&probe[..]))
            );
            assert_eq!(decoder.rest(), after.rest());
        }
    }
}

proptest! {
    #[test]
    fn a_block_decodes_as_the_library_has_it(bytes in repetitive(), damage in damage(), cut: usize) {
        for block in damaged(lz4_flex::block::compress(&bytes), &damage) {
            let (mut expected, mut found) = (vec![0; bytes.len()], vec![0xdd; bytes.len()]);
            let length = lz4_flex::block::decompress_into(&block, &mut expected).ok();
            let whole = lz4::Cursor::new(&block).decode(&mut found, bytes.len()).map(drop);
            prop_assert_eq!(whole.is_ok(), length == Some(bytes.len()));
            let (mut start, wanted) = (vec![0xee; bytes.len()], cut % bytes.len());
            let part = lz4::Cursor::new(&block).decode(&mut start, wanted).map(drop);
            if whole.is_ok() {
                prop_assert_eq!(&found, &expected);
                prop_assert_eq!((part, &start[..wanted]), (Ok(()), &expected[..wanted]));
            }
        }
    }

    #[test]
    fn some_strings_are_taken_or_found(mut all in strings(40), is_set: bool, sorted: bool, damage in damage()) {
        if is_set {
            all.sort();
            all.dedup();
        }
        let near = |string: &Vec<u8>| {
            [string.clone(), [string, &[0][..]].concat(), string[..string.len() / 2].to_vec()]
        };
        let probes = Vec::from_iter(all.iter().flat_map(near));
        for compression in Compression::ALL {
            let (image, _) = encode(&[Column::Strings(all.clone(), sorted)], compression);
            for image in damaged(image, &damage) {
                search_strings(&image, all.len(), &probes);
            }
        }
    }

    #[test]
    fn one_integer_is_taken_and_others_are_summed(
        values in prop_oneof![integers(200), vec(0..2u64, 0..200), vec(7..8u64, 0..200)],
        index: usize,
        damage in damage(),
    ) {
        let sum = |values: &[u64]| values.iter().copied().fold(0, u64::wrapping_add);
        let (count, index) = (values.len(), index % (values.len() + 1));
        for compression in Compression::ALL {
            let (image, _) = encode(&[Column::Integers(values.clone())], compression);
            for image in damaged(image, &damage) {
                let (mut values, mut after) = (vec![0; count], Decoder::new(&image));
                let is_valid = after.integers(&mut values).is_ok();
                let mut decoder = Decoder::new(&image);
                let sums = decoder.integer_sums(count, index);
                if is_valid {
                    let expected = [&values[..index], &values[index..]].map(sum);
                    prop_assert_eq!((sums, decoder.rest()), (Ok(expected), after.rest()));
                }
                let mut decoder = Decoder::new(&image);
                let value = (index < count).then(|| decoder.integer_at(count, index));
                if let Some(value) = value.filter(|_| is_valid) {
                    prop_assert_eq!((value, decoder.rest()), (Ok(values[index]), after.rest()));
                }
            }
        }
    }
}
