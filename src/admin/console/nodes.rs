//! The page Cluster Nodes: who is up, what is wrong, and what to do about it.

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use maud::{Markup, html};

use super::form::Values;
use super::frame::{Console, Done, NODES, Shown, prose};
use super::graph::{self, health_words};
use crate::admin::actor::NODES_WRITE;
use crate::admin::operations::diagnosis::Severity;
use crate::admin::operations::health::{Health, Node};
use crate::admin::operations::nodes::{NodeOps, Removal};
use crate::admin::operations::report::Report;
use crate::pages::{self, Confirm, Tone};

const REFRESH_SECS: u32 = 3;

pub(super) fn routes(nodes: NodeOps) -> Router {
    Router::new()
        .route(NODES, get(show))
        .route("/ui/admin/nodes/{id}/remove", post(remove))
        .with_state(nodes)
}

async fn show(State(nodes): State<NodeOps>, console: Console) -> Shown {
    let report = nodes.report(&console.actor).await?;
    let members: Vec<_> = report
        .nodes
        .iter()
        .filter(|node| node.health != Health::Removed)
        .collect();
    let headings = [
        "Node",
        "Health",
        "Version",
        "Mode",
        "Last sync",
        "Lag",
        "Clock",
        "",
    ];
    let rows = html! { @for (index, node) in report.nodes.iter().enumerate() { (row(&console, index, node)) } };
    let body = html! {
        p.lead { "As " strong { (report.node_id) } " sees it. This page refreshes itself." }
        (console.outcome())
        div #cluster data-refresh=(REFRESH_SECS) {
            @if report.problems.is_empty() {
                (pages::notice(Tone::Good, html! { strong { (report.summary) } }))
            }
            (problems(&report))
            div.panel { (graph::draw(&members, &report.links)) }
            (pages::table("Nodes", &headings, rows))
        }
        @if members.len() == 1 {
            p.muted {
                "To add nodes, start them with each other as peers, then run "
                code { "kithctl cluster bootstrap" } " with the address of each."
            }
        }
    };
    console.show(NODES, "Cluster Nodes", html! {}, body)
}

pub(super) fn problems(report: &Report) -> Markup {
    html! {
        @for problem in &report.problems {
            (pages::notice(tone(problem.severity),
                html! { strong { (problem.what) } " " (prose(&problem.advice)) }))
        }
    }
}

pub(super) fn overall_tone(report: &Report) -> Tone {
    report
        .problems
        .iter()
        .map(|problem| problem.severity)
        .max()
        .map_or(Tone::Good, tone)
}

fn tone(severity: Severity) -> Tone {
    match severity {
        Severity::Warning => Tone::Warning,
        Severity::Critical => Tone::Bad,
    }
}

fn row(console: &Console, index: usize, node: &Node) -> Markup {
    let (tone, words) = health_words(node);
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "–".to_owned());
    html! {
        tr {
            td {
                strong { (node.node_id) }
                @if node.is_self { div.hint { "this node" } }
                @if let Some(url) = &node.url { div.hint { (url) } }
                @if let Some(error) = &node.error { div.hint.detail { (error) } }
            }
            td data-label="Health" { (pages::badge(tone, words)) }
            td data-label="Version" { (or_dash(node.version.clone())) }
            td data-label="Mode" { (or_dash(node.mode.map(|mode| mode.to_string()))) }
            td data-label="Last sync" { @if let Some(at) = node.last_sync { (at) } @else { "–" } }
            td data-label="Lag" { (or_dash(node.lag_ms.map(lag))) }
            td data-label="Clock" { (or_dash(node.clock_skew_ms.map(skew))) }
            td.end {
                @if console.actor.may(NODES_WRITE) && !node.is_self
                    && node.health != Health::Removed {
                    (removal_buttons(console, index, &node.node_id))
                }
            }
        }
    }
}

fn removal_buttons(console: &Console, index: usize, id: &str) -> Markup {
    let action = console.item(NODES, id, "/remove");
    html! {
        (Confirm {
            id: &format!("retire-{index}"),
            verb: "Retire",
            question: &format!("Retire {id}?"),
            consequence: "For a node that you shut down for good, and whose disk is safe. Nobody \
                is signed out, and its tokens run out.",
            action: &action,
            fields: &[("keep_previous", "on")],
        })
        " "
        (Confirm {
            id: &format!("remove-{index}"),
            verb: "Remove",
            question: &format!("Remove {id} as lost or stolen?"),
            consequence: "Its tokens stop working and everyone is signed out, you too. The join \
                secret enrols no node until you change it.",
            action: &action,
            fields: &[],
        })
    }
}

fn lag(ms: u64) -> String {
    match ms / 1000 {
        0 => "none".to_owned(),
        secs @ 1..120 => format!("{secs} s"),
        secs @ 120..7200 => format!("{} min", secs / 60),
        secs => format!("{} h", secs / 3600),
    }
}

fn skew(ms: i64) -> String {
    if ms.unsigned_abs() < 1000 {
        format!("{ms:+} ms")
    } else {
        format!("{:+} s", ms / 1000)
    }
}

async fn remove(
    State(nodes): State<NodeOps>,
    console: Console,
    Path(id): Path<String>,
    form: Values,
) -> Shown {
    nodes
        .remove(
            &console.actor,
            &id,
            Removal {
                keep_previous: form.has("keep_previous"),
                force: false,
            },
        )
        .await?;
    console.done(&console.path(NODES), Done::Removed)
}
