//! GlueSQL's own suites, and what they leave out.

mod compatibility;
mod conformance;
mod crashes;
mod differential;
mod fixture;
mod indexes;
mod plans;
mod released;
mod schemas;
mod sessions;
