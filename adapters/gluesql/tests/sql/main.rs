//! GlueSQL's own suites, and what they leave out.

mod conformance;
mod crashes;
mod fixture;
mod indexes;
mod schemas;
mod sessions;
