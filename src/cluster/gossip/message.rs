//! The body of `POST /api/gossip/sync`. A request and its reply have the same form.

use serde::{Deserialize, Serialize};

use crate::{
    config::Mode,
    store::{Cursor, Dot, Entry, Run},
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Sync {
    pub(super) run: Run,
    /// Counts the sender's messages in this run, so that a late or replayed one is not believed.
    pub(super) serial: u64,
    pub(super) now_ms: u64,
    pub(super) mode: Mode,
    /// The peers that the sender keeps up to date itself. The recipient relays to its other peers.
    pub(super) reaches: Vec<String>,
    pub(super) dials_you: bool,
    /// The sender holds all of the recipient's own writes up to this one.
    pub(super) mark: Option<Dot>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) position: Option<Position>,
    /// Asks for a page in the reply.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) pull: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) page: Option<Page>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) digest: Option<Digest>,
    /// The buckets that differ. A reply answers a digest with it; a request confirms that answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) drift: Option<Buckets>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) want: Option<Want>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) mend: Option<Mend>,
}

/// All that the sender can say of what it holds, so that it is not sent that again.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Position {
    /// How far it has merged the recipient's change sequence.
    pub(super) cursor: Option<Cursor>,
    /// For each of its peers, the own write of that peer up to which it holds them all.
    pub(super) marks: Vec<Dot>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Page {
    pub(super) entries: Vec<Entry>,
    pub(super) span: Span,
}

/// What a page is complete for. Its entries are merged whether or not the recipient can use this.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Span {
    /// The sender's own writes after `after`, up to `to`.
    Own { after: u64, to: u64 },
    /// Every change after `cursor`, or from the start if the sender's history did not issue that,
    /// up to `to`, less what the run `for_run` was known to hold.
    Changes {
        cursor: Option<Cursor>,
        for_run: Run,
        to: u64,
        more: bool,
    },
}

/// A set of the 64 digest buckets, a bit each.
pub(super) type Buckets = u64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Digest {
    /// Records that expire before this are left out, as one of the two may have dropped them.
    pub(super) cutoff_ms: u64,
    pub(super) buckets: Vec<u64>,
}

/// Asks for every record in some buckets, whatever the cursors say.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Want {
    pub(super) buckets: Buckets,
    pub(super) after: Option<Cursor>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Mend {
    pub(super) answers: Want,
    pub(super) entries: Vec<Entry>,
    pub(super) next: Option<Cursor>,
}
