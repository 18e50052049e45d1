//! The calls that read and then write in one step.

use super::Run;
use nought::Db;
use rand::Rng;

/// Keeps all but about one row in 256.
pub fn keeps(salt: u8) -> impl Fn(&[u8], &[u8]) -> bool {
    move |key, value| value.first().or(key.last()) != Some(&salt)
}

impl Run {
    pub fn single_step(&mut self, db: &Db, key: Vec<u8>, value: Vec<u8>) {
        let (table, model) = (&self.table, &mut self.model);
        match self.random.random_range(0..60) {
            0 => {
                let (keep, before) = (keeps(self.random.random()), model.len());
                model.retain(|key, value| keep(key, value));
                assert_eq!(table.retain(keep).unwrap(), (before - model.len()) as u64);
            }
            1 => pollster::block_on(db.flush_async()).unwrap(),
            2..10 => {
                let id = db.next_id().unwrap();
                assert!(id > std::mem::replace(&mut self.last_id, id));
            }
            10..20 => assert!(table.pop_first().unwrap() == model.pop_first()),
            20..30 => assert!(table.pop_last().unwrap() == model.pop_last()),
            choice => {
                let (old, new) = (model.remove(&key), (choice < 50).then_some(value));
                let change = |found: Option<&[u8]>| {
                    assert!(found == old.as_deref());
                    new.clone()
                };
                assert!(table.update(&key, change).unwrap() == new);
                model.extend(new.map(|new| (key, new)));
            }
        }
    }
}
