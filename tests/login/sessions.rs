//! `/api/auth` and the session cookie.

use cookie::SameSite;
use reqwest::header::HeaderValue;
use serde_json::json;

use super::{is_signed_in, new_user};
use crate::harness::{Cluster, Node, PASSWORD, eventually, unique};

#[tokio::test]
async fn signing_in_gives_a_cookie_that_shows_the_profile() {
    let node = Node::shared().await;
    let http = node.http();
    let info = http.get("/api/auth/info").await.expect(200).json();
    assert_eq!(
        info,
        json!({ "display_name": "Kith", "methods": ["password"] })
    );
    http.get("/api/auth/profile")
        .await
        .expect_error(401, "unauthorized");

    http.sign_in(" Admin ", PASSWORD).await.expect(200);
    let profile = http.get("/api/auth/profile").await.expect(200).json();
    assert_eq!(profile["username"], "admin");
    assert_eq!(profile["groups"], json!(["admins"]));
    assert_eq!(profile["permissions"], json!(["*"]));
    assert_eq!(profile["amr"], json!(["pwd"]));
    assert_eq!(profile["acr"], "urn:kith:acr:single-factor");
}

#[tokio::test]
async fn a_wrong_password_and_an_unknown_user_get_the_same_answer() {
    let node = Node::shared().await;
    let (http, user) = (node.http(), new_user(node).await);
    let wrong = http.sign_in(&user, "wrong").await;
    let wrong = wrong.expect_error(401, "invalid_credentials");
    assert_eq!(http.sign_in(&user, "").await.expect(401).body, wrong.body);
    assert_eq!(
        http.sign_in("nobody", PASSWORD).await.expect(401).body,
        wrong.body
    );
    assert!(http.cookies().is_empty());
}

#[tokio::test]
async fn a_malformed_request_is_told_what_is_wrong_and_ends_nothing() {
    let http = Node::shared().await.admin().await;
    let reply = http
        .post("/api/auth/login")
        .json(json!({ "username": "admin" }))
        .await;
    assert!(
        reply
            .expect_error(400, "invalid_request")
            .text()
            .contains("password")
    );
    let reply = http.post("/api/auth/login").body("username=admin").await;
    reply.expect_error(415, "invalid_request");
    let reply = http
        .post("/api/auth/logout")
        .json(json!({ "everywere": true }))
        .await;
    assert!(
        reply
            .expect_error(400, "invalid_request")
            .text()
            .contains("everywere")
    );
    assert!(is_signed_in(&http).await);
}

#[tokio::test]
async fn the_cookie_is_confined_to_the_issuer_and_expires_on_the_server() {
    let node = Node::builder().tls().issuer_path("/idp");
    let node = node.toml("[tokens]\nsession_ttl = 1").start().await;
    let http = node.admin().await;
    let cookie = &http.cookies()[0];
    assert!(cookie.name().starts_with("__Secure-"));
    assert_eq!(cookie.path(), Some("/idp"));
    assert_eq!(
        (cookie.secure(), cookie.http_only()),
        (Some(true), Some(true))
    );
    assert_eq!(cookie.same_site(), Some(SameSite::Lax));
    // The test's jar never drops a cookie for its age.
    eventually("the session expires", async || !is_signed_in(&http).await).await;
}

#[tokio::test]
async fn the_cookie_is_found_among_others_and_refused_once_altered() {
    let node = Node::shared().await;
    let cookie = node.admin().await.cookies()[0].stripped().to_string();
    let status = async |sent: &str| {
        let request = node.http().get("/api/auth/profile");
        let value = HeaderValue::from_bytes(sent.as_bytes()).unwrap();
        request.with(|r| r.header("cookie", value)).await.status
    };
    assert_eq!(
        status(&format!("town=Zürich; flag; {cookie}; b=")).await,
        200
    );
    let (start, end) = cookie.split_at(cookie.len() - 10);
    let other = if end.starts_with('A') { 'B' } else { 'A' };
    assert_eq!(status(&format!("{start}{other}{}", &end[1..])).await, 401);
    assert_eq!(status(start).await, 401);
}

