//! The laws of merging.

use std::fmt::Debug;

use proptest::prelude::*;

use super::*;

// Small ranges, so that ties, which are where merges go wrong, are common.
fn cell() -> impl Strategy<Value = Cell> {
    (0..3u64, any::<bool>(), 0..3u64, 0..3u8).prop_map(|(rank, latest, time, value)| {
        let make = if latest { Cell::latest } else { Cell::oldest };
        make(Stamp::nth(time), &value).ranked(rank)
    })
}

fn record() -> impl Strategy<Value = Record> {
    let empty = prop_oneof![
        (0..3u64).prop_map(|life| Record::new(Stamp::nth(life))),
        (0..3u64).prop_map(Record::expiring),
    ];
    let fields = prop::collection::vec(("[abc]", cell()), 0..4);
    (empty, fields, prop::bool::weighted(0.2)).prop_map(|(empty, fields, deleted)| {
        let start = if deleted { empty.tombstone() } else { empty };
        fields
            .into_iter()
            .fold(start, |record, (name, cell)| record.with(name, cell))
    })
}

fn merged<T: Crdt + Clone>(a: &T, b: &T) -> T {
    let mut result = a.clone();
    result.merge(b);
    result
}

fn assert_laws<T: Crdt + Clone + PartialEq + Debug>(a: &T, b: &T, c: &T) {
    assert_eq!(merged(a, b), merged(b, a), "commutative");
    let (left, right) = (merged(&merged(a, b), c), merged(a, &merged(b, c)));
    assert_eq!(left, right, "associative");
    assert_eq!(&merged(a, a), a, "idempotent");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn cells_obey_the_merge_laws(a in cell(), b in cell(), c in cell()) {
        assert_laws(&a, &b, &c);
    }

    #[test]
    fn records_obey_the_merge_laws(a in record(), b in record(), c in record()) {
        assert_laws(&a, &b, &c);
    }

    #[test]
    fn equal_records_have_equal_bytes(a in record(), b in record()) {
        let bytes = cbor::encode(&merged(&a, &b));
        prop_assert_eq!(&bytes, &cbor::encode(&merged(&b, &a)));
        prop_assert_eq!(cbor::decode::<Record>(&bytes).unwrap(), merged(&a, &b));
    }
}

#[test]
fn concurrent_edits_of_different_fields_both_survive() {
    let base = Record::new(Stamp::nth(1))
        .with("name", Cell::latest(Stamp::nth(1), "old"))
        .with("secret", Cell::latest(Stamp::nth(1), "old"));
    let renamed = base
        .clone()
        .with("name", Cell::latest(Stamp::nth(3), "new"));
    let rotated = base.with("secret", Cell::latest(Stamp::nth(2), "new"));
    let both = merged(&renamed, &rotated);
    assert_eq!(both.value::<String>("name").unwrap(), "new");
    assert_eq!(both.value::<String>("secret").unwrap(), "new");
}

#[test]
fn a_deletion_beats_a_later_edit_but_not_a_new_life() {
    let base = Record::new(Stamp::nth(1));
    let edited = base.edit().with("name", Cell::latest(Stamp::nth(99), "x"));
    assert_eq!(merged(&edited, &base.tombstone()), base.tombstone());
    let again = Record::new(Stamp::nth(2));
    assert_eq!(merged(&merged(&base.tombstone(), &again), &edited), again);
}

#[test]
fn an_edit_beats_what_it_saw_from_a_fast_clock() {
    let fast = Clock::resume(Stamp::ZERO, 9).tick(3_600_000);
    let mut clock = Clock::resume(Stamp::ZERO, 1);
    clock.observe(fast);
    assert!(clock.tick(0) > fast);
}

#[test]
fn deep_nesting_and_trailing_bytes_are_refused() {
    let deep = [vec![0x81; 1000], vec![0]].concat();
    assert!(cbor::decode::<ciborium::Value>(&deep).is_err());
    assert!(cbor::decode::<u8>(&[1, 1]).is_err());
}
