//! `stat`: the same figures for people and as JSON.

use super::Outcome;
use super::opening::{Access, existing_table, size_bytes};
use crate::arguments::Settings;
use crate::output::{during, report};
use crate::quoting;
use anyhow::Result;
use indicatif::HumanBytes;
use nought::{CodecStats, Db, Index, IoMode, Stats, TableStats};
use serde_json::{Value, json};
use std::path::Path;

struct Figures {
    database: Stats,
    size_bytes: u64,
    tables: Vec<TableFigures>,
}

struct TableFigures {
    name: String,
    stats: TableStats,
    indexes: Vec<(Index, TableStats)>,
}

pub fn stat(settings: &Settings, path: &Path, as_json: bool) -> Result<Outcome> {
    let db = settings.open(path, Access::Read)?;
    let figures = during("measuring", || Figures::gather(&db, path))?;
    if as_json {
        report(json_without_controls(&figures.to_json()))?;
    } else {
        report(figures.to_text())?;
    }
    Ok(Outcome::Done)
}

impl Figures {
    fn gather(db: &Db, path: &Path) -> Result<Self> {
        let mut tables = Vec::new();
        for name in db.table_names()? {
            let table = existing_table(db, &name)?;
            let mut indexes = Vec::new();
            for index in table.indexes()? {
                let stats = index.stats()?;
                indexes.push((index, stats));
            }
            let stats = table.stats()?;
            tables.push(TableFigures {
                name,
                stats,
                indexes,
            });
        }
        Ok(Self {
            database: db.stats(),
            size_bytes: size_bytes(path)?,
            tables,
        })
    }

    fn io_mode(&self) -> &'static str {
        match self.database.io.mode {
            IoMode::Uring => "io_uring",
            _ => "posix",
        }
    }

    fn page_bytes(&self) -> u64 {
        self.database.codecs.iter().map(|codec| codec.bytes).sum()
    }

    fn to_json(&self) -> Value {
        let tables = self.tables.iter().map(|table| {
            let indexes = table.indexes.iter().map(|(index, stats)| {
                let mut object = stats_json(index.name(), stats);
                object["field"] = index.field().to_string().into();
                object["unique"] = index.is_unique().into();
                object
            });
            let mut object = stats_json(&table.name, &table.stats);
            object["indexes"] = indexes.collect();
            object
        });
        json!({
            "io_mode": self.io_mode(),
            "vector_search": self.database.vector_search,
            "total_bytes": self.size_bytes,
            "data_file_bytes": self.database.io.file_bytes,
            "page_bytes": self.page_bytes(),
            "log_replay_bytes": self.database.log.replay_bytes,
            "codecs": codecs_json(&self.database.codecs),
            "tables": Value::from_iter(tables),
        })
    }

    fn to_text(&self) -> String {
        let Stats { io, log, .. } = &self.database;
        let mut lines = vec![
            format!("I/O mode       {}", self.io_mode()),
            format!("vector search  {}", self.database.vector_search),
            format!("all files      {}", HumanBytes(self.size_bytes)),
            format!(
                "data file      {}, of which tables and indexes take {}",
                HumanBytes(io.file_bytes),
                HumanBytes(self.page_bytes())
            ),
            format!("log to replay  {}", HumanBytes(log.replay_bytes)),
            format!("codecs         {}", codecs_text(&self.database.codecs)),
        ];
        for TableFigures {
            name,
            stats,
            indexes,
        } in &self.tables
        {
            lines.push(format!("\ntable {}", quoting::field(name.as_bytes(), &[])));
            lines.extend(stats_text(stats, "  "));
            for (index, stats) in indexes {
                let name = quoting::field(index.name().as_bytes(), &[]);
                let unique = if index.is_unique() { ", unique" } else { "" };
                lines.push(format!("  index {name} on {}{unique}", index.field()));
                lines.extend(stats_text(stats, "    "));
            }
        }
        lines.join("\n")
    }
}

fn stats_json(name: &str, stats: &TableStats) -> Value {
    json!({
        "name": name,
        "kind": stats.kind.to_string(),
        "compression": format!("{:?}", stats.compression),
        "rows": stats.rows,
        "height": stats.height,
        "fill": stats.fill,
        "disk_bytes": stats.disk_bytes,
        "index_disk_bytes": stats.index_disk_bytes,
        "memory_bytes": stats.memory_bytes,
        "index_memory_bytes": stats.index_memory_bytes,
        "codecs": codecs_json(&stats.codecs),
    })
}

fn codecs_json(codecs: &[CodecStats]) -> Value {
    codecs
        .iter()
        .map(|codec| json!({"name": codec.name, "pages": codec.pages, "bytes": codec.bytes}))
        .collect()
}

/// JSON allows some control characters in strings, which a terminal would act on.
fn json_without_controls(value: &Value) -> String {
    let mut out = String::new();
    for character in format!("{value:#}").chars() {
        if quoting::is_control(character) && character != '\n' {
            out += &format!("\\u{:04x}", u32::from(character));
        } else {
            out.push(character);
        }
    }
    out
}

fn stats_text(stats: &TableStats, indent: &str) -> [String; 5] {
    let size = |bytes: u64| match stats.rows {
        0 => HumanBytes(bytes).to_string(),
        rows => format!(
            "{} ({:.1} B a row)",
            HumanBytes(bytes),
            bytes as f64 / rows as f64
        ),
    };
    let sizes = |all: u64, index: u64| match all == index {
        true => size(all),
        false => format!("{}, of which the index is {}", size(all), size(index)),
    };
    let TableStats {
        kind,
        compression,
        height,
        ..
    } = stats;
    let fill = 100.0 * stats.fill;
    [
        ("rows", stats.rows.to_string()),
        (
            "kind",
            format!("{kind}, height {height}, {fill:.0}% full, compression {compression:?}"),
        ),
        ("on disk", sizes(stats.disk_bytes, stats.index_disk_bytes)),
        (
            "in memory",
            sizes(stats.memory_bytes, stats.index_memory_bytes),
        ),
        ("codecs", codecs_text(&stats.codecs)),
    ]
    .map(|(label, figures)| format!("{:15}{figures}", format!("{indent}{label}")))
}

fn codecs_text(codecs: &[CodecStats]) -> String {
    if codecs.is_empty() {
        return "none".to_owned();
    }
    let each = |codec: &CodecStats| format!("{} {}", codec.name, HumanBytes(codec.bytes));
    Vec::from_iter(codecs.iter().map(each)).join(", ")
}
