//! Puts an image in place of one of a real store, and makes gets and a scan that read it. Then decodes it, and
//! uses the store with that page.
//!
//! An input is the store, the page, a seed for the work, and the image. Any operation may fail, but
//! none may panic or hang.

mod fixture;

use crate::input::Input;
use fastrand::Rng;
use fixture::{Contents, FIXTURES, Fixture, Open, value};
use nought_coding::Compression;
use nought_indexes::{Direction, Heap, KeyRange, PageCodec, Progress, RowBuffer, Store};
use nought_pagecache::{Access, Codec, MAX_IMAGE, PAGE_SIZE, Page, ReadAhead, Result};
use std::collections::BTreeMap;

/// The bytes of an input before its image.
const HEAD_SIZE: usize = 4;

/// The kinds of page whose images may be sliced, and what is then added to the kind.
const BTREE_LEAF: u8 = 2;
const HEAP: u8 = 4;
const SLICED: u8 = 0x80;

/// Only a store of gigabytes has pages of links, but their image is like that of its root.
const COSB_ROOT: u8 = 10;
const COSB_LINKS: u8 = 14;

fn decode(image: &[u8], stale: u8) -> Option<Box<Page>> {
    let mut page = Box::new([stale; PAGE_SIZE]);
    PageCodec.decode(image, &mut page).ok().map(|()| page)
}

fn encode(page: &Page) -> Vec<u8> {
    let mut image = Vec::new();
    PageCodec.encode(page, &mut image);
    assert!((1..=MAX_IMAGE).contains(&image.len()));
    image
}

pub fn run(bytes: &[u8]) {
    let mut input = Input(bytes);
    let fixture = &FIXTURES[input.below(FIXTURES.len())];
    let (place, seed) = (usize::from(input.byte()), input.number());
    let page = decode(input.0, 0xff);
    if (1..=MAX_IMAGE).contains(&input.0.len()) {
        search(
            fixture,
            place,
            input.0,
            page.as_deref(),
            &mut Rng::with_seed(seed as u64),
        );
    }
    let Some(page) = page else {
        return;
    };
    // Nothing may depend on what the frame held before.
    let image = encode(&page);
    let again = decode(&image, 0).expect("a page's own image decodes");
    assert!(encode(&again) == image, "the image of a page is not stable");

    let open = open_with_page(fixture, place, &page);
    exercise(&open, fixture.contents, &mut Rng::with_seed(seed as u64));
}

/// Gets search the image as it is stored. If it decodes, they find what they find in its page.
fn search(fixture: &Fixture, place: usize, image: &[u8], page: Option<&Page>, random: &mut Rng) {
    let contents = fixture.contents;
    let keys = Vec::from_iter((0..16).map(|_| contents.key(random.usize(..contents.rows()))));
    let get_all = |open: &Open| {
        let ahead = ReadAhead::default();
        let batch = Vec::from_iter(keys[8..].iter().map(Vec::as_slice));
        open.store.read_ahead(&ahead, &batch);
        Vec::from_iter(keys.iter().map(|key| {
            let mut value = Vec::new();
            let is_found = open.store.get(key, Some(&mut value)).ok()?;
            Some(is_found.then_some(value))
        }))
    };
    let found = get_all(&fixture.open_with_image(place, image));
    if let Some(page) = page {
        assert!(found == get_all(&open_with_page(fixture, place, page)));
    }
    // The gets may have loaded the page, so the scan starts afresh.
    let direction = [Direction::Forward, Direction::Backward][random.usize(..2)];
    let stored = fixture.open_with_image(place, image);
    let _may_fail = scan(&*stored.store, direction, &mut keys.clone(), random);
}

fn open_with_page(fixture: &Fixture, place: usize, page: &Page) -> Open {
    let open = fixture.open();
    let all = open.pages();
    let (pages, id) = all[place % all.len()];
    *pages.write(id).unwrap() = *page;
    open
}

/// The work comes in a random order, since a failure may keep the store from doing any more.
fn exercise(open: &Open, contents: Contents, random: &mut Rng) {
    let store = &*open.store;
    let mut keys = Vec::from_iter((0..8).map(|_| contents.key(random.usize(..contents.rows()))));
    keys.extend([Vec::new(), vec![0xff; 9]]);
    let mut steps: [u8; 8] = std::array::from_fn(|step| step as u8);
    random.shuffle(&mut steps);
    for step in steps {
        let _may_fail = match step {
            0 => get(store, &keys),
            1 => put(store, contents, &keys, random),
            2 => remove(store, contents, &keys, random),
            3 => scan(store, Direction::Forward, &mut keys, random),
            4 => scan(store, Direction::Backward, &mut keys, random),
            5 => repack(open),
            6 => store.shape().and(store.check()).map(drop),
            _ => {
                store.salvage(&mut |_| {});
                Ok(())
            }
        };
    }
    open.checkpoint();
}

fn get(store: &dyn Store, keys: &[Vec<u8>]) -> Result<()> {
    store.prefetch(&Vec::from_iter(keys.iter().map(Vec::as_slice)));
    let get = |key: &Vec<u8>| store.get(key, Some(&mut Vec::new())).map(drop);
    keys.iter().map(get).fold(Ok(()), Result::and)
}

