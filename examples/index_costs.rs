//! Indexes one table in several ways, and prints what each index costs for a row.
//!
//! The kinds that store no keys cost about the same for a short field and a long one. A B+-tree
//! holds every field, and every primary key with it.

use nought::{Db, Field, IndexOptions, Kind, key};
use std::hash::{DefaultHasher, Hash, Hasher};

const ROWS: u64 = 20_000;

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn token(id: u64) -> String {
    String::from_iter((0..4).map(|part| format!("{:016x}", hash((id, part)))))
}

fn email(id: u64) -> String {
    format!("{:x}.{id}@example.com", hash(id) >> 40)
}

fn age(id: u64) -> u64 {
    18 + hash(id) % 70
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = Db::open(directory.path())?;
    let users = db.table("users")?;
    let mut loader = users.loader();
    for id in 0..ROWS {
        let (age, email, token) = (age(id), email(id), token(id));
        let user = format!(r#"{{"age":{age},"email":"{email}","token":"{token}"}}"#);
        loader.insert(key::encode(&id), user)?;
    }
    loader.commit()?;

    let same_age = (0..ROWS).filter(|&id| age(id) == age(7)).count();
    let fields = [
        (Field::json_number("/age"), key::encode(&age(7)), same_age),
        (Field::json("/email"), email(7).into_bytes(), 1),
        (Field::json("/token"), token(7).into_bytes(), 1),
    ];
    println!(
        "{:<20} {:<10} {:>8} {:>10}",
        "bytes a row", "kind", "on disk", "in memory"
    );
    for (field, field_of_7, matches) in fields {
        for kind in [Kind::C0, Kind::CbTrie, Kind::Stratified, Kind::BTree] {
            let options = IndexOptions::new(field.clone()).kind(kind);
            let index = users.create_index(&format!("{field} {kind}"), options)?;
            let found = index.get(&field_of_7).collect::<Result<Vec<_>, _>>()?;
            assert_eq!(found.len(), matches);
            assert!(found.iter().any(|(id, _)| *id == key::encode(&7)));

            let stats = index.stats()?;
            assert_eq!(stats.rows, ROWS);
            let disk = stats.disk_bytes as f64 / ROWS as f64;
            let memory = stats.memory_bytes as f64 / ROWS as f64;
            println!(
                "{:<20} {kind:<10} {disk:>8.1} {memory:>10.1}",
                field.to_string()
            );
        }
    }
    Ok(())
}
