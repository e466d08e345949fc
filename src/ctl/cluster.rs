//! The `kithctl cluster` commands other than `bootstrap`.

use std::time::Duration;

use serde_json::{Value, json};

use super::api::{Api, item};
use super::args::{ClusterCommand, ClusterKeyCommand, NodeCommand};
use super::bootstrap;
use super::connect::Connector;
use super::error::Error;
use super::output::{Column, Output};
use crate::crypto::{base64, random};

const MEMBERS: &[Column] = &[
    ("NODE", "node_id"),
    ("STATUS", "status"),
    ("HEALTH", "health"),
    ("ENROLLED BY", "enrolled_by"),
    ("URL", "url"),
];
const HEALTH: &[Column] = &[
    ("NODE", "node_id"),
    ("HEALTH", "health"),
    ("VERSION", "version"),
    ("MODE", "mode"),
    ("LAST SYNC", "last_sync"),
    ("LAG MS", "lag_ms"),
    ("SKEW MS", "clock_skew_ms"),
];

pub(super) async fn run(
    command: ClusterCommand,
    connector: &Connector,
    out: Output,
) -> Result<(), Error> {
    match command {
        ClusterCommand::Bootstrap { nodes, timeout } => {
            bootstrap::run(nodes, Duration::from_secs(timeout.into()), connector, out).await
        }
        ClusterCommand::Status { check } => status(&connector.connect().await?, check, out).await,
        ClusterCommand::Key(ClusterKeyCommand::Rotate { keep_previous }) => {
            let api = connector.connect().await?;
            if !keep_previous {
                connector.confirm(
                    "This signs everyone out and voids every refresh token. Replace the key?",
                )?;
            }
            let body = json!({
                "key": base64::encode(random::bytes::<32>()),
                "keep_previous": keep_previous,
            });
            let what = if keep_previous {
                "Replaced the cluster's key"
            } else {
                "Replaced the cluster's key and signed everyone out"
            };
            out.done(what, &api.put("/api/admin/keys/cluster", &body).await?)
        }
        ClusterCommand::Nodes(command) => nodes(command, connector, out).await,
    }
}

async fn status(api: &Api, check: bool, out: Output) -> Result<(), Error> {
    let report = api.get("/api/admin/cluster").await?.body;
    let (Some(nodes), Some(problems)) = (report["nodes"].as_array(), report["problems"].as_array())
    else {
        return Err(api.not_kith("the report lists no nodes"));
    };
    if out.json {
        out.json(&report)?;
    } else {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        out.table(HEALTH, nodes.clone())?;
        out.line("")?;
        out.line(&format!(
            "Seen from {}: {}",
            text(&report["node_id"]),
            text(&report["summary"])
        ))?;
        for problem in problems {
            out.line("")?;
            out.line(&format!(
                "{}: {}",
                text(&problem["severity"]),
                text(&problem["what"])
            ))?;
            out.line(&format!("  {}", text(&problem["advice"])))?;
        }
    }
    if check && !problems.is_empty() {
        return Err(Error::other("the cluster needs attention"));
    }
    Ok(())
}

async fn nodes(command: NodeCommand, connector: &Connector, out: Output) -> Result<(), Error> {
    let api = connector.connect().await?;
    match command {
        NodeCommand::List => out.table(MEMBERS, api.list("nodes", None).await?),
        NodeCommand::Remove {
            id,
            keep_previous,
            force,
        } => {
            connector.confirm(&if keep_previous {
                format!("Retire the node {id}?")
            } else {
                format!("Remove the node {id}, void its tokens and sign everyone out?")
            })?;
            let path = format!(
                "{}?keep_previous={keep_previous}&force={force}",
                item("nodes", &id)?
            );
            out.done(&format!("Removed the node {id}"), &api.delete(&path).await?)
        }
        NodeCommand::Seed {
            node_id,
            kem_key,
            signing_key,
        } => {
            let body = json!({
                "node_id": node_id,
                "kem_public_key_der": kem_key,
                "gossip_signing_pub_key_der": signing_key,
            });
            out.done(
                &format!("Seeded the node {node_id}"),
                &api.post("/api/admin/nodes/seed", &body).await?,
            )
        }
    }
}
