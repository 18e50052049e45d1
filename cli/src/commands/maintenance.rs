//! The commands on whole tables and databases.

use super::Outcome;
use super::opening::{Access, size_bytes};
use crate::arguments::{Place, Settings};
use crate::output::{during, report, say};
use crate::quoting;
use anyhow::Result;
use indicatif::HumanBytes;
use nought::Error;
use std::fmt::Display;
use std::path::Path;

pub fn tables(settings: &Settings, path: &Path) -> Result<Outcome> {
    for name in settings.open(path, Access::Read)?.table_names()? {
        report(quoting::field(name.as_bytes(), &[]))?;
    }
    Ok(Outcome::Done)
}

pub fn drop_table(settings: &Settings, place: &Place) -> Result<Outcome> {
    let db = settings.open(&place.db, Access::Write)?;
    let existed = db.drop_table(&place.table)?;
    db.close()?;
    if !existed {
        say(format_args!("there is no table {:?}", place.table));
        return Ok(Outcome::NotFound);
    }
    Ok(Outcome::Done)
}

fn verdict(findings: impl Display, is_sound: bool) -> Result<Outcome> {
    report(findings)?;
    Ok(match is_sound {
        true => Outcome::Done,
        false => Outcome::DamageFound,
    })
}

pub fn check(settings: &Settings, path: &Path) -> Result<Outcome> {
    let db = settings.open(path, Access::Read);
    match db.and_then(|db| during("checking", || db.check())) {
        Ok(findings) => verdict(&findings, findings.is_ok()),
        Err(damage @ Error::Corrupt { .. }) => verdict(damage, false),
        Err(error) => Err(error.into()),
    }
}

pub fn salvage(damaged: &Path, new: &Path) -> Result<Outcome> {
    let findings = during("salvaging", || nought::salvage(damaged, new))?;
    verdict(&findings, findings.is_ok())
}

pub fn compact(settings: &Settings, path: &Path) -> Result<Outcome> {
    let db = settings.open(path, Access::Write)?;
    let before = HumanBytes(size_bytes(path)?);
    during("compacting", || db.compact().and_then(|()| db.close()))?;
    let after = HumanBytes(size_bytes(path)?);
    say(format_args!("compacted from {before} to {after}"));
    Ok(Outcome::Done)
}

pub fn backup(settings: &Settings, path: &Path, copy: &Path) -> Result<Outcome> {
    let db = settings.open(path, Access::Read)?;
    during("copying", || db.backup(copy))?;
    let size = HumanBytes(size_bytes(copy)?);
    say(format_args!("wrote {size} to {}", copy.display()));
    Ok(Outcome::Done)
}
