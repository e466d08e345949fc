//! `/ui/account`, where a user may act on what is theirs and on nothing else.

use serde_json::json;

use super::{follow, is_signed_in, new_user, submit};
use crate::harness::{Node, PASSWORD, unique};

#[tokio::test]
async fn a_visitor_signs_in_and_arrives_at_the_page_they_asked_for() {
    let http = Node::shared().await.http();
    let form = follow(&http, &http.get("/ui/account/sessions").await).await;
    let back = submit(
        &http,
        &form,
        &[("username", "admin"), ("password", PASSWORD)],
    )
    .await;
    assert_eq!(back.header("location"), Some("/ui/account/sessions"));
}

#[tokio::test]
async fn a_new_password_needs_the_old_one_and_ends_every_other_session() {
    let node = Node::shared().await;
    let user = new_user(node).await;
    let (http, other) = (node.sign_in(&user).await, node.sign_in(&user).await);
    let new = "a pässword that is new";
    let change = |current, new, repeated| {
        let fields = [
            ("password", current),
            ("new_password", new),
            ("repeated", repeated),
        ];
        http.post("/ui/account/password").form(fields)
    };
    assert!(
        change("wrong", new, new)
            .await
            .expect(400)
            .text()
            .contains("is not right")
    );
    assert!(
        change(PASSWORD, new, "other")
            .await
            .expect(400)
            .text()
            .contains("differ")
    );
    assert!(
        change(PASSWORD, "a", "a")
            .await
            .expect(400)
            .text()
            .contains("characters")
    );
    assert!(is_signed_in(&other).await);

    let copied = http.fork();
    change(PASSWORD, new, new).await.expect(303);
    assert!(is_signed_in(&http).await);
    assert!(!is_signed_in(&other).await && !is_signed_in(&copied).await);
    node.http().sign_in(&user, PASSWORD).await.expect(401);
    node.http().sign_in(&user, new).await.expect(200);
}

#[tokio::test]
async fn a_user_sees_and_ends_only_their_own_sessions() {
    let node = Node::shared().await;
    let user = new_user(node).await;
    let (http, own) = (node.sign_in(&user).await, node.sign_in(&user).await);
    let foreign = node.admin().await;
    let page = http.get("/ui/account/sessions").await.expect(200).text();
    for (target, is_own, status) in [(&foreign, false, 404), (&own, true, 303)] {
        let id = target.get("/api/auth/profile").await.field("session_id");
        assert_eq!(page.contains(&id), is_own);
        http.post("/ui/account/sessions")
            .form([("id", id)])
            .await
            .expect(status);
        assert_eq!(is_signed_in(target).await, !is_own);
    }
}

#[tokio::test]
async fn removing_an_application_revokes_the_tokens_of_that_user_there_and_no_others() {
    let node = Node::shared().await;
    let admin = node.admin().await;
    let (removed, kept) = (
        admin.create_client(json!({})).await,
        admin.create_client(json!({})).await,
    );
    let http = node.sign_in(&new_user(node).await).await;
    let mut held = Vec::new();
    for (user, client, status) in [
        (&http, &removed, 400),
        (&http, &kept, 200),
        (&admin, &removed, 200),
    ] {
        let tokens = user.tokens(client, "openid offline_access").await;
        held.push((client, tokens.field("refresh_token"), status));
    }
    let removal = http
        .post("/ui/account/applications")
        .form([("client_id", &removed.id)]);
    let page = follow(&http, &removal.await).await.text();
    assert!(page.contains(&kept.id) && !page.contains(&removed.id));
    for (client, token, status) in held {
        http.refresh(client, &token).await.expect(status);
    }
}

#[tokio::test]
async fn markup_in_a_name_group_client_or_browser_stays_text() {
    let (node, markup) = (Node::shared().await, "<b>\"bold\"");
    let (admin, name) = (node.admin().await, unique("marked"));
    let user =
        json!({ "username": name, "password": PASSWORD, "name": markup, "groups": [markup] });
    admin.post("/api/admin/users").json(user).await.expect(201);
    let client = admin.create_client(json!({ "client_name": markup })).await;
    let http = node.http();
    http.sign_in(&name, PASSWORD)
        .header("user-agent", markup)
        .await
        .expect(200);
    http.tokens(&client, "openid").await;
    for page in [
        "/ui/account",
        "/ui/account/sessions",
        "/ui/account/applications",
    ] {
        let text = http.get(page).await.expect(200).text();
        assert!(
            text.contains("&lt;b&gt;&quot;bold&quot;") && !text.contains("<b>"),
            "{text}"
        );
    }
}

#[tokio::test]
async fn a_password_change_in_hand_does_not_undo_an_administrators_reset() {
    let node = Node::shared().await;
    let admin = node.admin().await;
    let (stolen, reset) = ("chosen by whoever stole it", "chosen by the administrator");
    for _ in 0..4 {
        let user = new_user(node).await;
        let thief = node.sign_in(&user).await;
        let fields = [
            ("password", PASSWORD),
            ("new_password", stolen),
            ("repeated", stolen),
        ];
        let change = thief.post("/ui/account/password").form(fields);
        let by_admin = admin
            .put(&format!("/api/admin/users/{user}"))
            .json(json!({ "password": reset }));
        let (_, by_admin) = tokio::join!(change, by_admin);
        by_admin.expect(200);
        assert!(!is_signed_in(&thief).await);
        node.http().sign_in(&user, reset).await.expect(200);
    }
}
