//! The rules of the calls that spare an application a wrapper.

mod fields;
mod futures;
mod misuse;
mod single_steps;
mod transactions;
mod typed;
mod watching;

use nought::{Error, Result, Table};
use std::fmt::Debug;

const THREADS: u64 = 8;

/// Runs `work` on eight threads, and gathers what they return.
fn on_threads<T: Send>(work: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let work = &work;
    std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..THREADS).map(|id| scope.spawn(move || work(id))));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    })
}

/// Puts in a row for each letter, with itself as its value.
fn with_letters(table: Table, letters: &str) -> Table {
    (letters.bytes()).for_each(|letter| table.insert([letter], [letter]).unwrap());
    table
}

fn letters(table: &Table) -> String {
    nought_tests::keys(table.iter()).concat()
}

#[track_caller]
fn assert_says<T: Debug>(result: Result<T>, parts: &[&str]) -> Error {
    let error = result.unwrap_err();
    let message = error.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
    error
}
