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
mod work;

pub use error::is_conflict;
pub use gluesql_core;
pub use storage::NoughtStorage;
