//! Four threads write to one table. The database is then reopened, queried and measured.

use nought::{Db, Field, IndexOptions};
use std::error::Error;
use std::thread;

const WRITERS: u64 = 4;
const USERS_EACH: u64 = 10_000;
const BATCH: u64 = 500;

fn write_users(db: &Db, writer: u64) -> nought::Result<()> {
    let users = db.table("users")?;
    for first in (writer * USERS_EACH..(writer + 1) * USERS_EACH).step_by(BATCH as usize) {
        let mut batch = db.batch();
        for id in first..first + BATCH {
            let user = format!(r#"{{"email":"user{id}@example.com","writer":{writer}}}"#);
            batch.insert(&users, format!("user/{id:05}"), user);
        }
        // The rows and their index entries are on the disk when this returns.
        batch.commit()?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let db = Db::open(directory.path())?;
    let email = IndexOptions::new(Field::json("/email")).unique(true);
    db.table("users")?.create_index("by_email", email)?;

    let writers = Vec::from_iter((0..WRITERS).map(|writer| {
        let db = db.clone();
        thread::spawn(move || write_users(&db, writer))
    }));
    for writer in writers {
        writer.join().expect("a writer panicked")?;
    }
    db.close()?;

    let db = Db::open(directory.path())?;
    let users = db.table("users")?;
    let rows = users.len()?;
    println!("{WRITERS} threads wrote {rows} rows");
    assert_eq!(rows, WRITERS * USERS_EACH);

    let user = String::from_utf8(users.get("user/00042")?.ok_or("a row is missing")?)?;
    println!("user/00042 is {user}");
    assert!(user.contains("user42@example.com"));

    let page = users
        .range("user/09995".."user/10005")
        .collect::<Result<Vec<_>, _>>()?;
    println!("{} rows lie from user/09995 up to user/10005", page.len());
    assert_eq!(page.len(), 10);

    let by_email = users.index("by_email")?.ok_or("the index is missing")?;
    let (key, _) = by_email
        .get("user31415@example.com")
        .next()
        .ok_or("no such email")??;
    println!("user31415@example.com is {}", key.escape_ascii());
    assert_eq!(key, b"user/31415");

    let table = users.stats()?;
    for (part, bytes) in [
        ("rows", table.disk_bytes - table.index_disk_bytes),
        ("primary index", table.index_disk_bytes),
        ("email index", by_email.stats()?.disk_bytes),
    ] {
        let each = bytes as f64 / rows as f64;
        println!("{part:<13} {bytes:>8} bytes on disk, {each:>4.1} a row");
    }
    assert!(db.check()?.is_ok());
    Ok(())
}
