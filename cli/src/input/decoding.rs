//! Turns a stream in any encoding into UTF-8.

use super::{split_start, starting_with};
use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, UTF_8};
use std::fmt;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::str::FromStr;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Text(&'static encoding_rs::Encoding),
    /// Nothing is decoded or checked.
    Bytes,
}

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(label: &str) -> Result<Self, Self::Err> {
        if label == "bytes" {
            return Ok(Self::Bytes);
        }
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self::Text)
            .ok_or(
                "give a name such as utf-8, utf-16le, windows-1252, latin2, macintosh or shift_jis",
            )
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Text(encoding) => encoding.name(),
            Self::Bytes => "bytes",
        })
    }
}

/// The decoded stream and its encoding. A byte-order mark is dropped, and overrules `stated`.
pub fn decode(source: Box<dyn Read>, stated: Encoding) -> Result<(Box<dyn Read>, Encoding)> {
    let Encoding::Text(stated) = stated else {
        return Ok((source, stated));
    };
    let (mut start, rest) = split_start(source)?;
    match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => bail!("the file is UTF-32; save it as UTF-8"),
        [0x1f, 0x8b, ..] => {
            bail!("the file is compressed twice with gzip; pipe it in through zcat")
        }
        [0x28, 0xb5, 0x2f, 0xfd] => bail!("the file is compressed; pipe it in through zstdcat"),
        [0xfd, b'7', b'z', b'X'] => bail!("the file is compressed; pipe it in through xzcat"),
        [b'P', b'K', 3, 4] => bail!("the file is a workbook or a zip archive; save it as CSV"),
        _ => {}
    }
    let (encoding, mark_length) = encoding_rs::Encoding::for_bom(&start).unwrap_or((stated, 0));
    let source = starting_with(start.split_off(mark_length), rest);
    if encoding == UTF_8 {
        return Ok((source, Encoding::Text(encoding)));
    }
    let decoded = Decoded {
        source: BufReader::new(source),
        decoder: Some(encoding.new_decoder_without_bom_handling()),
        ready: Cursor::default(),
    };
    Ok((Box::new(decoded), Encoding::Text(encoding)))
}

/// Malformed input ends the stream with a byte that UTF-8 never has, so that the line it is on gets
/// the blame.
struct Decoded<R> {
    source: BufReader<R>,
    /// There is none once the stream has ended.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let input = self.source.fill_buf()?;
            let is_last = input.is_empty();
            let mut text = String::with_capacity(16 << 10);
            let (result, read) =
                decoder.decode_to_string_without_replacement(input, &mut text, is_last);
            self.source.consume(read);
            let mut bytes = text.into_bytes();
            match result {
                DecoderResult::Malformed(..) => {
                    bytes.push(0xff);
                    self.decoder = None;
                }
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                _ => {}
            }
            self.ready = Cursor::new(bytes);
        }
        self.ready.read(out)
    }
}
