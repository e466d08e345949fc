//! Says what a program that relied on one JSON document would miss in another. Additions pass.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

/// The places in `old` whose values `new` does not have. A list may grow, and change its order.
pub fn lost_values(old: &Value, new: &Value) -> Vec<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(_)) => in_members(old, new, lost_values),
        (Value::Array(old), Value::Array(new)) => (old.iter())
            .filter(|item| !new.contains(item))
            .map(|item| format!(" lacks {item}"))
            .collect(),
        _ if old == new => Vec::new(),
        _ => vec![format!(" was {old} and is {new}")],
    }
}

/// The places in the sample `old` that `new` lacks, or where it has another type.
pub fn lost_fields(old: &Value, new: &Value) -> Vec<String> {
    match (old, new) {
        (Value::Null, _) => Vec::new(),
        (Value::Object(old), Value::Object(_)) => in_members(old, new, lost_fields),
        // The items of a list differ, so one that fits is enough.
        (Value::Array(old), Value::Array(new)) => old.first().map_or(Vec::new(), |sample| {
            let losses = new.iter().map(|item| lost_fields(sample, item));
            (losses.min_by_key(Vec::len)).unwrap_or_else(|| vec![" is empty".into()])
        }),
        _ if std::mem::discriminant(old) == std::mem::discriminant(new) => Vec::new(),
        _ => vec![format!(" was like {old} and is {new}")],
    }
}

fn in_members(
    old: &Map<String, Value>,
    new: &Value,
    compare: impl Fn(&Value, &Value) -> Vec<String>,
) -> Vec<String> {
    let member = |(name, old): (&String, &Value)| {
        let losses = (new.get(name)).map_or(vec![" is gone".into()], |new| compare(old, new));
        within(&format!("/{name}"), losses)
    };
    old.iter().flat_map(member).collect()
}

fn within(place: &str, losses: Vec<String>) -> Vec<String> {
    losses.iter().map(|loss| format!("{place}{loss}")).collect()
}

/// How the OpenAPI description `new` would break a program that was written against `old`.
pub fn api_breaks(old: &Value, new: &Value) -> Vec<String> {
    let paths = |description| resolved(description, description)["paths"].take();
    in_members(&members(&paths(old)), &paths(new), |old, new| {
        in_members(&members(old), new, operation_breaks)
    })
}

fn operation_breaks(old: &Value, new: &Value) -> Vec<String> {
    let mut breaks = schema_breaks(&parameters(old), &parameters(new), Flow::Request);
    let (old_body, new_body) = (&old["requestBody"], &new["requestBody"]);
    if new_body["required"] == true && old_body["required"] != true {
        breaks.push(" now requires a body".into());
    }
    breaks.extend(within(
        " body",
        content_breaks(old_body, new_body, Flow::Request),
    ));
    let responses = in_members(
        &members(&old["responses"]),
        &new["responses"],
        |old, new| {
            let headers = in_members(&members(&old["headers"]), &new["headers"], |_, _| {
                Vec::new()
            });
            [headers, content_breaks(old, new, Flow::Response)].concat()
        },
    );
    [breaks, responses].concat()
}

fn content_breaks(old: &Value, new: &Value, flow: Flow) -> Vec<String> {
    in_members(&members(&old["content"]), &new["content"], |old, new| {
        schema_breaks(&old["schema"], &new["schema"], flow)
    })
}

/// An operation's parameters, as the schema of one object.
fn parameters(operation: &Value) -> Value {
    let all = items(&operation["parameters"]);
    let name = |parameter: &Value| format!("{} in {}", parameter["name"], parameter["in"]);
    let properties = all.iter().map(|one| (name(one), one["schema"].clone()));
    let required = all.iter().filter(|one| one["required"] == true).map(name);
    json!({ "properties": Map::from_iter(properties), "required": Vec::from_iter(required) })
}

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    Request,
    Response,
}

/// A request may come to take more than it did, and a response may come to promise more.
fn schema_breaks(old: &Value, new: &Value, flow: Flow) -> Vec<String> {
    let (narrow, wide) = match flow {
        Flow::Request => (old, new),
        Flow::Response => (new, old),
    };
    let mut breaks = Vec::new();
    let (types, allowed) = (set(&narrow["type"]), set(&wide["type"]));
    if !allowed.is_empty() && (types.is_empty() || !types.is_subset(&allowed)) {
        breaks.push(format!(" was {} and is {}", old["type"], new["type"]));
    }
    for name in set(&wide["required"]).difference(&set(&narrow["required"])) {
        breaks.push(format!(" changed whether {name} is required"));
    }
    if new["enum"].is_array() && (flow == Flow::Request || old["enum"].is_array()) {
        breaks.extend(lost_values(&old["enum"], &new["enum"]));
    }
    if flow == Flow::Request && !old["default"].is_null() && old["default"] != new["default"] {
        breaks.push(format!(" has the default {}", new["default"]));
    }
    if old["items"].is_object() {
        breaks.extend(within(
            "[]",
            schema_breaks(&old["items"], &new["items"], flow),
        ));
    }
    let fields = in_members(
        &members(&old["properties"]),
        &new["properties"],
        |old, new| schema_breaks(old, new, flow),
    );
    [breaks, fields].concat()
}

/// A copy with each `$ref`, `allOf` and `oneOf` written out, so that renaming a schema is no change.
fn resolved(value: &Value, root: &Value) -> Value {
    let Value::Object(object) = value else {
        let list = value.as_array();
        return list.map_or(value.clone(), |list| {
            list.iter().map(|item| resolved(item, root)).collect()
        });
    };
    let mut whole = json!({});
    for (name, member) in object {
        let parts = match (name.as_str(), member.as_str()) {
            ("$ref", Some(target)) => vec![root.pointer(&target[1..]).unwrap().clone()],
            ("allOf" | "oneOf" | "anyOf", _) => items(member),
            _ => {
                merge(&mut whole[name], resolved(member, root));
                continue;
            }
        };
        for part in parts {
            merge(&mut whole, resolved(&part, root));
        }
    }
    whole
}

fn merge(whole: &mut Value, part: Value) {
    match (whole, part) {
        (Value::Object(whole), Value::Object(part)) => {
            for (name, member) in part {
                merge(whole.entry(name).or_insert(Value::Null), member);
            }
        }
        (whole @ Value::Null, part) => *whole = part,
        (whole, part) if *whole != part => *whole = [items(whole), items(&part)].concat().into(),
        _ => {}
    }
}

fn members(value: &Value) -> Map<String, Value> {
    value.as_object().cloned().unwrap_or_default()
}

/// A schema may give one value in the place of a list.
fn items(value: &Value) -> Vec<Value> {
    match value {
        Value::Array(items) => items.clone(),
        Value::Null => Vec::new(),
        one => vec![one.clone()],
    }
}

fn set(value: &Value) -> BTreeSet<String> {
    items(value).iter().map(Value::to_string).collect()
}
