//! The part of an upgrade that SQL cannot do, because it needs the records decoded.
//!
//! It runs in the transaction of the migrations, and what it writes depends on the records alone.
//! So nodes that upgrade separately write the same.

use std::ops::ControlFlow;

use super::{
    Map, Schema, StoreError,
    replica::Replica,
    table::{WritableRows, decode_record},
};
use crate::crdt::Record;

/// How many records are in memory at once.
const PAGE_RECORDS: usize = 500;

/// Builds the indexes. There may be records to index already, because an older node stores what
/// newer nodes send it.
pub(super) fn fill_indexes(table: &mut dyn WritableRows, schema: Schema) -> Result<(), StoreError> {
    for index in schema.indexes {
        each_page(table, index.map, |table, page| {
            page.iter()
                .filter_map(|(key, record)| Some((index.term_of(key, record)?, key)))
                .try_for_each(|(term, key)| table.add_term(index.name, &term, key))
        })?;
    }
    Ok(())
}

pub(super) fn reconcile_all(
    table: &mut dyn WritableRows,
    schema: Schema,
    replica: &mut Replica,
) -> Result<(), StoreError> {
    for map in schema.upgraded {
        each_page(table, *map, |table, page| {
            let ids = page.into_iter().map(|(key, _)| (map.0.to_owned(), key));
            replica.reconcile_uncommitted(table, &ids.collect::<Vec<_>>())
        })?;
    }
    Ok(())
}

fn each_page(
    table: &mut dyn WritableRows,
    map: Map,
    mut visit: impl FnMut(&mut dyn WritableRows, Vec<(String, Record)>) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let mut after = String::new();
    loop {
        let mut page = Vec::new();
        table.scan_map(map.0, &after, &mut |row| {
            let record = decode_record(row.map, row.key, row.record);
            page.push(record.map(|record| (row.key.to_owned(), record)));
            if page.len() < PAGE_RECORDS {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        let page: Vec<_> = page.into_iter().collect::<Result<_, _>>()?;
        let Some((last, _)) = page.last() else {
            return Ok(());
        };
        after.clone_from(last);
        visit(table, page)?;
    }
}
