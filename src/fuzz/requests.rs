//! What peers and clients send: decrypted gossip, and OAuth parameters.

use ciborium::{Value, cbor};

use super::{Target, texts};
use crate::cluster::decoders::entries_in;
use crate::crdt::{Cell, Clock, Crdt, Record, Stamp, cbor};
use crate::oauth::read_back;
use crate::state::client::ClientRecord;
use crate::state::member::Member;
use crate::state::removal::Removal;
use crate::state::signing_key::SigningKey;
use crate::state::spend;
use crate::store::Stored;

/// The input is read as each kind of message, and as a single record.
pub(super) const GOSSIP: Target = Target {
    name: "gossip",
    check: |input| {
        let carried = entries_in(input);
        let records = carried.iter().map(|entry| &*entry.record).chain([input]);
        records
            .filter_map(|bytes| cbor::decode(bytes).ok())
            .for_each(|record| check_record(&record));
    },
    seeds: || {
        let records = [sample(), sample().tombstone(), Record::expiring(1)]
            .map(|record| cbor::encode(&record));
        let entry = cbor!({ "m" => "clients", "k" => "a", "r" => Value::Bytes(records[0].clone()), "o" => [1, 2] });
        let entry = entry.expect("it encodes");
        let messages = [
            cbor!({
                "run" => 1, "serial" => 2, "now_ms" => 3, "mode" => "strict", "dials_you" => true,
                "reach" => { "hash" => 1, "peers" => ["b"] }, "knows_reach" => 2, "source" => "b",
                "position" => { "cursor" => { "run" => 1, "seq" => 2 }, "marks" => [[1, 2, 3]] },
                "page" => {
                    "entries" => [entry], "span" => { "own" => { "after" => 0, "to" => 2 } },
                    "end" => { "cursors" => [["c", { "run" => 1, "seq" => 2 }]], "dropped_through_ms" => 1 },
                },
                "digest" => { "cutoff_ms" => 1, "buckets" => [1, 2] },
            }),
            cbor!({ "run" => 1, "ballots" => [{ "dependencies" => { "s" => "session" }, "entries" => [entry] }] }),
        ];
        let messages = messages.map(|message| cbor::encode(&message.expect("it encodes")));
        assert!(
            messages
                .iter()
                .all(|message| entries_in(message).len() == 1),
            "the seeds are out of date"
        );
        messages.into_iter().chain(records).collect()
    },
};

pub(super) const PARAMETERS: Target = Target {
    name: "parameters",
    check: |input| {
        let Some((state, redirect)) = read_back(input, "state") else {
            return;
        };
        let states = |form| {
            let pairs = form_urlencoded::parse(form)
                .filter(|(name, value)| name == "state" && !value.is_empty());
            pairs
                .map(|(_, value)| value.into_owned())
                .collect::<Vec<_>>()
        };
        assert_eq!(states(input), state.as_slice());
        // The value reaches the application whole, and adds nothing else to its URL or to a header.
        let url = url::Url::parse(&redirect).expect("a redirect is a URL");
        assert!(redirect.bytes().all(|byte| byte.is_ascii_graphic()));
        assert_eq!((url.query_pairs().count(), url.fragment()), (2, None));
        assert_eq!(
            states(url.query().unwrap_or_default().as_bytes()),
            state.as_slice()
        );
    },
    seeds: || {
        texts(&[
            "response_type=code&client_id=a&state=a%26b%3Dc+d%23%0D%0A&scope=openid+email",
            "state=&st%61te=%C3%A9%2B&resource=a&resource=b",
            "state=a&state=b",
        ])
    },
};

fn check_record(record: &Record) {
    assert_eq!(
        cbor::decode::<Record>(&cbor::encode(record)).ok().as_ref(),
        Some(record)
    );
    let (mut theirs_first, mut ours_first) = (record.clone(), sample());
    theirs_first.merge(&sample());
    ours_first.merge(record);
    assert_eq!(theirs_first, ours_first);

    let mut clock = Clock::resume(Stamp::ZERO, 1);
    clock.observe(record.newest_stamp());
    clock.tick(0);
    let member = Member(record);
    let _ = (
        member.life(),
        member.keys(),
        member.profile(),
        member.vouchers(),
    );
    let _ = (Removal::read("a", record), spend::released(record));
    let _ = Stored::<ClientRecord>::live("a", record, 0);
    let _ = Stored::<SigningKey>::live("a", record, 0);
}

fn sample() -> Record {
    let stamp = Clock::resume(Stamp::ZERO, 1).tick(1);
    Record::new(stamp)
        .with("name", Cell::latest(stamp, "text"))
        .with("first", Cell::oldest(stamp, &[1, 2]).ranked(1))
        .with("count", Cell::counter(3))
        .with("flag", Cell::flag())
}
