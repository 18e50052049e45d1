//! Typed handles, and indexes of compound, scalar and repeated fields.

use super::assert_yields;
use nought::typed::TypedIndex;
use nought::watch::Change;
use nought::{Error, Field, IndexOptions, Kind, TypedTable, key};
use nought_tests::{Fixture, for_every_kind, is_long};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{RangeBounds, RangeInclusive};
use std::time::Duration;

for_every_kind!(every_typed_handle_agrees);

const CITIES: [&str; 5] = ["", "os", "oslo", "os\0lo", "rome"];
const KEYS: i32 = 600;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    city: String,
    age: Option<i8>,
    tags: Vec<u8>,
}

type Model = BTreeMap<i32, User>;

struct Run {
    random: SmallRng,
    model: Model,
    users: TypedTable<i32, User>,
    by_city_and_age: TypedIndex<(String, i8), i32, User>,
    by_age: TypedIndex<i8, i32, User>,
    by_tag: TypedIndex<u8, i32, User>,
}

fn every_typed_handle_agrees(kind: Kind) {
    let mut db = Fixture::new();
    let (mut model, mut random) = (Model::new(), SmallRng::seed_from_u64(kind as u64));
    for _ in 0..if is_long() { 50 } else { 3 } {
        let users = db.table_of("t", kind).typed();
        let compound = Field::compound([Field::json("/city"), Field::json_number("/age")]);
        let options = |field| IndexOptions::new(field).kind(kind);
        let each = IndexOptions::new(Field::json_each("/tags"));
        let mut run = Run {
            by_city_and_age: users.create_index("a", options(compound)).unwrap(),
            by_age: (users.create_index("b", options(Field::json_scalar("/age")))).unwrap(),
            by_tag: users.create_index("c", each).unwrap(),
            users,
            model,
            random,
        };
        let (mut changes, mut mirror) = (run.users.watch(()), run.model.clone());
        for _ in 0..300 {
            run.step(&db);
            while let Some(commit) = changes.recv_timeout(Duration::ZERO).unwrap() {
                (commit.into_iter()).for_each(|change| run.apply(change, &mut mirror));
            }
            assert!(mirror == run.model);
        }
        (model, random) = (run.model, run.random);
        // The next round builds one index from the rows, and finds the others in the catalog.
        let dropped = ["a", "b", "c"][random.random_range(0..3)];
        assert!(run.users.drop_index(dropped).unwrap());
        db.reopen();
    }
}

/// The rows, once for each of their fields in `range`, in the order of an index.
fn filed<F: Ord, Fields: IntoIterator<Item = F>>(
    model: &Model,
    range: impl RangeBounds<F>,
    fields: impl Fn(&User) -> Fields,
) -> VecDeque<(i32, User)> {
    let entries = (model.iter())
        .flat_map(|(id, user)| fields(user).into_iter().map(|field| (field, *id)))
        .filter(|(field, _)| range.contains(field));
    let entries = BTreeSet::from_iter(entries).into_iter();
    entries.map(|(_, id)| (id, model[&id].clone())).collect()
}

/// Holds the reads of a table and of its indexes to the model. `$view` gives each of them.
macro_rules! compare {
    ($run:expr, |$typed:ident| $view:expr) => {{
        let ((id, user), ids) = ($run.row(), $run.ids());
        let (model, random) = (&$run.model, &mut $run.random);
        let $typed = &$run.users;
        assert_eq!($view.get(&id).unwrap().as_ref(), model.get(&id));
        assert_eq!($view.len().unwrap(), model.len() as u64);
        let first = model.iter().next().map(|(id, user)| (*id, user.clone()));
        assert_eq!($view.first().unwrap(), first);
        let keys = model.range(ids.clone()).map(|(id, _)| *id).collect();
        assert_yields($view.range(ids).keys(), keys, random);

        let ($typed, age) = (&$run.by_age, user.age.unwrap_or(0));
        let expected = filed(model, age..age + 3, |user| user.age);
        assert_yields($view.range(age..age + 3), expected, random);

        let ($typed, city) = (&$run.by_city_and_age, user.city);
        let both = |user: &User| user.age.map(|age| (user.city.clone(), age));
        let (field, ages) = ((city.clone(), age), (city.clone(), -99)..(city.clone(), 99));
        assert_yields($view.prefix(&city), filed(model, ages, both), random);
        assert_yields(
            $view.get(&field),
            filed(model, &field..=&field, both),
            random,
        );

        let ($typed, tag) = (&$run.by_tag, random.random_range(0..30));
        let mut rows = $view.range(..=tag + 2);
        rows.seek(&tag);
        assert_yields(
            rows,
            filed(model, tag..=tag + 2, |user| user.tags.clone()),
            random,
        );
    }};
}

