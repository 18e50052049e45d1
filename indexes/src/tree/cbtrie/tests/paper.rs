//! The paper's figures, and the manual's.

use super::super::change::{keep_before, keep_from};
use super::super::path::Path;
use super::*;

const J: u8 = 0b10001000;
const K: u8 = 0b10001001;
const FIGURE_1: [u8; 6] = [0b00000000, 0b00100000, J, K, 0b10100000, 0b11000000];
const FIGURE_2: &str = "00011100001000111111 / 0 0 2 0 3 0";

fn raw(key: u8) -> KeyBits {
    KeyBits::from_raw(&[key])
}

fn trie_of(keys: &[u8]) -> (Rows, Box<Page>) {
    let (rows, mut page) = (Rows::default(), empty_leaf());
    for &key in keys {
        assert!(rows.insert(&mut page, &raw(key)));
    }
    (rows, page)
}

/// The labels of the nodes after the first, up to the last leaf.
fn labels(nodes: &[Node]) -> String {
    let last = nodes.iter().rposition(|&node| node != Node::Inner).unwrap();
    digits(nodes[..last].iter().map(|&node| node != Node::Inner))
}

/// The bit-map, and the count of NILs before each row.
fn figure(page: &Page) -> String {
    let nodes = whole_trie(page);
    let runs = nodes.split_inclusive(|&node| node == Node::Row);
    let counts = runs.map(|run| run.iter().filter(|&&node| node == Node::Nil).count());
    let counts = Vec::from_iter(counts.map(|count| count.to_string()));
    format!("{} / {}", labels(&nodes), counts.join(" "))
}

#[test]
fn the_keys_of_figure_1_give_figure_2_in_any_order() {
    let mut keys = FIGURE_1;
    for _turn in 0..keys.len() {
        keys.rotate_left(1);
        for _direction in 0..2 {
            keys.reverse();
            assert_eq!(figure(&trie_of(&keys).1), FIGURE_2);
        }
    }
}

#[test]
fn the_manuals_trie_is_as_drawn() {
    let (_, page) = trie_of(&[0b0010, 0b0100, 0b1100, 0b1101].map(|key| key << 4));
    assert_eq!(figure(&page), "001101001 / 0 0 1 0");
    assert_eq!(edge(&page), "00");
}

#[test]
fn inserts_fill_a_nil_or_divide_a_leaf() {
    for (key, expected) in [
        (0b01000000, "00011100001000111111 / 0 0 0 1 0 3 0"),
        (0b11100000, "0001110000100011111101 / 0 0 2 0 3 0 0"),
    ] {
        let (rows, mut page) = trie_of(&FIGURE_1);
        assert!(rows.insert(&mut page, &raw(key)));
        assert_eq!(figure(&page), expected);
    }
}

#[test]
fn a_delete_collapses_the_trie() {
    let (rows, mut page) = trie_of(&FIGURE_1);
    let position = rows.locate(&page, &raw(K)).position;
    CbLeaf::remove(&mut page, position);
    assert_eq!(figure(&page), "0001110011 / 0 0 1 0 0");
}

#[test]
fn a_cut_gives_the_papers_segments_and_a_join_undoes_it() {
    for (key, expected) in [
        (K, ["00011100001000", "10001001", "11111"]),
        (J, ["0001110000", "10001000", "111111"]),
    ] {
        let (rows, page) = trie_of(&FIGURE_1);
        let position = rows.locate(&page, &raw(key)).position;
        let (mut left, mut right) = (page.clone(), page.clone());
        keep_before(&mut left, position);
        keep_from(&mut right, position);
        let rest = Vec::from_iter(Segment::new(&right).nodes());
        let found = [labels(&whole_trie(&left)), edge(&right), labels(&rest)];
        assert_eq!(found, expected);
        for (index, &key) in FIGURE_1.iter().enumerate() {
            let half = if index < position { &left } else { &right };
            assert_eq!(
                CbLeaf::candidate(half, &raw(key)),
                CbLeaf::row(&page, index)
            );
        }
        let [left, right] = rows.split(&page, position);
        assert_eq!(figure(&rows.join(&left, &right).unwrap()), FIGURE_2);
    }
}

#[test]
fn depths_follow_figure_5() {
    let mut path = Path::new(&[], 0);
    let depths = b"00011101".map(|label| {
        path.step(if label == b'0' {
            Node::Inner
        } else {
            Node::Nil
        });
        path.depth()
    });
    assert_eq!(depths, [1, 2, 3, 3, 2, 1, 2, 2]);
}
