//! Turns a typed query into the bytes that an index of a field has.

use super::{Field, Rule};
use crate::model::key::{self, ElementKind};

impl Field {
    /// The kinds of element that can equal a field which is no compound, and what to call them.
    fn matches(&self) -> (&'static [ElementKind], &'static str) {
        use ElementKind::{Bool, Bytes, Number, Option};
        match self.0 {
            Rule::Tuple(_) => (&[Option, Bool, Bytes, Number], "one element of a tuple"),
            Rule::JsonNumber(_) => (&[Number], "a number"),
            Rule::JsonScalar(_) | Rule::JsonEach(_) => {
                (&[Bool, Bytes, Number], "a string, a number or a boolean")
            }
            _ => (&[Bytes], "a string or bytes"),
        }
    }

    /// The field, or the first parts of a compound, for which the typed key `query` asks. If no row
    /// could have that, it says what the field is instead.
    pub(crate) fn bytes_for(&self, query: Vec<u8>) -> Result<Vec<u8>, String> {
        let (parts, elements) = (self.parts(), Vec::from_iter(key::elements(&query)));
        let suits = |(part, element): (&Field, &&[u8])| {
            part.matches().0.contains(&ElementKind::of(element))
        };
        let is_possible = (1..=parts.len()).contains(&elements.len())
            && elements.iter().map(|element| element.len()).sum::<usize>() == query.len()
            && parts.iter().zip(&elements).all(suits);
        match is_possible {
            true if self.is_typed() => Ok(query),
            true => key::decode(&query).map_err(|error| error.to_string()),
            false => {
                let names = Vec::from_iter(parts.iter().map(|part| part.matches().1));
                Err(names.join(", and then "))
            }
        }
    }
}
