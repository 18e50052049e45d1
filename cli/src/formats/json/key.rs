//! The key of a row that is a JSON object.

use super::values::{Members, steps_of, text_of};
use crate::keys::{KeyForm, Part};
use anyhow::{Context, Result, bail};
use serde_json::value::RawValue;

/// What `--key` names.
pub struct KeyFields(Vec<KeyField>);

struct KeyField {
    /// As the user wrote it.
    name: String,
    /// There is at least one.
    steps: Vec<String>,
}

fn child<'a>(json: &'a RawValue, step: &str) -> Option<&'a RawValue> {
    if let Ok(members) = serde_json::from_str::<Members<'_>>(json.get()) {
        return members.get(step).copied();
    }
    let elements: Vec<&RawValue> = serde_json::from_str(json.get()).ok()?;
    elements.get(step.parse::<usize>().ok()?).copied()
}

/// A value as a part of a key, if it can be one.
pub fn part_of(json: &RawValue, form: KeyForm) -> Result<Option<Part>> {
    Ok(match json.get().as_bytes()[0] {
        b'-' | b'0'..=b'9' => Some(Part::Number(json.get().to_owned())),
        first @ (b't' | b'f') if form == KeyForm::Typed => Some(Part::Bool(first == b't')),
        _ => text_of(json)?.map(Part::Text),
    })
}

impl KeyField {
    fn new(name: &str, first: &Members<'_>) -> Result<Self> {
        let steps = match name.starts_with('/') && !first.contains_key(name) {
            true => steps_of(name)?,
            false => vec![name.to_owned()],
        };
        let name = name.to_owned();
        Ok(Self { name, steps })
    }

    fn read(&self, members: &Members<'_>, form: KeyForm) -> Result<Part> {
        let (name, top) = (&self.name, members.get(&self.steps[0]).copied());
        let descend = |top| (self.steps[1..].iter()).try_fold(top, |json, step| child(json, step));
        let Some(json) = top.and_then(descend) else {
            let names = Vec::from_iter(members.keys().take(20));
            bail!(
                "the object has no member {name:?}; it has {names:?}; give --key a member or a pointer such as /user/id, or give --row-numbers"
            );
        };
        part_of(json, form)?.with_context(|| {
            format!(
                "the key, in member {name:?}, is neither a string nor a number; choose another --key, such as a pointer into it, or give --row-numbers"
            )
        })
    }
}

impl KeyFields {
    /// A member of the `first` row that has the whole name wins over a list or a pointer.
    pub fn new(key: &str, first: &Members<'_>) -> Result<Self> {
        let names = match first.contains_key(key) {
            true => vec![key],
            false => key.split(',').map(str::trim).collect(),
        };
        let fields = names.into_iter().map(|name| KeyField::new(name, first));
        fields.collect::<Result<_>>().map(Self)
    }

    pub fn read(&self, members: &Members<'_>, form: KeyForm, out: &mut Vec<u8>) -> Result<()> {
        let parts = self.0.iter().map(|field| field.read(members, form));
        form.join(parts.collect::<Result<_>>()?, out)
    }
}
