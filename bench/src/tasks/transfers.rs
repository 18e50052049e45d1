//! Serializable transfers between random accounts, on two threads.

use crate::data::{Record, Rng};
use crate::measure::Bench;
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
    let rate = |bank: &B, durable| {
        bench.repeat((2, 20), make, |transfers| {
            transfers
                .iter()
                .try_for_each(|Transfer { from, to, amount }| {
                    bank.transfer([(from, -amount), (to, *amount)], durable)
                })
        })
    };
    rate(&bank, false)?;
    let unsynced = rate(&bank, false)?;
    let bank = bank.switch_to_durable(job)?;
    // This also makes the earlier transfers durable, in the engines that would drop them at close.
    let synced = rate(&bank, true)?;
    bank.close_bank()?;

    let expected = Vec::from_iter(balances.iter().enumerate().map(|(number, balance)| Record {
        value: balance.load(Relaxed).to_le_bytes().into(),
        ..bench.data.record(number)
    }));
    let store = S::open(job, AMPLE_CACHE)?;
    check::get_all(&store, &expected)?;
    job.emit_rate("transfer, 2 threads", unsynced.0, unsynced.1);
    job.emit_rate("synced transfer, 2 threads", synced.0, synced.1);
    super::abandon(store)
}
