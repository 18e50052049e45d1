//! Reads a fuzzer's bytes as choices. Beyond their end, every choice is zero.

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() % 2 == 1
    }

    /// A number below `limit`, from one byte.
    pub fn below(&mut self, limit: usize) -> usize {
        usize::from(self.byte()) % limit
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// A number from two bytes.
    pub fn number(&mut self) -> usize {
        u16::from_le_bytes([self.byte(), self.byte()]).into()
    }

    /// At most `length` bytes.
    pub fn bytes(&mut self, length: usize) -> &'a [u8] {
        let (front, rest) = self.0.split_at(length.min(self.0.len()));
        self.0 = rest;
        front
    }

    /// Bytes that [`length_prefixed`] has put behind their length.
    pub fn length_prefixed(&mut self) -> &'a [u8] {
        let length = self.number();
        self.bytes(length)
    }
}

/// The bytes for which [`Input::number`] gives `value`.
pub fn number(value: usize) -> [u8; 2] {
    u16::try_from(value).unwrap().to_le_bytes()
}

/// The bytes for which [`Input::length_prefixed`] gives `bytes`.
pub fn length_prefixed(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len()), bytes].concat()
}
