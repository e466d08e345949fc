//! What an envelope binds, and whom a node dials.

use super::{
    envelope::Message,
    targets::{self, Target},
};
use crate::{
    cluster::{
        keys::Identity,
        membership::{Allowlist, Replica, Roster, Topology},
        rpc::Purpose,
    },
    config::Gossip,
    crypto::identity::{GossipKey, KemKey},
};

fn identity(id: &str) -> Identity {
    Identity {
        id: id.into(),
        kem: KemKey::generate(),
        gossip: GossipKey::generate(),
        introduction: None,
    }
}

#[test]
fn a_reply_answers_only_the_request_that_it_names() {
    let (asker, voter, relay) = (identity("a"), identity("v"), identity("r"));
    let [first, second] = [(); 2].map(|()| Message::request("a", "v", Purpose::Vote, Vec::new()));
    let reply = first.reply(b"yes".into());
    let sealed = |by| reply.seal(by, &[asker.kem.public()]).unwrap();
    let key = voter.gossip.public();

    assert_eq!(
        first.open_reply(&sealed(&voter), key, &asker).unwrap(),
        b"yes"
    );
    assert!(second.open_reply(&sealed(&voter), key, &asker).is_err());
    assert!(first.open_reply(&sealed(&relay), key, &asker).is_err());
}

#[test]
fn the_topology_is_followed_past_replicas_that_are_down() {
    let replica = |id: &str| Replica {
        node_id: id.into(),
        url: format!("https://{id}"),
    };
    let topology = Topology {
        replicas: ["a", "b", "c", "d"].map(replica).into(),
        segments: [("a", "b"), ("c", "b"), ("c", "d"), ("a", "deleted")]
            .map(|(l, r)| (l.into(), r.into()))
            .into(),
    };
    let dialled = |me: &str, down: &str| -> String {
        let roster = Roster {
            me: me.into(),
            allowlist: Allowlist::default(),
            nodes: Default::default(),
            removals: Vec::new(),
        };
        let is_down = |target: &Target| down.contains(&target.url[8..]);
        let targets = targets::choose(&Gossip::default(), &[], &topology, &roster, is_down);
        targets.iter().map(|target| &target.url[8..]).collect()
    };
    assert_eq!(dialled("a", ""), "b");
    assert_eq!(dialled("b", ""), "ac");
    assert_eq!(dialled("a", "b"), "bc");
    assert_eq!(dialled("a", "bc"), "bcd");
    assert_eq!(dialled("standalone", ""), "abcd");
}
