//! `kithctl clients`.

use std::io::Read;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::api::{Reply, item};
use super::args::{self, ClientCommand, ClientFields};
use super::connect::Connector;
use super::error::Error;
use super::output::{self, Column, Output};
use crate::config::read_text;

const COLUMNS: &[Column] = &[
    ("CLIENT ID", "client_id"),
    ("NAME", "client_name"),
    ("READ-ONLY", "read_only"),
    ("GRANTS", "grant_types"),
    ("REDIRECT URIS", "redirect_uris"),
];
const FIRST: &[&str] = &[
    "client_id",
    "client_secret",
    "client_name",
    "redirect_uris",
    "scopes",
    "grant_types",
];
const MAX_INPUT_BYTES: u64 = 1 << 20;

pub(super) async fn run(
    command: ClientCommand,
    connector: &Connector,
    out: Output,
) -> Result<(), Error> {
    let api = connector.connect().await?;
    match command {
        ClientCommand::List(filter) => out.table(
            COLUMNS,
            api.list("clients", filter.search.map(|text| ("q", text)))
                .await?,
        ),
        ClientCommand::Show { id } => show(&api.get(&item("clients", &id)?).await?, out),
        ClientCommand::Create { id, fields } => {
            let mut body = body(fields)?;
            body.extend(id.map(|id| ("client_id".to_owned(), id.into())));
            show(&api.post("/api/admin/clients", &body.into()).await?, out)
        }
        ClientCommand::Update { id, fields } => {
            let body = body(fields)?;
            if body.is_empty() {
                return Err(Error::other(
                    "name a field to change; see `kithctl clients update --help`",
                ));
            }
            show(&api.put(&item("clients", &id)?, &body.into()).await?, out)
        }
        ClientCommand::Secret {
            id,
            keep_previous_secs,
        } => {
            if keep_previous_secs == 0 {
                connector.confirm(&format!(
                    "The present secret of {id} stops working at once. Replace it?"
                ))?;
            }
            let path = format!("{}/secret", item("clients", &id)?);
            show(
                &api.post(&path, &json!({ "keep_previous_secs": keep_previous_secs }))
                    .await?,
                out,
            )
        }
        ClientCommand::Delete { id } => {
            connector.confirm(&format!("Delete the client {id} and void its tokens?"))?;
            out.done(
                &format!("Deleted the client {id}"),
                &api.delete(&item("clients", &id)?).await?,
            )
        }
    }
}

fn show(reply: &Reply, out: Output) -> Result<(), Error> {
    out.record(FIRST, &reply.body)?;
    if !out.json && reply.body.get("client_secret").is_some() {
        output::note("Copy the secret now: it cannot be shown again.");
    }
    Ok(())
}

/// The file's fields, then the flags on top of them.
fn body(fields: ClientFields) -> Result<Map<String, Value>, Error> {
    let mut body = fields
        .file
        .as_deref()
        .map(read_object)
        .transpose()?
        .unwrap_or_default();
    let flags = [
        ("client_name", fields.name.map(Value::from)),
        ("redirect_uris", fields.redirect_uris.map(args::list)),
        ("scopes", fields.scopes.map(args::list)),
        ("grant_types", fields.grant_types.map(args::list)),
        ("allowed_groups", fields.allowed_groups.map(args::list)),
        ("roles", fields.roles.map(args::list)),
        (
            "token_endpoint_auth_method",
            fields.public.then(|| "none".into()),
        ),
    ];
    body.extend(
        flags
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?))),
    );
    body.extend(fields.set);
    Ok(body)
}

fn read_object(path: &Path) -> Result<Map<String, Value>, Error> {
    let text = if path == Path::new("-") {
        std::io::read_to_string(std::io::stdin().take(MAX_INPUT_BYTES))
            .map_err(|cause| Error::io("cannot read standard input", cause))?
    } else {
        read_text(path)?.to_string()
    };
    serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|cause| Error::other(format!("{} is not a JSON object: {cause}", path.display())))
}
