//! Round trips and bad images, over every kind of column.

mod choices;
mod codes;
mod format;
mod searches;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

const MAX_TOTAL: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
enum Column {
    Number(u64),
    Raw(Vec<u8>),
    Integers(Vec<u64>),
    Bytes(Vec<u8>),
    Strings(Vec<Vec<u8>>, bool),
}

fn encode(columns: &[Column], compression: Compression) -> (Vec<u8>, Coding) {
    let mut image = vec![0xff; 3];
    let mut encoder = Encoder::new(&mut image, compression);
    for column in columns {
        match column {
            Column::Number(number) => encoder.varint(*number),
            Column::Raw(bytes) => encoder.raw(bytes),
            Column::Integers(values) => encoder.integers(values),
            Column::Bytes(bytes) => encoder.bytes(bytes),
            Column::Strings(all, sorted) => encoder.strings(all.iter().map(Vec::as_slice), *sorted),
        }
    }
    let coding = encoder.finish();
    assert_eq!(image[..3], [0xff; 3], "the encoder only appends");
    (image.split_off(3), coding)
}

/// Reads columns of the same kinds and counts as `shapes`.
fn decode(image: &[u8], shapes: &[Column]) -> Result<Vec<Column>, Malformed> {
    let mut decoder = Decoder::new(image);
    let mut strings = Strings::default();
    let mut columns = Vec::new();
    for shape in shapes {
        columns.push(match shape {
            Column::Number(_) => Column::Number(decoder.varint()?),
            Column::Raw(bytes) => Column::Raw(decoder.raw(bytes.len())?.to_vec()),
            Column::Integers(values) => {
                let mut out = vec![0xdead; values.len()];
                decoder.integers(&mut out)?;
                Column::Integers(out)
            }
            Column::Bytes(bytes) => {
                let mut out = vec![0xdd; bytes.len()];
                decoder.bytes(&mut out)?;
                Column::Bytes(out)
            }
            Column::Strings(all, sorted) => {
                decoder.strings(all.len(), MAX_TOTAL, &mut strings)?;
                let all: Vec<_> = strings.iter().map(<[u8]>::to_vec).collect();
                assert!(strings.bytes() == all.concat() && strings.bytes().len() <= MAX_TOTAL);
                Column::Strings(all, *sorted)
            }
        });
    }
    decoder.finish()?;
    Ok(columns)
}

fn integer() -> impl Strategy<Value = u64> {
    let any_width = (any::<u64>(), 0..=64u32).prop_map(|(bits, width)| bits & bits::mask(width));
    prop_oneof![1 => Just(0), 1 => Just(u64::MAX), 6 => any_width]
}

/// Values or running sums of one width from a base, with a few outliers.
fn integers(max_count: usize) -> impl Strategy<Value = Vec<u64>> {
    let outliers = vec((any::<usize>(), integer()), 0..3);
    let parts = (
        vec(integer(), 0..max_count),
        0..=64u32,
        integer(),
        any::<bool>(),
        outliers,
    );
    parts.prop_map(|(mut values, width, mut base, summed, outliers)| {
        for value in &mut values {
            *value = base.wrapping_add(*value & bits::mask(width));
            base = if summed { *value } else { base };
        }
        for (index, outlier) in outliers {
            if let Some(index) = index.checked_rem(values.len()) {
                values[index] = outlier;
            }
        }
        values
    })
}

fn bytes(max_length: usize) -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![vec(any::<u8>(), 0..max_length), vec(0..2u8, 0..max_length)]
}

fn strings(max_count: usize) -> impl Strategy<Value = Vec<Vec<u8>>> {
    let numbers = (integers(max_count), 0..=8usize, any::<bool>());
    let numbers = numbers.prop_map(|(values, width, big_endian)| {
        let string = |value: &u64| match big_endian {
            true => value.to_be_bytes()[8 - width..].to_vec(),
            false => value.to_le_bytes()[..width].to_vec(),
        };
        values.iter().map(string).collect()
    });
    let uniform = (0..40usize).prop_flat_map(move |length| vec(vec(0..3u8, length), 0..max_count));
    let middles = prop_oneof![numbers, uniform, vec(bytes(40), 0..max_count)];
    let affix = || prop_oneof![2 => Just(Vec::new()), 1 => bytes(40)];
    (affix(), middles, affix(), any::<bool>()).prop_map(|(start, mut all, end, sort)| {
        for string in &mut all {
            *string = [&start[..], string, &end].concat();
        }
        if sort {
            all.sort();
        }
        all
    })
}

fn columns(max_count: usize) -> impl Strategy<Value = Vec<Column>> {
    let strings = (strings(max_count), any::<bool>());
    let column = prop_oneof![
        1 => integer().prop_map(Column::Number),
        1 => bytes(20).prop_map(Column::Raw),
        4 => integers(max_count).prop_map(Column::Integers),
        1 => bytes(4 * max_count).prop_map(Column::Bytes),
        4 => strings.prop_map(|(all, sorted)| Column::Strings(all, sorted)),
    ];
    vec(column, 1..4)
}

proptest! {
    #[test]
    fn columns_round_trip(columns in prop_oneof![4 => columns(4), 8 => columns(100), 1 => columns(2500)]) {
        for compression in Compression::ALL {
            let (image, _) = encode(&columns, compression);
            prop_assert_eq!(decode(&image, &columns), Ok(columns.clone()));
        }
    }

    #[test]
    fn every_truncation_and_extension_is_refused(columns in columns(30)) {
        for compression in Compression::ALL {
            let (mut image, _) = encode(&columns, compression);
            for length in 0..image.len() {
                prop_assert!(decode(&image[..length], &columns).is_err());
            }
            image.push(0);
            prop_assert!(decode(&image, &columns).is_err());
        }
    }

    #[test]
    fn a_damaged_image_is_refused_or_gives_usable_columns(
        columns in columns(80),
        damage in vec((any::<usize>(), any::<u8>()), 60),
        noise in vec(prop_oneof![any::<u8>(), 0..4u8, 16..20u8], 0..200),
    ) {
        let mut images = vec![noise];
        for compression in Compression::ALL {
            let (image, _) = encode(&columns, compression);
            for &(place, byte) in damage.iter().take(image.len()) {
                // Half of the damage goes to the first header.
                let span = if place % 2 == 0 { image.len() } else { image.len().min(8) };
                let mut damaged = image.clone();
                damaged[place / 2 % span] = byte;
                images.push(damaged);
            }
        }
        for decoded in images.iter().filter_map(|image| decode(image, &columns).ok()) {
            let (image, _) = encode(&decoded, Compression::Auto);
            prop_assert_eq!(decode(&image, &columns), Ok(decoded));
        }
    }
}
