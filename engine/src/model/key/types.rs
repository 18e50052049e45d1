//! `Encode` and `Decode` for the standard types.

use std::any::type_name;

use super::element::{FALSE, NONE, SOME, TRUE, read_bytes, write_bytes};
use super::{Decode, DecodeError, Encode, Number};

fn decode_number<T>(input: &mut &[u8], convert: fn(Number) -> Option<T>) -> Result<T, DecodeError> {
    let number = Number::read(input).ok_or(DecodeError::new("expected a number"))?;
    convert(number).ok_or_else(|| {
        DecodeError::new(format!(
            "{} cannot hold the number exactly",
            type_name::<T>()
        ))
    })
}

macro_rules! numbers {
    ($($type:ty),+: $to_number:expr, $from_number:expr) => {$(
        impl Encode for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                let to_number: fn(Self) -> Number = $to_number;
                to_number(*self).write(out);
            }
        }

        impl Decode for $type {
            fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
                decode_number(input, $from_number)
            }
        }
    )+};
}

numbers!(u8, u16, u32, u64, u128, usize: |n| Number::integer(false, n as _), Number::to_integer);
numbers!(i8, i16, i32, i64, i128, isize:
    |n| Number::integer(n < 0, n.unsigned_abs() as _), Number::to_integer);
numbers!(f32: |n| Number::float(n.into()), Number::to_f32);
numbers!(f64: Number::float, Number::to_f64);

impl Encode for bool {
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(if *self { TRUE } else { FALSE });
    }
}

impl Decode for bool {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        match input.split_off_first() {
            Some(&FALSE) => Ok(false),
            Some(&TRUE) => Ok(true),
            _ => Err(DecodeError::new("expected a bool")),
        }
    }
}

macro_rules! byte_strings {
    ($($type:ty),+) => {$(
        impl Encode for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                write_bytes(self.as_ref(), out);
            }
        }
    )+};
}

byte_strings!([u8], Vec<u8>, str, String);

impl<const N: usize> Encode for [u8; N] {
    fn encode(&self, out: &mut Vec<u8>) {
        write_bytes(self, out);
    }
}

impl Decode for Vec<u8> {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let mut bytes = Vec::new();
        read_bytes(input, |part| bytes.extend_from_slice(part))
            .ok_or(DecodeError::new("expected a string or bytes"))?;
        Ok(bytes)
    }
}

impl Decode for String {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        String::from_utf8(Vec::decode(input)?)
            .map_err(|_| DecodeError::new("expected a string, found bytes that are not UTF-8"))
    }
}

impl<const N: usize> Decode for [u8; N] {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let bytes = Vec::decode(input)?;
        Self::try_from(bytes.as_slice())
            .map_err(|_| DecodeError::new(format!("expected {N} bytes, found {}", bytes.len())))
    }
}

impl<T: Encode + ?Sized> Encode for &T {
    fn encode(&self, out: &mut Vec<u8>) {
        T::encode(self, out);
    }
}

impl<T: Encode + ?Sized> Encode for &mut T {
    fn encode(&self, out: &mut Vec<u8>) {
        T::encode(self, out);
    }
}

impl<T: Encode> Encode for Option<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            None => out.push(NONE),
            Some(value) => {
                out.push(SOME);
                value.encode(out);
            }
        }
    }
}

impl<T: Decode> Decode for Option<T> {
    fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
        match input.split_off_first() {
            Some(&NONE) => Ok(None),
            Some(&SOME) => T::decode(input).map(Some),
            _ => Err(DecodeError::new("expected an Option")),
        }
    }
}

/// No elements: the prefix of every key, and the value of a row that is all key.
impl Encode for () {
    fn encode(&self, _: &mut Vec<u8>) {}
}

impl Decode for () {
    fn decode(_: &mut &[u8]) -> Result<Self, DecodeError> {
        Ok(())
    }
}

macro_rules! tuple {
    ($($type:ident $position:tt),+) => {
        impl<$($type: Encode),+> Encode for ($($type,)+) {
            fn encode(&self, out: &mut Vec<u8>) {
                $(self.$position.encode(out);)+
            }
        }

        impl<$($type: Decode),+> Decode for ($($type,)+) {
            fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
                Ok(($($type::decode(input)?,)+))
            }
        }
    };
}

tuple!(A 0);
tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2);
tuple!(A 0, B 1, C 2, D 3);
tuple!(A 0, B 1, C 2, D 3, E 4);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6);
tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7);
