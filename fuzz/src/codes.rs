//! The column layer, typed keys and fields: any bytes are refused or read, and values come back.

use crate::input::{Input, length_prefixed, number};
use nought::key::{self, Decode, Encode};
use nought::{Field, testing};
use nought_coding::{Compression, Decoder, Encoder, Strings};

const MAX_COUNT: usize = 5000;
const MAX_STRING_BYTES: usize = 1 << 16;

/// An input starts with the position of one of these.
const PARTS: [fn(Input<'_>); 8] = [
    read_integers,
    read_bytes,
    read_strings,
    write_integers,
    write_bytes,
    write_strings,
    keys,
    fields,
];

pub fn run(bytes: &[u8]) {
    let mut input = Input(bytes);
    input.pick(&PARTS)(input);
}

fn image(compression: Compression, write: impl FnOnce(&mut Encoder<'_>)) -> Vec<u8> {
    let mut image = Vec::new();
    let mut encoder = Encoder::new(&mut image, compression);
    write(&mut encoder);
    encoder.finish();
    image
}

fn integers_come_back(values: &[u64], compression: Compression) {
    let image = image(compression, |encoder| encoder.integers(values));
    let (mut decoder, mut decoded) = (Decoder::new(&image), vec![u64::MAX; values.len()]);
    decoder.integers(&mut decoded).unwrap();
    decoder.finish().unwrap();
    assert_eq!(decoded, values);
}

fn bytes_come_back(bytes: &[u8], compression: Compression) {
    let image = image(compression, |encoder| encoder.bytes(bytes));
    let (mut decoder, mut decoded) = (Decoder::new(&image), vec![u8::MAX; bytes.len()]);
    decoder.bytes(&mut decoded).unwrap();
    decoder.finish().unwrap();
    assert_eq!(decoded, bytes);
}

fn strings_come_back(strings: &[&[u8]], compression: Compression) {
    let (total, mut decoded) = (strings.concat().len(), Strings::default());
    for sorted in [false, true] {
        let image = image(compression, |encoder| {
            encoder.strings(strings.iter().copied(), sorted);
        });
        let mut decoder = Decoder::new(&image);
        decoder.strings(strings.len(), total, &mut decoded).unwrap();
        decoder.finish().unwrap();
        assert!(decoded.iter().eq(strings.iter().copied()));
    }
}

fn compression_and_count(input: &mut Input<'_>) -> (Compression, usize) {
    (input.pick(&Compression::ALL), input.number() % MAX_COUNT)
}

fn read_integers(mut input: Input<'_>) {
    let (compression, count) = compression_and_count(&mut input);
    let mut values = vec![0; count];
    if Decoder::new(input.0).integers(&mut values).is_ok() {
        integers_come_back(&values, compression);
    }
}

fn read_bytes(mut input: Input<'_>) {
    let (compression, count) = compression_and_count(&mut input);
    let mut bytes = vec![0; count];
    if Decoder::new(input.0).bytes(&mut bytes).is_ok() {
        bytes_come_back(&bytes, compression);
    }
}

fn read_strings(mut input: Input<'_>) {
    let (compression, count) = compression_and_count(&mut input);
    let mut strings = Strings::default();
    let read = Decoder::new(input.0).strings(count, MAX_STRING_BYTES, &mut strings);
    if read.is_ok() {
        assert!(strings.len() == count && strings.bytes().len() <= MAX_STRING_BYTES);
        strings_come_back(&Vec::from_iter(strings.iter()), compression);
    }
}

fn write_integers(mut input: Input<'_>) {
    let compression = input.pick(&Compression::ALL);
    let (width, are_steps) = (1 + input.below(8), input.flag());
    let mut values: Vec<u64> = Vec::new();
    for bytes in input.0.chunks(width) {
        let value = bytes
            .iter()
            .fold(0, |value, &byte| value << 8 | u64::from(byte));
        let base = values.last().filter(|_| are_steps).unwrap_or(&0);
        values.push(base.wrapping_add(value));
    }
    integers_come_back(&values, compression);
}

fn write_bytes(mut input: Input<'_>) {
    let compression = input.pick(&Compression::ALL);
    bytes_come_back(input.0, compression);
}

fn write_strings(mut input: Input<'_>) {
    let compression = input.pick(&Compression::ALL);
    let strings = match input.below(16) {
        0 => Vec::from_iter(input.0.split(|&byte| byte == b'\n')),
        width => Vec::from_iter(input.0.chunks_exact(width)),
    };
    strings_come_back(&strings, compression);
}

/// A value has one encoding, and encodings sort as their values do.
fn keys_of<T: Decode + Encode + PartialOrd>(encodings: [&[u8]; 2]) {
    let values = encodings.map(|bytes| {
        let value = key::decode::<T>(bytes).ok();
        value.inspect(|value| assert_eq!(key::encode(value), bytes))
    });
    if let [Some(first), Some(second)] = values
        && let Some(order) = first.partial_cmp(&second)
    {
        assert_eq!(order, encodings[0].cmp(encodings[1]));
    }
}

fn keys(mut input: Input<'_>) {
    let encodings = [input.length_prefixed(), input.0];
    let types = [
        keys_of::<bool>,
        keys_of::<u8>,
        keys_of::<i16>,
        keys_of::<u64>,
        keys_of::<i64>,
        keys_of::<u128>,
        keys_of::<i128>,
        keys_of::<f32>,
        keys_of::<f64>,
        keys_of::<String>,
        keys_of::<Vec<u8>>,
        keys_of::<[u8; 4]>,
        keys_of::<(String, Option<i64>, f64)>,
    ];
    types.iter().for_each(|keys_of| keys_of(encodings));
}

fn fields(mut input: Input<'_>) {
    let (first, second) = (input.byte(), usize::from(input.byte()));
    let (pointer, value) = (String::from_utf8_lossy(input.length_prefixed()), input.0);
    let extract = |field| testing::extract_field(&field, value);
    let range = first.into()..second;
    assert_eq!(
        extract(Field::bytes(range.clone())).as_deref(),
        value.get(range)
    );
    let field = extract(Field::delimited(first, second));
    assert!(field.is_none_or(|field| !field.contains(&first)));
    let elements = (0..=second).map_while(|n| extract(Field::tuple(n)));
    assert!(value.starts_with(&Vec::from_iter(elements).concat()));
    let text = extract(Field::json(&pointer));
    let number = extract(Field::json_number(&pointer));
    assert!(text.is_none() || number.is_none());
    let scalar = extract(Field::json_scalar(&pointer));
    let element = number.clone().or(text.as_ref().map(key::encode));
    let is_boolean = |scalar: &Vec<u8>| key::decode::<bool>(scalar).is_ok();
    assert_eq!(scalar.clone().filter(|it| !is_boolean(it)), element);
    let parts = [
        Field::json_scalar(&pointer),
        Field::delimited(first, second),
    ];
    let both = scalar.zip(extract(Field::delimited(first, second)));
    assert_eq!(
        extract(Field::compound(parts)),
        both.map(|(scalar, piece)| [scalar, key::encode(&piece)].concat())
    );
    // An array has no more elements than commas, and one.
    let most = value.iter().filter(|byte| **byte == b',').count();
    if let Some(each) = extract(Field::json_each(&pointer)).filter(|_| most < 100) {
        let scalars =
            (0..=most).filter_map(|n| extract(Field::json_scalar(format!("{pointer}/{n}"))));
        assert_eq!(each, Vec::from_iter(scalars).concat());
    }
    if let Some(number) = number {
        assert_eq!(
            testing::extract_field(&Field::tuple(0), &number),
            Some(number)
        );
    }
}

fn column_seeds(compression: Compression) -> Vec<Vec<u8>> {
    let seed = |part: u8, count: usize, image: Vec<u8>| {
        [&[part, compression.to_byte()][..], &number(count), &image].concat()
    };
    let mut seeds = Vec::new();
    let shapes: [fn(u64) -> u64; 4] =
        [|n| n % 3, |n| 1000 + 7 * n, |n| !0 >> (n % 64), |n| n << 40];
    for shape in shapes {
        let values = Vec::from_iter((0..100).map(shape));
        seeds.push(seed(
            0,
            100,
            image(compression, |out| out.integers(&values)),
        ));
        let words = Vec::from_iter(values.iter().map(|value| value.to_be_bytes().to_vec()));
        let paths = Vec::from_iter(
            values
                .iter()
                .map(|value| format!("/usr/doc/{value}").into()),
        );
        for strings in [words, paths] {
            let (column, bytes) = (strings.iter().map(Vec::as_slice), strings.concat());
            seeds.push(seed(
                1,
                bytes.len(),
                image(compression, |out| out.bytes(&bytes)),
            ));
            seeds.push(seed(
                2,
                100,
                image(compression, |out| out.strings(column, true)),
            ));
            for part in 3..=5 {
                seeds.push(seed(part, 8, bytes[..100].to_vec()));
            }
        }
    }
    seeds
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Compression::ALL.map(column_seeds).concat();
    let keys = [
        key::encode(&true),
        key::encode(&-3),
        key::encode(&u64::MAX),
        key::encode(&i128::MIN),
        key::encode(&0.1),
        key::encode(&-1e300),
        key::encode("a\0\u{1}b"),
        key::encode(&("ada", Some(36), 1.5)),
    ];
    for key in &keys {
        seeds.push([&[6][..], &length_prefixed(key), key].concat());
        seeds.push([&[7, b',', 2][..], &length_prefixed(b""), key].concat());
    }
    let json = br#"{"a": [1, -2.5e3, {"b/c": "x\u00e9\ud83d\ude00\n"}, true, "y"], "d": null, "e": 12345678901234567890}"#;
    for pointer in ["/a", "/a/1", "/a/2/b~1c", "/e"] {
        seeds.push(
            [
                &[7, b',', 2][..],
                &length_prefixed(pointer.as_bytes()),
                json,
            ]
            .concat(),
        );
    }
    seeds
}