#[tokio::test]
async fn the_cookie_does_not_grow_with_the_users_groups() {
    let node = Node::shared().await;
    let (admin, name) = (node.admin().await, unique("joiner"));
    let groups: Vec<_> = (0..600).map(|n| format!("group-{n}")).collect();
    admin
        .create_user(&name, &Vec::from_iter(groups.iter().map(String::as_str)))
        .await;
    assert!(node.sign_in(&name).await.cookies()[0].value().len() < 500);
}

#[tokio::test]
async fn fresh_nodes_share_a_jar_and_with_one_key_honour_sessions_they_never_heard_of() {
    let (one, two) = tokio::join!(Node::started(), Node::builder().id("other").start());
    let at_one = one.admin().await;
    let at_two = at_one.at(&two);
    assert!(!is_signed_in(&at_two).await);
    at_two.sign_in("admin", PASSWORD).await.expect(200);

    let key = json!({ "key": "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8" });
    for http in [&at_one, &at_two] {
        http.put("/api/admin/keys/cluster")
            .json(&key)
            .await
            .expect(200);
    }
    assert!(!is_signed_in(&at_one).await);
    at_one.sign_in("admin", PASSWORD).await.expect(200);
    assert!(is_signed_in(&at_two).await);

    let stolen = at_two.fork();
    at_two.post("/api/auth/logout").await.expect(200);
    assert!(!is_signed_in(&stolen).await);
}

#[tokio::test]
async fn signing_out_ends_that_session_on_every_node_and_no_other() {
    let cluster = Cluster::shared().await;
    let user = new_user(&cluster[0]).await;
    let (http, other) = (
        cluster[0].sign_in(&user).await,
        cluster[0].sign_in(&user).await,
    );
    let stolen = http.fork();
    assert!(is_signed_in(&stolen.at(&cluster[2])).await);

    let reply = http
        .at(&cluster[1])
        .post("/api/auth/logout")
        .await
        .expect(200);
    assert!(http.cookies().is_empty());
    let replicas: usize = reply.header("x-kith-replicas").unwrap().parse().unwrap();
    let mut refusing = 0;
    for node in cluster.iter() {
        refusing += usize::from(!is_signed_in(&stolen.at(node)).await);
    }
    assert!(
        (1..=refusing).contains(&replicas),
        "{replicas} claimed, {refusing} refuse"
    );
    for node in cluster.iter() {
        eventually("it is refused", async || {
            !is_signed_in(&stolen.at(node)).await
        })
        .await;
        assert!(is_signed_in(&other.at(node)).await);
    }
}

