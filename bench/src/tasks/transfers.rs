//! Serializable transfers between random accounts, alone and beside a reader.

use crate::Result;
use crate::check::{self, ensure};
use crate::data::{Record, Rng};
use crate::measure::{Bench, on_threads};
use crate::phase::{
    SCAN_BESIDE_TRANSFERS, SYNCED_TRANSFER, TRANSFER_BESIDE_SCANS, TRANSFERS, WHOLE_SCAN,
};
use crate::store::{AMPLE_CACHE, Edit, Store, Transactional};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// Hot transfers are all among so many accounts.
const HOT_ACCOUNTS: usize = 10;

/// Each account, and what it gains.
type Transfer = [([u8; 8], i64); 2];

fn balance_of(value: &[u8]) -> Option<i64> {
    value.try_into().ok().map(i64::from_le_bytes)
}

fn apply(edit: &mut dyn Edit, transfer: &Transfer) -> Result {
    for (account, amount) in transfer {
        let mut balance = None;
        edit.get(account, &mut |value| balance = balance_of(value))?;
        let balance = balance.ok_or("an account is missing")?;
        edit.put(account, &(balance + amount).to_le_bytes())?;
    }
    Ok(())
}

/// An engine, and the balances that it should have.
struct Bank<'a, T> {
    bench: &'a Bench,
    engine: T,
    balances: &'a [AtomicI64],
}

impl<T: Transactional> Bank<'_, T> {
    /// Moves money among the first `accounts` for a phase, and emits the rate if it has a `name`.
    fn transfers(
        &self,
        name: Option<&str>,
        threads: usize,
        accounts: usize,
        durable: bool,
    ) -> Result {
        let make = |rng: &mut Rng, transfer: &mut Transfer| {
            let from = rng.below(accounts);
            let to = (from + 1 + rng.below(accounts - 1)) % accounts;
            let amount = 1 + rng.below(100) as i64;
            *transfer = [(from, -amount), (to, amount)].map(|(account, amount)| {
                self.balances[account].fetch_add(amount, Relaxed);
                ((account as u64).to_be_bytes(), amount)
            });
        };
        let commit = |transfer: &Transfer| {
            self.engine
                .transact(durable, &mut |edit| apply(edit, transfer))
        };
        let (count, time) = self.bench.repeat((threads, 20), make, |chunk| {
            chunk.iter().try_for_each(commit)
        })?;
        name.inspect(|name| self.bench.job.emit_rate(name, count, time));
        Ok(())
    }

    /// Adds up all the balances again and again for a phase.
    fn scans(&self, name: &str) -> Result {
        let scan = |_: &[()]| {
            let (mut count, mut sum) = (0, 0);
            self.engine.scan_all(&mut |_, value| {
                count += 1;
                sum += balance_of(value).unwrap_or(1);
            })?;
            ensure(
                (count, sum) == (self.balances.len(), 0),
                "a scan saw a part of a transfer",
            )
        };
        self.bench.phase(name, (1, 1), |_, _| {}, scan)
    }
}

pub fn run<S: Store, T: Transactional>(bench: &Bench) -> Result {
    let (job, accounts) = (&bench.job, bench.data.rows);
    let store = S::open(job, AMPLE_CACHE)?;
    bench.load(&store)?;
    store.close()?;

    let balances = &Vec::from_iter((0..accounts).map(|_| AtomicI64::new(0)));
    let engine = T::open_for_transactions(job)?;
    let bank = Bank {
        bench,
        engine,
        balances,
    };
    bank.transfers(None, 2, accounts, false)?;
    for (threads, [among_all, _]) in TRANSFERS {
        bank.transfers(Some(among_all), threads, accounts, false)?;
    }
    bank.scans(WHOLE_SCAN)?;
    on_threads(2, |thread| match thread {
        0 => bank.transfers(Some(TRANSFER_BESIDE_SCANS), 1, accounts, false),
        _ => bank.scans(SCAN_BESIDE_TRANSFERS),
    })?;
    for (threads, [_, among_hot]) in TRANSFERS {
        bank.transfers(Some(among_hot), threads, HOT_ACCOUNTS, false)?;
    }
    let engine = bank.engine.switch_to_durable(job)?;
    let bank = Bank {
        bench,
        engine,
        balances,
    };
    // This also makes the earlier transfers durable, in the engines that would drop them at close.
    bank.transfers(Some(SYNCED_TRANSFER), 2, accounts, true)?;
    bank.engine.finish()?;

    let expected = Vec::from_iter(balances.iter().enumerate().map(|(number, balance)| Record {
        value: balance.load(Relaxed).to_le_bytes().into(),
        ..bench.data.record(number)
    }));
    let store = S::open(job, AMPLE_CACHE)?;
    check::get_all(&store, &expected)?;
    super::abandon(store)
}
