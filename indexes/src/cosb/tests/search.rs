//! The centroid tree and the hashdata.

use super::super::centroid::Node;
use super::super::fingerprint::{Prints, Query};
use super::*;
use crate::RowBuffer;

pub(super) fn nodes(cosb: &Cosb) -> Vec<Node> {
    let root = cosb.read_root().unwrap();
    let mut nodes = cosb.reader::<Node>(&root);
    Vec::from_iter((0..words::NODES.get(&root)).map(|position| nodes.get(position).unwrap()))
}

fn first_of(cosb: &Cosb, range: KeyRange<'_>, direction: Direction) -> Option<Vec<u8>> {
    let mut buffer = RowBuffer::with_limit(1);
    cosb.scan(range, direction, &mut buffer).unwrap();
    buffer.last_key().map(Vec::from)
}

/// The predecessor of `key`, and the first key from `key` on.
fn neighbours(cosb: &Cosb, key: &[u8]) -> [Option<Vec<u8>>; 2] {
    let before = KeyRange {
        start: &[],
        end: Some(key),
    };
    let after = KeyRange {
        start: key,
        end: None,
    };
    [
        first_of(cosb, before, Direction::Backward),
        first_of(cosb, after, Direction::Forward),
    ]
}

fn assert_places(cosb: &Cosb, keys: &BTreeSet<Vec<u8>>, key: &[u8]) {
    let expected = [
        keys.range(..key.to_vec()).next_back(),
        keys.range(key.to_vec()..).next(),
    ];
    assert_eq!(neighbours(cosb, key), expected.map(|key| key.cloned()));
    assert_eq!(cosb.get(key, None).unwrap(), keys.contains(key));
}

#[test]
fn fingerprints_are_fixed() {
    let key = b"cache-oblivious string";
    let prints = [0, 5, 8, 22].map(|length| Prints::new().of(key, length));
    assert_eq!(prints, [0xe184_8576, 0x6e04_9a87, 0x648a_b48e, 0x42a5_12ac]);
}

#[test]
fn with_a_locality_of_three_only_aaaa_and_aaak_are_whole() {
    let cosb = tuned(
        64,
        Tuning {
            locality: 3,
            ..Tuning::STANDARD
        },
    );
    let keys = (b'a'..=b'k').map(|last| vec![b'a', b'a', b'a', last]);
    build(&cosb, &keys.collect(), b"");
    let mut stored = Vec::new();
    each_segment(&cosb, |segment| {
        stored.extend(segment.records().map(|record| record.part.to_vec()));
    });
    assert_eq!(stored.join(&b' '), b"aaaa b c d e f g h i j aaak");
}

#[test]
fn keys_with_the_same_fingerprints_fall_on_either_side_of_a_real_key() {
    let (cosb, keys) = (empty(64), BTreeSet::from([b"a".to_vec(), b"bm".to_vec()]));
    build(&cosb, &keys, b"");
    assert_eq!(
        neighbours(&cosb, b"ba"),
        [Some(b"a".to_vec()), Some(b"bm".to_vec())]
    );
    assert_eq!(neighbours(&cosb, b"bz"), [Some(b"bm".to_vec()), None]);
}

#[test]
fn every_short_binary_string_finds_its_neighbours() {
    let digits = |number: u32| format!("{number:b}").into_bytes().split_off(1);
    let mut random = SmallRng::seed_from_u64(7);
    for share in [0.02, 0.1, 0.5] {
        let keys = BTreeSet::from_iter((1..1024).map(digits).filter(|_| random.random_bool(share)));
        let cosb = empty(256);
        build(&cosb, &keys, &[0; 1500]);
        (1..2048).for_each(|number| assert_places(&cosb, &keys, &digits(number)));
    }
}

