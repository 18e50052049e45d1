//! Serializable transfers between random accounts, on two threads.

use crate::data::{Record, Rng};
use crate::measure::Bench;
use crate::results::Unit;
use crate::store::{AMPLE_CACHE, Bank, Store};
use crate::{Result, check};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

#[derive(Clone, Default)]
struct Transfer {
    from: [u8; 8],
    to: [u8; 8],
    amount: i64,
}

pub fn run<S: Store, B: Bank>(bench: &Bench) -> Result {
    let (job, accounts) = (&bench.job, bench.data.rows);
    let store = S::open(job, AMPLE_CACHE)?;
    bench.load(&store)?;
    store.close()?;

    let balances = Vec::from_iter((0..accounts).map(|_| AtomicI64::new(0)));
    let make = |rng: &mut Rng, transfer: &mut Transfer| {
        let from = rng.below(accounts);
        let to = (from + 1 + rng.below(accounts - 1)) % accounts;
        let amount = 1 + rng.below(100) as i64;
        balances[from].fetch_sub(amount, Relaxed);
        balances[to].fetch_add(amount, Relaxed);
        let [from, to] = [from, to].map(|number| (number as u64).to_be_bytes());
        *transfer = Transfer { from, to, amount };
    };
    let bank = B::open_bank(job)?;
    let rate = |name, durable| {
        bench.rate(name, (2, 20), make, |transfers| {
            transfers
                .iter()
                .try_for_each(|Transfer { from, to, amount }| {
                    bank.transfer([(from, -amount), (to, *amount)], durable)
                })
        })
    };
    rate("warm-up", false)?;
    let unsynced = rate("unsynced", false)?;
    // This also makes the earlier transfers durable, in the engines that would drop them at close.
    let synced = rate("synced", true)?;
    drop(bank);

    let expected = Vec::from_iter(balances.iter().enumerate().map(|(number, balance)| Record {
        value: balance.load(Relaxed).to_le_bytes().into(),
        ..bench.data.record(number)
    }));
    let store = S::open(job, AMPLE_CACHE)?;
    check::get_all(&store, &expected)?;
    job.emit("transfer, 2 threads", unsynced, Unit::PerSecond);
    job.emit("synced transfer, 2 threads", synced, Unit::PerSecond);
    super::abandon(store)
}
