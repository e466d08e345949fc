//! `/api/admin/clients`, and what all lists and bodies have in common.

use serde_json::json;

use super::{column, list, shared};
use crate::harness::*;

#[tokio::test]
async fn a_secret_is_shown_once_and_an_update_keeps_omitted_fields() {
    let (_, admin) = shared().await;
    let body = json!({ "client_name": "Wiki", "redirect_uris": [REDIRECT_URI] });
    let created = admin
        .post("/api/admin/clients")
        .json(body)
        .await
        .expect(201);
    assert_eq!(created.field("client_secret").len(), 43);
    assert_eq!(created.header("x-kith-replicas"), Some("1"));
    assert_eq!(created.header("cache-control"), Some("no-store"));
    assert_eq!(
        created.json()["grant_types"],
        json!(["authorization_code", "refresh_token"])
    );

    let route = format!("/api/admin/clients/{}", created.field("client_id"));
    assert_eq!(created.header("location"), Some(route.as_str()));
    admin
        .put(&route)
        .json(json!({ "client_name": "Handbook" }))
        .await
        .expect(200);
    let shown = admin.get(&route).await.expect(200).json();
    assert_eq!(shown["client_name"], "Handbook");
    assert_eq!(shown["redirect_uris"], json!([REDIRECT_URI]));
    assert_eq!(shown.get("client_secret"), None);

    admin.delete(&route).await.expect(204);
    admin.get(&route).await.expect_error(404, "not_found");
    admin.delete(&route).await.expect_error(404, "not_found");
}

#[tokio::test]
async fn what_get_returns_can_be_put_back() {
    let (_, admin) = shared().await;
    let client = admin.create_client(json!({})).await;
    let user = unique("echo");
    admin.create_user(&user, &["staff"]).await;
    for route in [
        format!("/api/admin/clients/{}", client.id),
        format!("/api/admin/users/{user}"),
    ] {
        let before = admin.get(&route).await.expect(200).json();
        assert_eq!(
            admin.put(&route).json(&before).await.expect(200).json(),
            before
        );
    }
    admin.client_credentials(&client).await.expect(200);
}

#[tokio::test]
async fn an_old_secret_works_only_while_it_is_kept() {
    let (_, admin) = shared().await;
    let first = admin.create_client(json!({})).await;
    let route = format!("/api/admin/clients/{}/secret", first.id);
    let with = |reply: Reply| Client {
        secret: reply.expect(200).field("client_secret"),
        ..first.clone()
    };

    let second = with(
        admin
            .post(&route)
            .json(json!({ "keep_previous_secs": 3600 }))
            .await,
    );
    admin.client_credentials(&first).await.expect(200);
    admin.client_credentials(&second).await.expect(200);

    let third = with(admin.post(&route).await);
    admin.client_credentials(&first).await.expect(401);
    admin.client_credentials(&second).await.expect(401);
    admin.client_credentials(&third).await.expect(200);
}

#[tokio::test]
async fn a_client_from_the_file_is_listed_and_read_only() {
    let (_, admin) = shared().await;
    let route = "/api/admin/clients/from-file";
    assert_eq!(
        column(
            &list(&admin, "/api/admin/clients?q=from-file").await,
            "client_id"
        ),
        ["from-file"]
    );
    assert_eq!(admin.get(route).await.expect(200).json()["read_only"], true);
    for attempt in [
        admin.put(route).json(json!({ "client_name": "Changed" })),
        admin.post(&format!("{route}/secret")),
        admin.delete(route),
        admin
            .post("/api/admin/clients")
            .json(json!({ "client_id": "from-file" })),
    ] {
        attempt.await.expect(409);
    }
}

#[tokio::test]
async fn links_lead_through_a_filtered_list_once() {
    let (_, admin) = shared().await;
    let prefix = unique("paged") + "-";
    let ids: Vec<_> = (0..5).map(|n| format!("{prefix}{n}")).collect();
    for id in &ids {
        admin.create_client(json!({ "client_id": id })).await;
    }
    let mut pages = Vec::new();
    let mut next = Some(format!("/api/admin/clients?limit=2&q={prefix}"));
    while let Some(route) = next {
        let reply = admin.get(&route).await.expect(200);
        pages.push(reply.json().as_array().unwrap().clone());
        next = reply
            .header("link")
            .map(|link| link.strip_suffix(r#">; rel="next""#).unwrap()[1..].to_owned());
    }
    assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), [2, 2, 1]);
    assert_eq!(column(&pages.concat(), "client_id"), ids);
}

#[tokio::test]
async fn bad_input_gets_an_error_that_names_it() {
    let (_, admin) = shared().await;
    let taken = admin.create_client(json!({})).await.id;
    let post = |body| admin.post("/api/admin/clients").json(body);
    for (request, status, named) in [
        (
            post(json!({ "redirect_uris": ["no-scheme"] })),
            400,
            "no-scheme",
        ),
        (
            post(json!({ "redirect_url": "https://a.test" })),
            400,
            "redirect_url",
        ),
        (
            post(json!({ "roles": ["nonesuch"], "grant_types": ["client_credentials"] })),
            400,
            "nonesuch",
        ),
        (post(json!({ "client_id": 7 })), 400, "client_id"),
        (post(json!({ "client_id": taken })), 409, &taken),
        (post(json!([])), 400, "JSON"),
        (admin.post("/api/admin/clients").body("{"), 400, "JSON"),
        (
            admin
                .put(&format!("/api/admin/clients/{taken}"))
                .json(json!({ "client_id": "other" })),
            400,
            "client_id",
        ),
        (admin.get("/api/admin/clients?limit=0"), 400, "limit"),
        (admin.get("/api/admin/clients/%FF"), 400, "UTF-8"),
        (admin.get("/api/admin/sessions?user=alice"), 400, "user"),
        (
            admin
                .put("/api/admin/keys/cluster")
                .json(json!({ "key": "c2hvcnQ" })),
            400,
            "32",
        ),
        (
            admin
                .post("/api/admin/nodes/seed")
                .json(json!({ "node_id": "n", "kem_public_key_der": "AAAA" })),
            400,
            "kem_public_key_der",
        ),
    ] {
        let description = request.await.expect(status).field("error_description");
        assert!(
            description.contains(named),
            "{description:?} does not name {named}"
        );
    }
}
