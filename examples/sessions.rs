//! Sessions that expire. An index on the time finds the expired ones without a scan of the others.

use nought::{Db, Field, IndexOptions, Result};
use serde::{Deserialize, Serialize};

const LIFETIME: u64 = 30;

#[derive(Serialize, Deserialize)]
struct Session {
    user: String,
    expires: u64,
}

fn main() -> Result<()> {
    let db = Db::in_memory()?;
    let sessions = db.table("sessions")?.typed::<String, Session>();
    let options = IndexOptions::new(Field::json_number("/expires"));
    let by_expiry = sessions.create_index::<u64>("by_expiry", options)?;

    for (now, token, user) in [(0, "f3a9", "ada"), (5, "07c1", "bob"), (20, "9b2e", "eve")] {
        let (user, expires) = (user.to_owned(), now + LIFETIME);
        sessions.insert(token, &Session { user, expires })?;
    }

    // A request renews its session, unless that has expired.
    let renew = |token: &str, now: u64| {
        sessions.update(token, |old| {
            let alive = old.filter(|session| session.expires > now)?;
            let expires = now + LIFETIME;
            Some(Session { expires, ..alive })
        })
    };
    assert!(renew("f3a9", 25)?.is_some());

    // If a request renews a session meanwhile, the transaction runs again and spares it.
    let now = 40;
    let expired = db.transact(|tx| -> Result<_> {
        let tokens = tx.typed(&by_expiry).range(..=now).keys();
        let tokens = tokens.collect::<Result<Vec<_>>>()?;
        for token in &tokens {
            tx.typed(&sessions).remove(token)?;
        }
        Ok(tokens)
    })?;
    println!("expired at {now}: {expired:?}");
    assert_eq!(expired, ["07c1"]);
    assert!(renew("07c1", now)?.is_none());

    for row in by_expiry.iter() {
        let (token, Session { user, expires }) = row?;
        println!("{user} holds {token} until {expires}");
    }
    Ok(())
}
