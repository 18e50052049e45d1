//! Tellers move money between accounts in concurrent transactions, while an auditor sums snapshots.
//! The total never changes.

use nought::codec::Tuple;
use nought::{Db, Durability, Options, Result, TypedIter, TypedTable};
use std::thread;

const ACCOUNTS: u64 = 20;
const OPENING_BALANCE: u64 = 100;
const TELLERS: u64 = 4;
const TRANSFERS_EACH: u64 = 2_000;

/// Balances, by the numbers of their accounts.
type Accounts = TypedTable<u64, u64, Tuple>;

/// Says whether there was enough money. `transact` runs the closure again after a conflict.
fn transfer(db: &Db, accounts: &Accounts, from: u64, to: u64, amount: u64) -> Result<bool> {
    db.transact(|tx| {
        let mut accounts = tx.typed(accounts);
        let Some(left) = accounts.get(&from)?.unwrap_or(0).checked_sub(amount) else {
            return Ok(false);
        };
        accounts.insert(&from, &left)?;
        // A transaction reads its own writes, so this is right even if the accounts are the same.
        accounts.insert(&to, &(accounts.get(&to)?.unwrap_or(0) + amount))?;
        Ok(true)
    })
}

/// Returns the count of transfers that were made.
fn teller(db: &Db, accounts: &Accounts, id: u64) -> Result<u64> {
    let mut made = 0;
    for turn in 0..TRANSFERS_EACH {
        let (from, to) = ((turn * 7 + id) % ACCOUNTS, turn / 3 % ACCOUNTS);
        made += u64::from(transfer(db, accounts, from, to, 1 + turn % 60)?);
    }
    Ok(made)
}

fn total(rows: TypedIter<u64, u64, Tuple>) -> Result<u64> {
    rows.map(|row| Ok(row?.1)).sum()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = &Options::new()
        .durability(Durability::Written)
        .open(directory.path())?;
    let accounts: &Accounts = &db.table("accounts")?.typed_with();
    for account in 0..ACCOUNTS {
        accounts.insert(&account, &OPENING_BALANCE)?;
    }
    let money = ACCOUNTS * OPENING_BALANCE;

    let mut audits = 0;
    let made = thread::scope(|scope| -> Result<u64> {
        let hire = |id| scope.spawn(move || teller(db, accounts, id));
        let tellers = Vec::from_iter((0..TELLERS).map(hire));
        while !tellers.iter().all(|teller| teller.is_finished()) {
            assert_eq!(total(db.snapshot().typed(accounts).iter())?, money);
            audits += 1;
        }
        tellers
            .into_iter()
            .map(|teller| teller.join().expect("a teller panicked"))
            .sum()
    })?;

    let refused = TELLERS * TRANSFERS_EACH - made;
    println!("{made} transfers were made, and {refused} refused for lack of money");
    assert!(made > 0);
    assert_eq!(total(accounts.iter())?, money);
    println!("the total was {money} in each of {audits} audits, and at the end");
    Ok(())
}
