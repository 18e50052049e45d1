//! `stat`: the same figures for people and as JSON.

use super::Outcome;
use super::opening::{Access, existing_table, size_bytes};
use crate::arguments::Settings;
use crate::output::{during, report};
use crate::quoting;
use anyhow::Result;
use indicatif::HumanBytes;
use nought::{CodecStats, Compression, Db, Index, IoMode, Kind, Stats, TableStats};
use serde_json::{Value, json};
use std::path::Path;

struct Figures {
    database: Stats,
    size_bytes: u64,
    tables: Vec<TableFigures>,
}

struct TableFigures {
    table: Part,
    indexes: Vec<(Index, Part)>,
}

/// A table without its secondary indexes, or one of those.
struct Part {
    name: String,
    kind: Kind,
    compression: Compression,
    stats: TableStats,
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
                let part = Part {
                    name: index.name().to_owned(),
                    kind: index.kind(),
                    compression: index.compression(),
                    stats: index.stats()?,
                };
                indexes.push((index, part));
            }
            let table = Part {
                name,
                kind: table.kind(),
                compression: table.compression(),
                stats: table.stats()?,
            };
            tables.push(TableFigures { table, indexes });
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
        let tables = self.tables.iter().map(|TableFigures { table, indexes }| {
            let indexes = indexes.iter().map(|(index, part)| {
                let mut object = part_json(part);
                object["field"] = index.field().to_string().into();
                object["unique"] = index.is_unique().into();
                object
            });
            let mut object = part_json(table);
            object["index_disk_bytes"] = table.stats.index_disk_bytes.into();
            object["index_memory_bytes"] = table.stats.index_memory_bytes.into();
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
        for TableFigures { table, indexes } in &self.tables {
            let name = quoting::field(table.name.as_bytes(), &[]);
            lines.push(format!("\ntable {name}"));
            lines.extend(part_text(table, "  "));
            for (index, part) in indexes {
                let name = quoting::field(part.name.as_bytes(), &[]);
                let unique = if index.is_unique() { ", unique" } else { "" };
                lines.push(format!("  index {name} on {}{unique}", index.field()));
                lines.extend(part_text(part, "    "));
            }
        }
        lines.join("\n")
    }
}

fn part_json(part: &Part) -> Value {
    let stats = &part.stats;
    json!({
        "name": part.name,
        "kind": part.kind.to_string(),
        "compression": format!("{:?}", part.compression),
        "rows": stats.rows,
        "height": stats.height,
        "fill": stats.fill,
        "disk_bytes": stats.disk_bytes,
        "memory_bytes": stats.memory_bytes,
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

fn part_text(part: &Part, indent: &str) -> [String; 5] {
    let (stats, kind, compression) = (&part.stats, part.kind, part.compression);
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
    let (height, fill) = (stats.height, 100.0 * stats.fill);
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
