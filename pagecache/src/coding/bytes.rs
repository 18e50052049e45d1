//! Byte columns: an LZ4 block where that saves real space, and otherwise the bytes as they are.

use super::encoder::{number_size, put_number};
use super::scratch::{self, room};
use super::{Coding, Compression, Decoder, Encoder, Malformed, saves_real_space};

/// LZ4 cannot save real space on fewer bytes.
const MIN_LENGTH: usize = 24;

/// Appends a column of the bytes that `fill` appends. They are gathered in place, so that those
/// which do not compress are copied only once.
pub fn write(encoder: &mut Encoder, fill: impl FnOnce(&mut Vec<u8>)) {
    let out = &mut *encoder.out;
    let start = out.len();
    // The size of the block, where zero means that there is none.
    out.push(0);
    fill(out);
    let length = out.len() - start - 1;
    if length == 0 {
        return out.truncate(start);
    }
    if encoder.compression == Compression::None || !may_repeat(&out[start + 1..]) {
        return;
    }
    let saved = scratch::with(&scratch::BLOCK, |block| {
        let block = room(block, lz4_flex::block::get_maximum_output_size(length));
        let size = lz4_flex::block::compress_into(&out[start + 1..], block).unwrap_or(length);
        if !saves_real_space(size + number_size(size as u64), length) {
            return 0;
        }
        out.truncate(start);
        put_number(out, size as u64);
        out.extend_from_slice(&block[..size]);
        length - size
    });
    encoder.credit(Coding::Lz4, saved);
}

/// Looks for the same four bytes at two of about 3√n scattered places. Those make 4.5n pairs, so
/// one is expected to match even if only an eighth of the bytes repeat, and only once.
fn may_repeat(bytes: &[u8]) -> bool {
    if bytes.len() < MIN_LENGTH {
        return false;
    }
    let stride = (bytes.len().isqrt() / 3).min(32);
    let mut seen = [0u16; 1024];
    let mut random = 0u32;
    for start in (0..bytes.len() - stride - 3).step_by(stride) {
        random = random.wrapping_mul(0x2c92_77b5).wrapping_add(0xac56_4b05);
        let at = start + (((random >> 16) as usize * stride) >> 16);
        let word = u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        let hash = word.wrapping_mul(0x9e37_79b1);
        let mark = (hash >> 6) as u16 | 1;
        if std::mem::replace(&mut seen[hash as usize >> 22], mark) == mark {
            return true;
        }
    }
    false
}

/// Reads a column of `out.len()` bytes.
pub fn read(input: &mut Decoder, out: &mut [u8]) -> Result<(), Malformed> {
    if out.is_empty() {
        return Ok(());
    }
    match input.length(usize::MAX)? {
        0 => out.copy_from_slice(input.raw(out.len())?),
        size => {
            let written = lz4_flex::block::decompress_into(input.raw(size)?, out);
            if written.ok() != Some(out.len()) {
                return Err(Malformed("an LZ4 block does not yield its column"));
            }
        }
    }
    Ok(())
}