#[tokio::test]
async fn signing_out_everywhere_ends_all_of_a_users_sessions_but_not_the_next() {
    let cluster = Cluster::shared().await;
    let user = new_user(&cluster[0]).await;
    let (http, other) = (
        cluster[0].sign_in(&user).await,
        cluster[0].sign_in(&user).await,
    );
    let bystander = cluster[0].admin().await;

    // As `curl -d` sends it, with no JSON content type.
    http.post("/api/auth/logout")
        .body(r#"{"everywhere":true}"#)
        .await
        .expect(200);
    http.sign_in(&user, PASSWORD).await.expect(200);
    for node in cluster.iter() {
        eventually("it is refused", async || {
            !is_signed_in(&other.at(node)).await
        })
        .await;
        assert!(is_signed_in(&http.at(node)).await);
        assert!(is_signed_in(&bystander.at(node)).await);
    }
}

#[tokio::test]
async fn a_session_does_not_survive_its_user() {
    let node = Node::shared().await;
    let (admin, user) = (node.admin().await, new_user(node).await);
    let route = format!("/api/admin/users/{user}");
    let before_disabling = node.sign_in(&user).await;
    admin
        .put(&route)
        .json(json!({ "disabled": true }))
        .await
        .expect(200);
    node.http().sign_in(&user, PASSWORD).await.expect(401);
    admin
        .put(&route)
        .json(json!({ "disabled": false }))
        .await
        .expect(200);
    assert!(!is_signed_in(&before_disabling).await);

    let before_deletion = node.sign_in(&user).await;
    admin.delete(&route).await;
    admin.create_user(&user, &[]).await;
    assert!(!is_signed_in(&before_deletion).await);
}

#[tokio::test]
async fn another_origin_can_neither_sign_in_nor_out() {
    let node = Node::shared().await;
    let http = node.admin().await;
    for (name, value) in [
        ("origin", "https://app.example.test"),
        ("origin", "http://127.0.0.1:1"),
        ("sec-fetch-site", "same-site"),
    ] {
        let sign_in = node.http().sign_in("admin", PASSWORD).header(name, value);
        sign_in.await.expect_error(403, "forbidden");
        for route in [
            "/api/auth/logout",
            "/ui/logout",
            "/ui/login",
            "/ui/account/sessions/end-all",
        ] {
            http.post(route).header(name, value).await.expect(403);
        }
    }
    assert!(is_signed_in(&http).await);
    http.post("/api/auth/logout")
        .header("origin", &node.url(""))
        .await
        .expect(200);
}

#[tokio::test]
async fn after_a_gentle_key_rotation_no_older_cookie_outlasts_signing_out() {
    let node = Node::started().await;
    let http = node.admin().await;
    let older = http.fork();
    let key =
        json!({ "key": "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8", "keep_previous": true });
    http.put("/api/admin/keys/cluster")
        .json(key)
        .await
        .expect(200);
    http.sign_in("admin", PASSWORD).await.expect(200);
    assert_eq!(http.cookies().len(), 1);
    assert!(is_signed_in(&older).await);

    let both = [&older, &http].map(|jar| jar.cookies()[0].stripped().to_string());
    let sign_out = node.http().post("/api/auth/logout");
    sign_out
        .header("cookie", &both.join("; "))
        .await
        .expect(200);
    assert!(!is_signed_in(&older).await && !is_signed_in(&http).await);
}

#[tokio::test]
async fn signing_out_ends_every_session_whose_cookie_a_later_sign_in_replaced() {
    // Sessions as short as these are replaced, and not continued.
    let node = Node::builder().toml("[tokens]\nsession_ttl = 600");
    let node = node.start().await;
    let http = node.admin().await;
    let client = http.create_client(json!({})).await;
    let token = http.tokens(&client, "openid").await.field("access_token");
    let mut replaced = vec![http.fork()];
    let form = [("username", "admin"), ("password", PASSWORD)];
    http.post("/ui/login").form(form).await.expect(303);
    assert!(http.is_active(&client, &token).await);
    for _ in 0..10 {
        replaced.push(http.fork());
        http.sign_in("admin", PASSWORD).await.expect(200);
    }
    let key =
        json!({ "key": "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8", "keep_previous": true });
    let rotation = http.put("/api/admin/keys/cluster").json(key);
    rotation.await.expect(200);
    replaced.push(http.fork());
    http.sign_in("admin", PASSWORD).await.expect(200);
    assert!(http.cookies()[0].value().len() < 1500);

    http.post("/ui/logout").await.expect(303);
    assert!(!http.is_active(&client, &token).await);
    for earlier in &replaced {
        assert!(!is_signed_in(earlier).await);
    }
}

#[tokio::test]
async fn a_hint_without_a_cookie_also_ends_the_sessions_that_its_own_replaced() {
    let node = Node::shared().await;
    let client = node.admin().await.create_client(json!({})).await;
    let user = new_user(node).await;
    let http = node.sign_in(&user).await;
    let replaced = http.fork();
    http.sign_in(&user, PASSWORD).await.expect(200);
    let tokens = http.tokens(&client, "openid").await;
    assert!(is_signed_in(&replaced).await);

    let hint = [("id_token_hint", tokens.field("id_token"))];
    node.http().post("/logout").form(hint).await;
    assert!(!is_signed_in(&http).await && !is_signed_in(&replaced).await);
}

#[tokio::test]
async fn a_sign_out_with_a_mistyped_field_is_told_which() {
    let http = Node::shared().await.admin().await;
    let body = json!({ "everywhere": "yes" });
    let reply = http.post("/api/auth/logout").json(body).await;
    let text = reply.expect_error(400, "invalid_request").text();
    assert!(
        text.contains("everywhere") && !text.contains("column"),
        "{text}"
    );
}
