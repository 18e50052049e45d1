//! SQL on [nought]: a storage for [GlueSQL](gluesql_core).
//!
//! An SQL table is a nought table, an SQL index is a secondary index of it, and an SQL transaction is
//! a serializable nought transaction, which covers changes to schemas too.
//!
//! ```
//! use nought_gluesql::NoughtStorage;
//! use nought_gluesql::gluesql_core::prelude::{Glue, Payload, Value};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path();
//! let mut glue = Glue::new(NoughtStorage::open(path)?);
//! glue.execute("CREATE TABLE users (id INT PRIMARY KEY, email TEXT)")?;
//! glue.execute("CREATE INDEX by_email ON users (email)")?;
//! glue.execute("INSERT INTO users VALUES (1, 'ada@example.com')")?;
//!
//! let found = glue.execute("SELECT id FROM users WHERE email = 'ada@example.com'")?;
//! assert!(matches!(&found[0], Payload::Select { rows, .. } if *rows == [[Value::I64(1)]]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Modules, in reading order. Each uses only those above it.
//
// error        what a failed call reports
// order        SQL values as bytes that sort
// catalog      what is recorded about each table
// row          how a row is stored
// database     what the sessions of one database share
// transaction  one transaction's reads and writes of schemas and rows
// alter        ALTER TABLE
// bounds       the part of an index that a comparison needs
// index        creating, dropping and reading an index
// expr         questions about indexed expressions
// hint         what a plan tells the storage about how it reads a table
// scan         reading a table as a hint asks
// select       the clauses of a SELECT in GlueSQL's plans
// decimal      equality between a decimal and a literal
// plan         choosing the indexes that a query reads
// storage      a session, and GlueSQL's traits for it

mod alter;
mod bounds;
mod catalog;
mod database;
mod decimal;
mod error;
mod expr;
mod hint;
mod index;
mod order;
mod plan;
mod row;
mod scan;
mod select;
mod storage;
mod transaction;

pub use error::is_conflict;
pub use gluesql_core;
pub use storage::NoughtStorage;