#[test]
fn a_fresh_tree_names_the_segment_and_the_hashdata_the_key() {
    let chain = (0..3000).map(|length| vec![b'a'; length]).collect();
    for keys in [words(20_000), paths(20_000), chain] {
        let cosb = empty(4096);
        build(&cosb, &keys, &[0; 300]);
        let root = cosb.read_root().unwrap();
        let absent = keys
            .iter()
            .map(|key| [&key[..key.len() * 3 / 4], b"m"].concat());
        let (mut searches, mut comparisons) = (0, 0);
        for key in keys.iter().cloned().chain(absent) {
            let mut query = Query::new(&key, u32::MAX);
            let guess = cosb.guess(&root, &mut query).unwrap();
            let place = cosb.find(&root, &key, Access::Point).unwrap().unwrap();
            let likely = guess.likely.min(words::END.get(&root) - 1);
            assert!([likely, guess.earlier].contains(&place.slot));
            cosb.work.comparisons.store(0, Relaxed);
            let index = cosb.search(Segment::of(&place.page), &mut query).unwrap();
            assert_eq!(index.is_ok(), keys.contains(&key));
            searches += 1;
            comparisons += cosb.work.comparisons.load(Relaxed);
        }
        assert!(comparisons <= searches + searches / 500);
    }
}

/// The positions of the first `height` levels from `top`, and of the nodes just under them.
fn levels(nodes: &[Node], top: usize, height: u32) -> (Vec<usize>, Vec<usize>) {
    let (mut inside, mut under) = (Vec::new(), vec![top]);
    for _ in 0..height {
        inside.extend(&under);
        under = Vec::from_iter(under.iter().flat_map(|&at| nodes[at].children.present()));
    }
    (inside, under)
}

fn assert_van_emde_boas(nodes: &[Node], top: usize, height: u32) {
    let mut inside = levels(nodes, top, height).0;
    inside.sort();
    assert!(inside.iter().copied().eq(top..top + inside.len()));
    if height > 1 {
        assert_van_emde_boas(nodes, top, height / 2);
        for bottom in levels(nodes, top, height / 2).1 {
            assert_van_emde_boas(nodes, bottom, height - height / 2);
        }
    }
}

#[test]
fn the_tree_is_balanced_and_in_van_emde_boas_order() {
    let chain = (0..5000).map(|length| vec![b'a'; length]).collect();
    for keys in [words(25_000), chain] {
        let cosb = empty(256);
        build(&cosb, &keys, &[0; 1400]);
        let nodes = nodes(&cosb);
        assert_eq!(nodes.len() as u64 + 1, cosb.shape().unwrap().leaves);
        let height = nodes.len().ilog2() + 1;
        assert!(height >= 10);
        assert_eq!(levels(&nodes, 0, height).0.len(), nodes.len());
        assert_van_emde_boas(&nodes, 0, height);
    }
}

#[test]
fn colliding_fingerprints_change_no_answer() {
    let comparisons = [0, 1, u32::MAX].map(|print_mask| {
        let cosb = tuned(
            512,
            Tuning {
                print_mask,
                ..Tuning::STANDARD
            },
        );
        let (mut random, mut keys) = (SmallRng::seed_from_u64(8), BTreeSet::new());
        let mut pool = Vec::from_iter(words(2000).into_iter().chain(paths(2000)));
        pool.extend((0..2000).map(|_| awkward_key(&mut random, 2000)));
        for _ in 0..15_000 {
            let key = &pool[random.random_range(0..pool.len())];
            assert_places(&cosb, &keys, key);
            if random.random_bool(0.7) {
                assert_eq!(cosb.put(key, &[0; 60]).unwrap(), keys.insert(key.clone()));
            } else {
                assert_eq!(cosb.remove(key).unwrap(), keys.remove(key));
            }
        }
        assert_holds(
            &cosb,
            &keys.into_iter().map(|key| (key, vec![0; 60])).collect(),
        );
        cosb.work.comparisons.load(Relaxed)
    });
    assert!(
        comparisons.is_sorted_by(|more, fewer| more > fewer),
        "{comparisons:?}"
    );
}
