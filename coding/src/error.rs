//! What a decoder reports.

/// An image is truncated or impossible. The text says how.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed page image: {0}")]
pub struct Malformed(pub &'static str);

pub(crate) const TRUNCATED: Malformed = Malformed("the image ends too soon");
