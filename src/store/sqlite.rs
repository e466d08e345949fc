//! The SQL behind reads and writes.

use rusqlite::{Connection, OptionalExtension, Params, params};

use super::{
    Dot, NodeKey, Row, Rows, Run, StoreError,
    table::{Purged, Table, Visit},
};

pub(super) struct Sqlite {
    connection: Connection,
    erased_a_key: bool,
}

impl From<Connection> for Sqlite {
    fn from(connection: Connection) -> Self {
        Self {
            connection,
            erased_a_key: false,
        }
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error.to_string())
    }
}

impl Sqlite {
    fn execute(&self, sql: &str, params: impl Params) -> Result<(), StoreError> {
        self.connection.prepare_cached(sql)?.execute(params)?;
        Ok(())
    }

    fn blob(&self, sql: &str, params: impl Params) -> Result<Option<Vec<u8>>, StoreError> {
        let mut statement = self.connection.prepare_cached(sql)?;
        let found = statement.query_row(params, |row| row.get(0)).optional()?;
        Ok(found.flatten())
    }

    fn scan(&self, sql: &str, params: impl Params, visit: Visit<'_>) -> Result<(), StoreError> {
        let mut statement = self.connection.prepare_cached(sql)?;
        let mut rows = statement.query(params)?;
        while let Some(row) = rows.next()? {
            if visit(to_row(row)?).is_break() {
                break;
            }
        }
        Ok(())
    }
}

impl Rows for Sqlite {
    fn record(&self, map: &str, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let sql = "SELECT record FROM entries WHERE map = ? AND key = ?";
        self.blob(sql, [map, key])
    }

    fn scan_map(&self, map: &str, after: &str, visit: Visit<'_>) -> Result<(), StoreError> {
        let sql = "SELECT seq, map, key, record, expires_at_ms, origin_run, origin_seq, via_run
                   FROM entries WHERE map = ? AND key > ? ORDER BY key";
        self.scan(sql, [map, after], visit)
    }

    fn scan_changes(&self, after: u64, visit: Visit<'_>) -> Result<(), StoreError> {
        let sql = "SELECT seq, map, key, record, expires_at_ms, origin_run, origin_seq, via_run
                   FROM entries WHERE seq > ? ORDER BY seq";
        self.scan(sql, [integer(after)], visit)
    }

    fn local(&self, name: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.blob("SELECT value FROM local WHERE name = ?", [name])
    }

    fn node_key(&self, column: NodeKey) -> Result<Option<Vec<u8>>, StoreError> {
        self.blob(&format!("SELECT {} FROM node_keys", name(column)), [])
    }
}

impl Table for Sqlite {
    fn begin(&mut self) -> Result<(), StoreError> {
        self.execute("BEGIN IMMEDIATE", [])
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        self.execute("COMMIT", [])?;
        if std::mem::take(&mut self.erased_a_key) {
            // The old key is still in the file and in older frames of the log until a checkpoint.
            // One that a reader holds up is not waited for: the regular ones finish the job.
            let sql = "PRAGMA secure_delete = OFF; PRAGMA wal_checkpoint(TRUNCATE)";
            if let Err(error) = self.connection.execute_batch(sql) {
                tracing::warn!(%error, "could not erase a replaced key from the log");
            }
        }
        Ok(())
    }

    fn rollback(&mut self) {
        // SQLite has often rolled back by itself, and then this fails harmlessly.
        let _ = self.execute("ROLLBACK", []);
    }

    fn put(&mut self, row: Row<'_>) -> Result<(), StoreError> {
        let Dot(Run(origin_run), origin_seq) = row.origin.unwrap_or(Dot(Run(0), 0));
        self.execute(
            "INSERT INTO entries VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
             ON CONFLICT (map, key) DO UPDATE SET seq = ?1, record = ?4, expires_at_ms = ?5,
                 origin_run = ?6, origin_seq = ?7, via_run = ?8",
            params![
                integer(row.seq),
                row.map,
                row.key,
                row.record,
                row.expires_at_ms.map(integer),
                origin_run,
                integer(origin_seq),
                row.via.map_or(0, |run| run.0),
            ],
        )
    }

    fn purge(&mut self, before_ms: u64, limit: usize) -> Result<Vec<Purged>, StoreError> {
        let mut statement = self.connection.prepare_cached(
            "DELETE FROM entries WHERE seq IN
                 (SELECT seq FROM entries WHERE expires_at_ms < ? LIMIT ?)
             RETURNING map, key, expires_at_ms",
        )?;
        let purged = statement.query_map([integer(before_ms), integer(limit as u64)], |row| {
            Ok(Purged {
                map: row.get(0)?,
                key: row.get(1)?,
                expires_at_ms: natural(row.get(2)?),
            })
        })?;
        Ok(purged.collect::<Result<_, _>>()?)
    }

    fn set_local(&mut self, name: &str, value: &[u8]) -> Result<(), StoreError> {
        self.execute("REPLACE INTO local VALUES (?, ?)", params![name, value])
    }

    fn set_node_key(&mut self, column: NodeKey, value: Option<&[u8]>) -> Result<(), StoreError> {
        self.erased_a_key = true;
        self.connection.execute_batch("PRAGMA secure_delete = ON")?;
        let sql = format!("UPDATE node_keys SET {} = ?", name(column));
        self.execute(&sql, [value])
    }

    fn last_seq(&self) -> Result<u64, StoreError> {
        let sql = "SELECT coalesce(max(seq), 0) FROM entries";
        Ok(natural(self.connection.query_row(sql, [], |r| r.get(0))?))
    }

    fn counts(&self) -> Result<Vec<(String, u64)>, StoreError> {
        let sql = "SELECT map, count(*) FROM entries GROUP BY map";
        let mut statement = self.connection.prepare(sql)?;
        let counts = statement.query_map([], |row| Ok((row.get(0)?, natural(row.get(1)?))))?;
        Ok(counts.collect::<Result<_, _>>()?)
    }
}

fn to_row<'a>(row: &'a rusqlite::Row<'_>) -> rusqlite::Result<Row<'a>> {
    let run = |column| Ok::<_, rusqlite::Error>(Some(Run(row.get(column)?)).filter(|r| r.0 != 0));
    let origin_seq = natural(row.get(6)?);
    Ok(Row {
        seq: natural(row.get(0)?),
        map: row.get_ref(1)?.as_str()?,
        key: row.get_ref(2)?.as_str()?,
        record: row.get_ref(3)?.as_blob()?,
        expires_at_ms: row.get::<_, Option<i64>>(4)?.map(natural),
        origin: run(5)?.map(|run| Dot(run, origin_seq)),
        via: run(7)?,
    })
}

fn name(column: NodeKey) -> &'static str {
    match column {
        NodeKey::NodeId => "node_id",
        NodeKey::Kem => "kem_key_der",
        NodeKey::Gossip => "gossip_key_der",
        NodeKey::Wrapping => "wrapping_key_cms_der",
        NodeKey::Token => "token_keys",
        NodeKey::Introduction => "introduction",
    }
}

fn integer(value: u64) -> i64 {
    value.try_into().unwrap_or(i64::MAX)
}

fn natural(value: i64) -> u64 {
    value.try_into().unwrap_or(0)
}
