//! The release's routes are still served, take what they took, and answer with what they did.

use serde_json::{Value, json};

use super::compatibility::{api_breaks, lost_fields, lost_values};
use super::{Upgraded, recorded_json, recorded_text, text};

#[tokio::test]
async fn the_admin_api_and_the_discovery_documents_have_only_grown() {
    let kith = Upgraded::start().await;
    let description = kith.admin_reads("openapi.json").await;
    let breaks = api_breaks(&recorded_json("openapi.json"), &description);
    assert!(breaks.is_empty(), "{breaks:#?}");
    for name in ["openid-configuration", "oauth-authorization-server"] {
        let now = kith.node.http().get(&format!("/.well-known/{name}")).await;
        let lost = lost_values(&recorded_json("discovery.json"), &now.json());
        assert!(lost.is_empty(), "{name}: {lost:#?}");
    }
}

#[tokio::test]
#[ignore = "needs libfaketime: run tests/run.sh"]
async fn every_route_is_served_and_every_answer_has_its_fields() {
    let kith = Upgraded::start_when_recorded().await;
    for call in recorded_json("answers.json").as_array().unwrap() {
        let (method, path) = (text(&call["method"]), text(&call["path"]));
        let mut request = kith.node.http().request(method, path);
        for (name, value) in call["headers"].as_object().into_iter().flatten() {
            request = request.header(name, text(value));
        }
        let request = match (call.get("json"), call.get("form")) {
            (Some(body), _) => request.json(body),
            (_, Some(fields)) => request.form(fields),
            _ => request,
        };
        let reply = request.await;
        assert_eq!(reply.status, call["status"], "{method} {path}: {reply:?}");
        let lost = lost_fields(&call["answer"], &reply.json());
        assert!(lost.is_empty(), "{method} {path}: {lost:#?}");
    }
    for route in recorded_text("routes.txt").lines() {
        let (method, path) = route.split_once(' ').unwrap();
        let reply = kith.node.http().request(method, path).await;
        assert!(
            !matches!(reply.status, 404 | 405 | 500),
            "{route}: {reply:?}"
        );
    }
    kith.node.stop().await;
}

#[test]
fn the_comparison_of_descriptions_passes_additions_and_fails_on_breaks() {
    let old = recorded_json("openapi.json");
    let users = "/paths/~1api~1admin~1users";
    let (list, create) = (format!("{users}/get"), format!("{users}/post"));
    let schema = |path: &str| format!("/components/schemas/{path}");
    let (user, fields) = (schema("User/properties"), schema("UserFields/properties"));
    let with_parameter = |required: bool| {
        let mut all = old.pointer(&list).unwrap()["parameters"].clone();
        let added = json!({ "name": "new", "in": "query", "required": required });
        all.as_array_mut().unwrap().push(added);
        all
    };
    let string = || json!({ "type": "string" });
    // A null removes the member.
    for (place, name, value, is_break) in [
        ("/paths", "/api/admin/new", json!({ "get": {} }), false),
        (&user, "new", string(), false),
        (&fields, "new", string(), false),
        (&list, "parameters", with_parameter(false), false),
        ("/paths", "/api/admin/users", Value::Null, true),
        (users, "post", Value::Null, true),
        (&list, "parameters", json!([]), true),
        (&list, "parameters", with_parameter(true), true),
        (&format!("{create}/responses"), "201", Value::Null, true),
        (&user, "email", Value::Null, true),
        (&user, "disabled", string(), true),
        (&user, "sub", json!({ "type": ["string", "null"] }), true),
        (
            &format!("{user}/groups"),
            "items",
            json!({ "type": "object" }),
            true,
        ),
        (&schema("User"), "required", json!([]), true),
        (&fields, "groups", Value::Null, true),
        (&fields, "email", string(), true),
        (&schema("UserFields"), "required", json!(["email"]), true),
        (&schema("AuthMethod"), "enum", json!(["none"]), true),
        (&schema("Metadata/properties"), "roles", Value::Null, true),
        (
            &schema("Metadata/properties/skip_consent"),
            "default",
            json!(false),
            true,
        ),
    ] {
        let mut new = old.clone();
        let object = new.pointer_mut(place).unwrap().as_object_mut().unwrap();
        match value {
            Value::Null => object.remove(name),
            value => object.insert(name.into(), value),
        };
        let breaks = api_breaks(&old, &new);
        assert_eq!(!breaks.is_empty(), is_break, "{place}/{name}: {breaks:#?}");
    }
}

#[test]
fn the_comparison_of_answers_passes_additions_and_fails_on_losses() {
    let old = json!({ "a": [{ "b": 1 }], "c": null });
    for (new, fields, values) in [
        (json!({ "a": [{}, { "b": 1 }], "c": null, "d": 1 }), 0, 0),
        (json!({ "a": [{ "b": 2 }], "c": null }), 0, 1),
        (json!({ "a": [{ "b": "1" }], "c": null }), 1, 1),
        (json!({ "a": [] }), 2, 2),
    ] {
        assert_eq!(lost_fields(&old, &new).len(), fields, "{new}");
        assert_eq!(lost_values(&old, &new).len(), values, "{new}");
    }
}
