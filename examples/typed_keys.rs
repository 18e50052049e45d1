//! Keys that are tuples of strings and numbers, and sort as their values do.

use nought::{Db, Result, key};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // As text, "10" sorts before "9". As typed keys, numbers of any type keep their order.
    assert!(key::encode(&9u8) < key::encode(&9.5) && key::encode(&9.5) < key::encode(&10i64));

    let directory = tempfile::tempdir()?;
    let db = Db::open(directory.path())?;
    let events = db.table("events")?.typed::<(String, i32), String>();
    for (city, year, event) in [
        ("Rome", 80, "the Colosseum opens"),
        ("Paris", 1889, "the Eiffel Tower opens"),
        ("Rome", -753, "the city is founded, by tradition"),
        ("Rome", 1960, "the Olympic Games"),
        ("Rome", -509, "the republic begins"),
    ] {
        events.insert(&(city.to_owned(), year), &event.to_owned())?;
    }

    let mut years = Vec::new();
    for row in events.prefix("Rome") {
        let ((city, year), event) = row?;
        println!("{city} {year:>5}  {event}");
        years.push(year);
    }
    assert_eq!(years, [-753, -509, 80, 1960]);

    let rome = |year| ("Rome".to_owned(), year);
    let ancient = events
        .range(rome(-600)..rome(476))
        .rev()
        .collect::<Result<Vec<_>>>()?;
    println!("from -600 up to 476, latest first: {ancient:?}");
    assert!(ancient.iter().map(|((_, year), _)| *year).eq([80, -509]));

    // A prefix is whole elements, so part of a name finds nothing. `starts_with` is for that.
    assert!(events.prefix("Ro").next().is_none());
    assert_eq!(events.starts_with("Ro").count(), 4);
    Ok(())
}
