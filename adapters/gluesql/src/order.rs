//! SQL values as bytes that sort as the values do: a class, and then a typed key.

use crate::error::storage_error;
use gluesql_core::ast::DataType;
use gluesql_core::chrono::{Datelike, NaiveTime, Timelike};
use gluesql_core::data::{Interval, Key};
use gluesql_core::error::Result;
use nought::key::{self, Encode};
use std::net::IpAddr;

/// Values that can be compared with each other. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Number = 0,
    Decimal = 1,
    Bool = 2,
    Text = 3,
    Bytes = 4,
    DateTime = 5,
    Time = 6,
    Interval = 7,
    Uuid = 8,
    Address = 9,
    /// GlueSQL sorts NULL after every value.
    Null = 10,
}

impl Class {
    /// `None` for the types that have no order.
    pub(crate) fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        Some(match data_type {
            Int8 | Int16 | Int32 | Int | Int128 | Float32 | Float => Self::Number,
            Uint8 | Uint16 | Uint32 | Uint64 | Uint128 => Self::Number,
            Decimal => Self::Decimal,
            Boolean => Self::Bool,
            Text => Self::Text,
            Bytea => Self::Bytes,
            Date | Timestamp => Self::DateTime,
            Time => Self::Time,
            Interval => Self::Interval,
            Uuid => Self::Uuid,
            Inet => Self::Address,
            Map | List | Point => return None,
        })
    }

    fn with(self, value: impl Encode) -> Vec<u8> {
        key::encode(&(self as u8, value))
    }
}

pub(crate) fn encode(key: &Key) -> Vec<u8> {
    match key {
        Key::I8(number) => Class::Number.with(number),
        Key::I16(number) => Class::Number.with(number),
        Key::I32(number) => Class::Number.with(number),
        Key::I64(number) => Class::Number.with(number),
        Key::I128(number) => Class::Number.with(number),
        Key::U8(number) => Class::Number.with(number),
        Key::U16(number) => Class::Number.with(number),
        Key::U32(number) => Class::Number.with(number),
        Key::U64(number) => Class::Number.with(number),
        Key::U128(number) => Class::Number.with(number),
        Key::F32(number) => Class::Number.with(number.0),
        Key::F64(number) => Class::Number.with(number.0),
        Key::Decimal(number) => Class::Decimal.with(split(number.mantissa(), number.scale())),
        Key::Bool(truth) => Class::Bool.with(truth),
        Key::Str(text) => Class::Text.with(text),
        Key::Bytea(bytes) => Class::Bytes.with(bytes),
        Key::Date(date) => {
            Class::DateTime.with((date.num_days_from_ce(), time_of_day(NaiveTime::MIN)))
        }
        Key::Timestamp(at) => Class::DateTime.with((at.num_days_from_ce(), time_of_day(at.time()))),
        Key::Time(time) => Class::Time.with(time_of_day(*time)),
        Key::Interval(Interval::Microsecond(count)) => Class::Interval.with((0, count)),
        Key::Interval(Interval::Month(count)) => Class::Interval.with((1, count)),
        Key::Uuid(uuid) => Class::Uuid.with(uuid),
        Key::Inet(IpAddr::V4(address)) => Class::Address.with((4, address.to_bits())),
        Key::Inet(IpAddr::V6(address)) => Class::Address.with((6, address.to_bits())),
        Key::None => class_prefix(Class::Null as u8),
    }
}

/// What every value of the class with this number starts with.
pub(crate) fn class_prefix(number: u8) -> Vec<u8> {
    key::encode(&number)
}

/// The number of a row in a table that has no primary key.
pub(crate) fn decode_row_number(bytes: &[u8]) -> Result<u64> {
    let decoded = key::decode::<(u8, u64)>(bytes).ok();
    let decoded = decoded.filter(|(class, _)| *class == Class::Number as u8);
    let (_, number) =
        decoded.ok_or_else(|| storage_error("the table's keys are not row numbers"))?;
    Ok(number)
}

fn time_of_day(time: NaiveTime) -> (u32, u32) {
    (time.num_seconds_from_midnight(), time.nanosecond())
}

/// A decimal's whole part and its fraction at the largest scale, both with its sign.
fn split(mantissa: i128, scale: u32) -> (i128, i128) {
    const MAX_SCALE: u32 = 28;
    let scale = scale.min(MAX_SCALE);
    let unit = 10_i128.pow(scale);
    let fraction = mantissa % unit * 10_i128.pow(MAX_SCALE - scale);
    (mantissa / unit, fraction)
}
