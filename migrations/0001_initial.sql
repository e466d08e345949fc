-- Every replicated record. A change rewrites its row in place, and so dirties one old page.
CREATE TABLE entries (
    id            INTEGER PRIMARY KEY,
    map           TEXT NOT NULL,
    key           TEXT NOT NULL,
    expires_at_ms INTEGER,
    -- A hash of the user whose session or family it is. Each node works that out for itself.
    owner         INTEGER,
    -- The place of its latest change in this node's sequence.
    seq           INTEGER NOT NULL,
    -- The write that made this version, and the peer that handed it over. 0 stands for none.
    origin_run    INTEGER NOT NULL,
    origin_seq    INTEGER NOT NULL,
    via_run       INTEGER NOT NULL,
    via_seq       INTEGER NOT NULL,
    record        BLOB NOT NULL,
    UNIQUE (map, key)
) STRICT;

CREATE INDEX entries_by_expiry ON entries (expires_at_ms) WHERE expires_at_ms IS NOT NULL;
CREATE INDEX entries_by_owner ON entries (owner) WHERE owner IS NOT NULL;

-- The sequence: what is above a peer's cursor is what that peer has not been offered yet. A row
-- whose entry has changed again or gone counts for nothing, and is swept up later in bulk.
CREATE TABLE changes (
    seq   INTEGER PRIMARY KEY,
    entry INTEGER NOT NULL
) STRICT;

-- What belongs to this node alone and is no secret: its clock, its history, its cursors.
CREATE TABLE local (
    name  TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT, WITHOUT ROWID;

-- This node's private keys. They are never replicated.
CREATE TABLE node_keys (
    id                   INTEGER PRIMARY KEY CHECK (id = 1),
    node_id              BLOB,
    kem_key_der          BLOB,
    gossip_key_der       BLOB,
    wrapping_key_cms_der BLOB,
    token_keys           BLOB,
    introduction         BLOB
) STRICT;

INSERT INTO node_keys (id) VALUES (1);
