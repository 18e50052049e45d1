//! The bytes on disk: the documented example, and images that no encoder writes.

use super::{Column, decode, encode};
use crate::{Coding, Compression, Decoder, Malformed, Strings};

#[test]
fn the_documented_example_is_what_is_written() {
    let keys = ["carpenter", "carpenters", "carpentry"].map(Vec::from);
    let columns = [
        Column::Number(300),
        Column::Integers(vec![1000, 1010, 1021, 1034]),
        Column::Strings(keys.to_vec(), true),
    ];
    let expected = [
        &[0xac, 0x02][..],
        &[0x12, 0xe8, 0x07, 0x14, 0x02, 0x34],
        &[0x01],
        &[0x02, 0x00, 0x04, 0x90, 0x07],
        &[0x02, 0x01, 0x04, 0x08, 0x01],
        b"\0carpentersry",
    ]
    .concat();
    assert_eq!(encode(&columns, Compression::Invariable).0, expected);
    assert_eq!(decode(&expected, &columns).unwrap(), columns);
}

#[test]
fn exceptions_are_read_as_documented_and_must_be_in_order() {
    // From 100, steps of 1 at no width, and then 2 exceptions with indexes and values of 8 bits.
    let image = |[a, b]: [u8; 2]| [0x15, 100, 2, 0, 2, 8, a, b, 8, 18, 5];
    let expected = [Column::Integers(vec![100, 101, 111, 112, 110])];
    assert_eq!(decode(&image([1, 3]), &expected).unwrap(), expected);
    for indexes in [[1, 4], [3, 1], [1, 1]] {
        let refusal = Malformed("an exception is out of place");
        assert_eq!(decode(&image(indexes), &expected), Err(refusal));
        assert_eq!(Decoder::new(&image(indexes)).integer_at(5, 4), Err(refusal));
    }
}

#[test]
fn settings_and_codings_keep_their_bytes() {
    for byte in 0..=u8::MAX {
        let compression = Compression::from_byte(byte).map(Compression::to_byte);
        assert_eq!(compression, (byte < 4).then_some(byte));
        assert_eq!(
            Coding::from_byte(byte).map(Coding::to_byte),
            (byte < 5).then_some(byte)
        );
    }
    assert_eq!(Compression::from_byte(0), Some(Compression::Auto));
}

#[test]
fn impossible_numbers_and_integers_are_refused() {
    let too_large = [[0xff; 9].as_slice(), &[2]].concat();
    assert_eq!(
        Decoder::new(&too_large).varint(),
        Err(Malformed("a number is over 64 bits"))
    );
    assert_eq!(
        Decoder::new(&[9]).length(8),
        Err(Malformed("a length is over its limit"))
    );
    for (header, reason) in [
        ([0x02, 0, 65], "a width is over 64 bits"),
        ([0x03, 0, 0], "an integer column has an unknown coding"),
        ([0x10, 0, 0], "an integer column has an unknown coding"),
        ([0x31, 0, 0], "an integer column has an unknown coding"),
        ([0x01, 0, 0], "a Fibonacci code is over 64 bits"),
    ] {
        let image = [&header[..], &[0; 40]].concat();
        assert_eq!(
            Decoder::new(&image).integers(&mut [0; 2]),
            Err(Malformed(reason))
        );
    }
}

#[test]
fn impossible_strings_are_refused_and_leave_nothing() {
    const OVER: &str = "a string column is over its limit";
    const SHARES: &str = "a string shares more bytes than there are";
    let cases: [(usize, &[u8], &str); 10] = [
        (usize::MAX, &[0x10, 0], OVER),
        (2, &[0x00, 0x02, 51, 0], OVER),
        (2, &[0x10, 51], "a length is over its limit"),
        (2, &[0x04], "a string column has an unknown layout"),
        (
            2,
            &[0x02],
            "strings taken as integers have no fitting width",
        ),
        (
            2,
            &[0x12, 9],
            "strings taken as integers have no fitting width",
        ),
        (
            2,
            &[0x12, 1, 0x02, 0x80, 0x02, 0],
            "an integer is wider than its string",
        ),
        (2, &[0x11, 3, 0x00, 8, 1, 1], SHARES),
        (2, &[0x11, 3, 0x00, 8, 0, 4], SHARES),
        (
            2,
            &[0x10, 3, 2, 0x10, b'a'],
            "an LZ4 block does not yield its column",
        ),
    ];
    let mut strings = Strings::default();
    for (count, image, reason) in cases {
        Decoder::new(b"\x10\x01\0ab")
            .strings(2, 2, &mut strings)
            .unwrap();
        assert!(strings.iter().eq([b"a", b"b"]));
        assert_eq!(
            Decoder::new(image).strings(count, 100, &mut strings),
            Err(Malformed(reason))
        );
        assert!(strings.is_empty() && strings.bytes().is_empty());
    }
}

#[test]
fn an_lz4_block_stays_inside_its_input_and_its_column() {
    let read = |block: &[u8]| {
        let (image, mut column) = ([&[block.len() as u8], block].concat(), [0; 6]);
        Decoder::new(&image).bytes(&mut column).map(|()| column)
    };
    // One literal, four bytes from one byte back, and a last literal.
    assert_eq!(read(b"\x10a\x01\x00\x10b"), Ok(*b"aaaaab"));
    let blocks: [&[u8]; 6] = [
        b"\x10a\x00\x00\x10b", // a match at no distance, which would show stale bytes
        b"\x10a\x02\x00\x10b", // a match from before the column
        b"\x12a\x01\x00\x10b", // a match past its end
        b"\x70abcdefg",        // literals past its end
        b"\x60abc",            // literals past the end of the block
        b"\x10a\x01",          // half a distance
    ];
    let refusal = Err(Malformed("an LZ4 block does not yield its column"));
    for block in blocks {
        assert_eq!(read(block), refusal, "{block:?}");
    }
}