/// Makes a write that reads nothing, through `$view`.
macro_rules! write_blind {
    ($run:expr, $view:expr) => {{
        let ((id, user), ids) = ($run.row(), $run.ids());
        match $run.random.random_range(0..400) {
            0 => {
                $view.clear().unwrap();
                $run.model.clear();
            }
            1..10 => {
                $run.model.retain(|id, _| !ids.contains(id));
                $view.remove_range(ids).unwrap();
            }
            10..80 => {
                $view.remove(&id).unwrap();
                $run.model.remove(&id);
            }
            _ => {
                $view.insert(&id, &user).unwrap();
                $run.model.insert(id, user);
            }
        }
    }};
}

impl Run {
    fn row(&mut self) -> (i32, User) {
        let random = &mut self.random;
        let tags = (0..random.random_range(0..5)).map(|_| random.random_range(0..30));
        let user = User {
            tags: tags.collect(),
            city: CITIES[random.random_range(0..CITIES.len())].to_owned(),
            age: random.random_bool(0.9).then(|| random.random_range(-9..20)),
        };
        (random.random_range(-KEYS..KEYS), user)
    }

    fn ids(&mut self) -> RangeInclusive<i32> {
        let first = self.random.random_range(-KEYS..KEYS);
        first..=first + self.random.random_range(0..40)
    }

    fn apply(&self, change: Change<i32, User>, mirror: &mut Model) {
        match change {
            Change::Insert { key, value } => drop(mirror.insert(key, value)),
            Change::Remove { key } => drop(mirror.remove(&key)),
            Change::RemoveRange(range) => mirror.retain(|id, _| !range.contains(&key::encode(id))),
            _ => *mirror = self.users.iter().collect::<Result<_, _>>().unwrap(),
        }
    }

    fn step(&mut self, db: &Fixture) {
        let ((id, user), users) = (self.row(), self.users.clone());
        match self.random.random_range(0..40) {
            0 => {
                let mut loader = users.loader();
                for (id, user) in Vec::from_iter((0..200).map(|_| self.row())) {
                    loader.insert(&id, &user).unwrap();
                    self.model.insert(id, user);
                }
                loader.commit().unwrap();
            }
            1 => {
                self.model.retain(|_, other| other.age != user.age);
                users.retain(|_, other| other.age != user.age).unwrap();
            }
            2 => assert_eq!(users.pop_first().unwrap(), self.model.pop_first()),
            3 => assert_eq!(users.pop_last().unwrap(), self.model.pop_last()),
            4..8 => {
                let swap = |old: Option<User>| old.xor(Some(user.clone()));
                let new = swap(self.model.remove(&id));
                assert_eq!(users.update(&id, swap).unwrap(), new);
                self.model.extend(new.map(|new| (id, new)));
            }
            8..14 => {
                let mut batch = db.batch();
                (0..20).for_each(|_| write_blind!(self, batch.typed(&users)));
                batch.commit().unwrap();
            }
            14..20 => self.transaction(db),
            20..24 => {
                let (snapshot, before) = (db.snapshot(), self.model.clone());
                (0..20).for_each(|_| write_blind!(self, users));
                let after = std::mem::replace(&mut self.model, before);
                compare!(self, |typed| snapshot.typed(typed));
                self.model = after;
            }
            24..28 => compare!(self, |typed| typed),
            _ => write_blind!(self, users),
        }
    }

    fn transaction(&mut self, db: &Fixture) {
        let committed = db.transact_at_most(1, |tx| {
            (0..15).for_each(|_| write_blind!(self, tx.typed(&self.users)));
            let (mark, before) = (tx.savepoint(), self.model.clone());
            let (mut users, city) = (tx.typed(&self.users), CITIES[self.model.len() % 5]);
            assert_eq!(users.pop_first()?, self.model.pop_first());
            assert_eq!(users.pop_last()?, self.model.pop_last());
            users.retain(|id, user| id % 8 != 0 || user.city != city)?;
            (self.model).retain(|id, user| id % 8 != 0 || user.city != city);
            compare!(self, |typed| tx.typed(typed));
            if self.random.random() {
                tx.rollback_to(&mark)?;
                self.model = before;
                compare!(self, |typed| tx.typed(typed));
            }
            Ok::<_, Error>(())
        });
        committed.unwrap();
    }
}
