-- Finds records by a field, such as users by name. Each node works these rows out for itself.
--
-- The transaction that makes this table also fills it, and gives each user of format 1 a record
-- under their `sub`. That needs the records decoded, so it is in src/store/upgrade.rs.
CREATE TABLE terms (
    index_name TEXT NOT NULL,
    term       TEXT NOT NULL,
    key        TEXT NOT NULL,
    PRIMARY KEY (index_name, term, key)
) STRICT, WITHOUT ROWID;