/// Mostly a few, and at times enough to split or join pages.
fn some_count(contents: Contents, random: &mut Rng) -> usize {
    if random.u8(..8) == 0 {
        contents.rows()
    } else {
        8
    }
}

fn put(store: &dyn Store, contents: Contents, keys: &[Vec<u8>], random: &mut Rng) -> Result<()> {
    let mut outcome = Ok(());
    for _ in 0..some_count(contents, random) {
        let number = random.usize(..8 * contents.rows());
        outcome = outcome.and(store.put(&contents.key(number), &value(number)).map(drop));
    }
    for key in keys {
        let mut key = key[..key.len().min(3000)].to_vec();
        key.extend((0..random.usize(..3)).map(|_| random.u8(..)));
        let length = [0, 10, 100, 1500, 9000][random.usize(..5)];
        outcome = outcome.and(store.put(&key, &vec![7; length]).map(drop));
    }
    outcome
}

fn remove(store: &dyn Store, contents: Contents, keys: &[Vec<u8>], random: &mut Rng) -> Result<()> {
    let stored = (0..some_count(contents, random)).map(|number| contents.key(number));
    let doomed = keys.iter().cloned().chain(stored);
    let outcomes = doomed.map(|key| store.remove(&key).map(drop));
    outcomes.fold(Ok(()), Result::and)
}

/// Scans in batches as the engine does, and adds some of the keys found to `keys`.
fn scan(
    store: &dyn Store,
    direction: Direction,
    keys: &mut Vec<Vec<u8>>,
    random: &mut Rng,
) -> Result<()> {
    let mut bound = || {
        random
            .bool()
            .then(|| keys[random.usize(..keys.len())].clone())
    };
    let (mut start, mut end) = (bound().unwrap_or_default(), bound());
    let mut limit = random.usize(1..16);
    loop {
        let mut batch = RowBuffer::with_limit(limit);
        let range = KeyRange {
            start: &start,
            end: end.as_deref(),
        };
        let progress = store.scan(range, direction, &mut batch)?;
        let Some(last) = batch.last_key() else {
            return Ok(());
        };
        keys.push(batch.get(random.usize(..batch.len())).0.to_vec());
        if progress == Progress::Finished {
            return Ok(());
        }
        assert!(range.contains(last), "the scan might never end");
        match direction {
            Direction::Forward => start = [last, &[0]].concat(),
            Direction::Backward => end = Some(last.to_vec()),
        }
        limit = 512.min(4 * limit);
    }
}

fn repack(open: &Open) -> Result<()> {
    let emptied = open.heap.as_deref().map_or(Ok(()), copy_sparse_rows);
    let mut from = Some(Vec::new());
    while let Some(key) = from {
        from = open.store.repack(&key)?;
    }
    let order = open.store.file_order()?;
    emptied.and(open.store.pages().cache().lay_out(&order))
}

/// The heap's side of a compaction. The copies are dropped, so that the index stays right.
fn copy_sparse_rows(heap: &Heap) -> Result<()> {
    for page in heap.take_sparse_pages()? {
        for row in heap.rows_to_move(page)?.into_iter().take(16) {
            heap.remove_moved(heap.copy_row(row)?)?;
        }
        heap.return_page(page)?;
    }
    Ok(())
}

/// The first two pages of each kind in each store, compressed and not.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    let mut is_seeded = [false; 256];
    for (number, fixture) in FIXTURES.iter().enumerate() {
        let (open, mut counts) = (fixture.open(), BTreeMap::new());
        for (place, (pages, id)) in open.pages().into_iter().enumerate() {
            // A page starts with its kind and its compression.
            let mut page = Box::new(*pages.read(id, Access::Scan).unwrap());
            let count = counts.entry(page[0]).or_insert(0);
            let compressions: &[_] = match count {
                0 => &[Compression::None, Compression::Auto],
                1 => &[Compression::Fibonacci],
                _ => &[],
            };
            *count += 1;
            is_seeded[usize::from(page[0])] = true;
            for compression in compressions {
                page[1] = compression.to_byte();
                let head: [u8; HEAD_SIZE] = [number as u8, place as u8, seeds.len() as u8, 0];
                let image = encode(&page);
                is_seeded[usize::from(image[0])] = true;
                seeds.push([&head[..], &image].concat());
            }
        }
    }
    let is_root = |seed: &&Vec<u8>| seed[HEAD_SIZE] == COSB_ROOT;
    let mut links = seeds.iter().find(is_root).unwrap().clone();
    (links[HEAD_SIZE], is_seeded[usize::from(COSB_LINKS)]) = (COSB_LINKS, true);
    seeds.push(links);
    let refusal = |kind| PageCodec.decode(&[kind, 0], &mut [0; PAGE_SIZE]);
    let known = (0..SLICED).filter(|&kind| refusal(kind) != refusal(0));
    for kind in known.chain([SLICED | BTREE_LEAF, SLICED | HEAP]) {
        assert!(is_seeded[usize::from(kind)], "no page of kind {kind}");
    }
    seeds
}
