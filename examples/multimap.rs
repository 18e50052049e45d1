//! Several values for a key, in two ways.

use nought::codec::Tuple;
use nought::{Db, Field, IndexOptions, Result};

fn main() -> Result<()> {
    let db = Db::in_memory()?;

    // For many values: put the value in the key. Each pair is a row, so adding one rewrites no others.
    let follows = db
        .table("follows")?
        .typed_with::<(String, u64), (), Tuple>();
    for (user, topic) in [
        ("ada", 30),
        ("adam", 7),
        ("ada", 4),
        ("ada", 30),
        ("ada", 9),
    ] {
        follows.insert(&(user.to_owned(), topic), &())?;
    }
    follows.remove(&("ada".to_owned(), 9))?;
    let topics = follows.prefix("ada").keys().map(|key| Ok(key?.1));
    let topics = topics.collect::<Result<Vec<u64>>>()?;
    println!("ada follows {topics:?}");
    assert_eq!(topics, [4, 30]);

    // For a few: keep an array, and index its elements to get from a value back to its keys.
    let tags = db.table("tags")?.typed::<u64, Vec<String>>();
    let by_tag = tags.create_index::<String>("by_tag", IndexOptions::new(Field::json_each("")))?;
    tags.insert(&1, &vec!["rust".to_owned(), "storage".to_owned()])?;
    tags.insert(&2, &vec!["garden".to_owned()])?;
    tags.insert(&3, &vec!["rust".to_owned()])?;
    let posts = by_tag.get("rust").keys().collect::<Result<Vec<_>>>()?;
    println!("posts about rust: {posts:?}");
    assert_eq!(posts, [1, 3]);
    Ok(())
}
