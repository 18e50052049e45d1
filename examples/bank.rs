//! Tellers move money between accounts in concurrent transactions, while an auditor sums snapshots.
//! The total never changes.

use nought::{Db, Durability, Iter, Options, Result, Table, Transaction, key};
use std::thread;

const ACCOUNTS: u64 = 20;
const OPENING_BALANCE: u64 = 100;
const TELLERS: u64 = 4;
const TRANSFERS_EACH: u64 = 2_000;

fn balance(tx: &Transaction, accounts: &Table, account: u64) -> Result<u64> {
    let stored = tx.get(accounts, key::encode(&account))?;
    Ok(key::decode(&stored.expect("every account was opened"))?)
}

/// Says whether there was enough money. `transact` runs the closure again after a conflict.
fn transfer(db: &Db, accounts: &Table, from: u64, to: u64, amount: u64) -> Result<bool> {
    db.transact(|tx| {
        let Some(left) = balance(tx, accounts, from)?.checked_sub(amount) else {
            return Ok(false);
        };
        tx.insert(accounts, key::encode(&from), key::encode(&left))?;
        // A transaction reads its own writes, so this is right even if the accounts are the same.
        let raised = balance(tx, accounts, to)? + amount;
        tx.insert(accounts, key::encode(&to), key::encode(&raised))?;
        Ok(true)
    })
}

/// Returns the count of transfers that were made.
fn teller(db: &Db, accounts: &Table, id: u64) -> Result<u64> {
    let mut made = 0;
    for turn in 0..TRANSFERS_EACH {
        let (from, to) = ((turn * 7 + id) % ACCOUNTS, turn / 3 % ACCOUNTS);
        made += u64::from(transfer(db, accounts, from, to, 1 + turn % 60)?);
    }
    Ok(made)
}

fn total(rows: Iter) -> Result<u64> {
    rows.map(|row| Ok(key::decode::<u64>(&row?.1)?)).sum()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = &Options::new()
        .durability(Durability::Written)
        .open(directory.path())?;
    let accounts = &db.table("accounts")?;
    for account in 0..ACCOUNTS {
        accounts.insert(key::encode(&account), key::encode(&OPENING_BALANCE))?;
    }
    let money = ACCOUNTS * OPENING_BALANCE;

    let mut audits = 0;
    let made = thread::scope(|scope| -> Result<u64> {
        let hire = |id| scope.spawn(move || teller(db, accounts, id));
        let tellers = Vec::from_iter((0..TELLERS).map(hire));
        while !tellers.iter().all(|teller| teller.is_finished()) {
            assert_eq!(total(db.snapshot().iter(accounts))?, money);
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
