-- Every replicated record. A changed record moves to the end of the sequence, so the rows above a
-- peer's cursor are exactly what that peer has not been offered yet.
CREATE TABLE entries (
    seq           INTEGER PRIMARY KEY,
    map           TEXT NOT NULL,
    key           TEXT NOT NULL,
    record        BLOB NOT NULL,
    expires_at_ms INTEGER,
    -- The write that made this version (0 if a merge did), and the run that handed it over.
    origin_run    INTEGER NOT NULL,
    origin_seq    INTEGER NOT NULL,
    via_run       INTEGER NOT NULL,
    UNIQUE (map, key)
) STRICT;

CREATE INDEX entries_by_expiry ON entries (expires_at_ms) WHERE expires_at_ms IS NOT NULL;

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
