//! The drawing of members and their links: a ring, with a hub in its middle if there is one.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use maud::{Markup, html};

use crate::admin::operations::health::{Health, Link, Node};
use crate::pages::Tone;

const NODE_RADIUS: f64 = 22.0;
/// Room beside and below the outermost nodes for their labels.
const MARGIN: (f64, f64) = (90.0, 62.0);
const MAX_LABEL_CHARS: usize = 22;

type Point = (f64, f64);

pub(super) fn draw(nodes: &[&Node], links: &[Link]) -> Markup {
    let places = places(nodes, links);
    let extent = |axis: fn(&Point) -> f64| {
        let values = || places.values().map(axis);
        (values().fold(0.0, f64::min), values().fold(0.0, f64::max))
    };
    let ((left, right), (top, bottom)) = (extent(|place| place.0), extent(|place| place.1));
    let (width, height) = (right - left + 2.0 * MARGIN.0, bottom - top + 2.0 * MARGIN.1);
    let view = format!(
        "{:.0} {:.0} {width:.0} {height:.0}",
        left - MARGIN.0,
        top - MARGIN.1
    );
    html! {
        svg.graph viewBox=(view) height=(height.round()) role="img" aria-label=(describe(links)) {
            @for link in links {
                @if let (Some(from), Some(to)) = (places.get(&*link.from), places.get(&*link.to)) {
                    line class={ "link " (if link.up { Tone::Good } else { Tone::Bad }.class()) }
                        x1=(from.0) y1=(from.1) x2=(to.0) y2=(to.1) {}
                }
            }
            @for node in nodes {
                @if let Some(place) = places.get(&*node.node_id) { (member(node, *place)) }
            }
        }
    }
}

fn member(node: &Node, (x, y): Point) -> Markup {
    let (tone, words) = health_words(node);
    // Colour alone would not tell them apart for everyone.
    let mark = match node.health {
        Health::Up => "M-7 0l5 5 9-10",
        Health::Down => "M-6-6l12 12M6-6L-6 6",
        _ => "M0-8v9M0 7v.5",
    };
    // Labels go on the side that faces away from the links.
    let (name_y, words_y) = if y < 0.0 { (-46, -31) } else { (40, 55) };
    html! {
        g class={ "node " (tone.class()) } transform=(format!("translate({x} {y})")) {
            title { (node.node_id) }
            circle r=(NODE_RADIUS) {}
            path.mark d=(mark) {}
            text y=(name_y) { (label(&node.node_id)) }
            text.muted y=(words_y) { (words) @if node.is_self { " · this node" } }
        }
    }
}

fn places<'a>(nodes: &[&'a Node], links: &[Link]) -> BTreeMap<&'a str, Point> {
    let ids = nodes.iter().map(|node| node.node_id.as_str());
    let is_hub =
        |id: &&str| links.len() > 2 && links.iter().all(|link| link.from == *id || link.to == *id);
    let hub = ids.clone().find(is_hub);
    let ring: Vec<_> = ids.filter(|id| Some(*id) != hub).collect();
    let count = ring.len() as f64;
    let radius = if ring.len() < 2 {
        0.0
    } else {
        (count * 17.0).max(if hub.is_some() { 110.0 } else { 86.0 })
    };
    // Two side by side; more from the top, clockwise.
    let start = if ring.len() == 2 {
        TAU / 2.0
    } else {
        -TAU / 4.0
    };
    let around = ring.into_iter().enumerate().map(|(index, id)| {
        let (sin, cos) = (start + TAU * index as f64 / count).sin_cos();
        (id, ((1.5 * radius * cos).round(), (radius * sin).round()))
    });
    around.chain(hub.map(|id| (id, (0.0, 0.0)))).collect()
}

/// Shortens an id in the middle, because ids tend to differ at their start (hosts) or their end
/// (pods).
fn label(id: &str) -> String {
    let letters: Vec<char> = id.chars().collect();
    if letters.len() <= MAX_LABEL_CHARS {
        return id.to_owned();
    }
    let (head, tail) = (MAX_LABEL_CHARS / 2, letters.len() - MAX_LABEL_CHARS / 2 + 1);
    letters
        .iter()
        .take(head)
        .chain(&['…'])
        .chain(letters.iter().skip(tail))
        .collect()
}

fn describe(links: &[Link]) -> String {
    let cut = links.iter().filter(|link| !link.up).count();
    format!(
        "The nodes and their links. Working links: {}. Cut links: {cut}.",
        links.len() - cut
    )
}

pub(super) fn health_words(node: &Node) -> (Tone, &'static str) {
    match node.health {
        Health::Up => (Tone::Good, "Up"),
        Health::Down => (Tone::Bad, "Down"),
        Health::Joining => (Tone::Warning, "Joining"),
        Health::Suspended => (Tone::Warning, "Suspended"),
        Health::Removed => (Tone::Neutral, "Removed"),
    }
}
