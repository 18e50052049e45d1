//! The part of an index that a comparison needs.

use crate::order::{self, Class};
use crate::row;
use gluesql_core::ast::{DataType, IndexOperator};
use gluesql_core::data::Value;
use gluesql_core::error::Result;
use gluesql_core::executor::evaluate_stateless;
use gluesql_core::plan::ExprPlan;
use nought::key;
use std::cmp::Ordering;
use std::net::IpAddr;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

/// A range of the elements that an index files rows under.
pub(crate) type Fields = (Bound<Vec<u8>>, Bound<Vec<u8>>);

pub(crate) const ALL: Fields = (Unbounded, Unbounded);

/// The least field of the class with this number.
fn class_start(number: u8) -> Vec<u8> {
    key::encode(&order::class_prefix(number))
}

/// The values other than NULL that are not of `class`.
pub(crate) fn outside(class: Class) -> [Fields; 2] {
    let (start, end) = (class_start(class as u8), class_start(class as u8 + 1));
    let null = class_start(Class::Null as u8);
    [
        (Unbounded, Excluded(start)),
        (Included(end), Excluded(null)),
    ]
}

/// The values that stand to `value` as `operator` says. NULL sorts last, and GlueSQL asks for
/// `IS NULL` as `= NULL` and for `IS NOT NULL` as `< NULL`. No other comparison holds for NULL.
pub(crate) fn compared_with(operator: &IndexOperator, value: Value) -> Result<Fields> {
    let (field, null) = (row::field_of(value)?, class_start(Class::Null as u8));
    Ok(match operator {
        IndexOperator::Eq => (Included(field.clone()), Included(field)),
        IndexOperator::Lt => (Unbounded, Excluded(field)),
        IndexOperator::LtEq if field == null => (Unbounded, Excluded(null)),
        IndexOperator::LtEq => (Unbounded, Included(field)),
        IndexOperator::Gt => (Excluded(field), Excluded(null)),
        IndexOperator::GtEq => (Included(field), Excluded(null)),
    })
}

/// A range with every value of `data_type` for which GlueSQL finds the comparison true, whichever
/// side the constant is on. `None` if its conversions make that hard to tell.
pub(crate) fn covering(
    operator: &IndexOperator,
    constant: &ExprPlan,
    data_type: &DataType,
) -> Result<Option<Fields>> {
    let Some(value) = equivalent(constant, data_type) else {
        return Ok(None);
    };
    // GlueSQL's `=` takes floats within an epsilon of each other for equal.
    let (least, greatest) = match (operator, value) {
        (IndexOperator::Eq, Value::F32(at)) => {
            (Value::F32(at - f32::EPSILON), Value::F32(at + f32::EPSILON))
        }
        (IndexOperator::Eq, Value::F64(at)) => {
            (Value::F64(at - f64::EPSILON), Value::F64(at + f64::EPSILON))
        }
        (_, value) => return compared_with(operator, value).map(Some),
    };
    let (least, greatest) = (row::field_of(least)?, row::field_of(greatest)?);
    Ok(Some((Included(least), Included(greatest))))
}

/// A value that sorts among those of `data_type` just where GlueSQL puts `constant`.
fn equivalent(constant: &ExprPlan, data_type: &DataType) -> Option<Value> {
    let constant = evaluate_stateless(None, constant).ok()?;
    if let Ok(value) = constant.clone().try_into_value(data_type, false) {
        let converted = ExprPlan::Value(value.clone());
        let ordering = evaluate_stateless(None, &converted)
            .ok()?
            .evaluate_cmp(&constant);
        return (ordering == Some(Ordering::Equal)).then_some(value);
    }
    let value = Value::try_from(constant).ok()?;
    let both =
        |is: fn(&DataType) -> bool| is(data_type) && value.get_type().as_ref().is_some_and(is);
    let is_exact = both(is_integer) || both(|it| Class::of(it) == Some(Class::DateTime));
    is_exact.then_some(value)
}

pub(crate) fn is_float(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Float32 | DataType::Float)
}

fn is_integer(data_type: &DataType) -> bool {
    Class::of(data_type) == Some(Class::Number) && !is_float(data_type)
}

/// Converts the value of a lookup that names its index to the type `wanted`: GlueSQL hands over
/// `'2024-05-01'` as text and `0.1` as a float, whatever the index holds. `None` if the two cannot be
/// compared.
pub(crate) fn coerce(value: Value, wanted: Option<DataType>) -> Option<Value> {
    let (Some(given), Some(wanted)) = (value.get_type(), wanted) else {
        return Some(value);
    };
    match (Class::of(&given)?, Class::of(&wanted)?) {
        (Class::Text, Class::DateTime | Class::Time | Class::Uuid | Class::Address) => {
            value.cast(&wanted).ok()
        }
        (Class::Number, Class::Address) => {
            let bits: u128 = String::from(value).parse().ok()?;
            Some(Value::Inet(match u32::try_from(bits) {
                Ok(bits) => IpAddr::V4(bits.into()),
                Err(_) => IpAddr::V6(bits.into()),
            }))
        }
        (Class::Number | Class::Decimal, _) if is_float(&wanted) => value.cast(&wanted).ok(),
        // Through the digits, because the float's binary value is not the decimal that was written.
        (Class::Number, Class::Decimal) => Value::Str(value.into()).cast(&wanted).ok(),
        (Class::Decimal, Class::Number) => {
            let digits = Value::Str(value.into());
            let whole = digits.cast(&DataType::Int128);
            whole.or_else(|_| digits.cast(&DataType::Float)).ok()
        }
        (given, wanted) => (given == wanted).then_some(value),
    }
}
