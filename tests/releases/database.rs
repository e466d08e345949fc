//! What was alive in the release's database still works, and what was dead stays dead.
//!
//! These tests go through the routes, because the way in which a record is stored may change.
//! `record/database.mjs` says how each record came about.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;

use super::{Upgraded, client_with, recorded_json, recorded_text, recording, text};
use crate::harness::{Node, PASSWORD, PATIENCE, scratch};

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

#[test]
fn the_recorded_database_has_a_record_in_every_map_of_the_release() {
    let folder = scratch();
    let copy = folder.path().join("kith.db");
    std::fs::copy(recording("kith.db"), &copy).unwrap();
    let database = rusqlite::Connection::open(copy).unwrap();
    let mut query = (database.prepare("SELECT DISTINCT map FROM entries ORDER BY map")).unwrap();
    let held = query.query_map([], |row| row.get::<_, String>(0)).unwrap();
    assert_eq!(
        Vec::from_iter(held.map(Result::unwrap)),
        Vec::from_iter(recorded_text("maps.txt").lines())
    );
}

#[tokio::test]
async fn live_cookies_and_tokens_work_and_dead_ones_stay_dead() {
    let kith = Upgraded::start().await;
    check_credentials(&kith).await;
    // The first start may have converted the database, so this one reads what that wrote.
    let kith = Upgraded::start().await;
    kith.node.restart().await;
    check_credentials(&kith).await;
}

#[tokio::test]
async fn a_backup_that_the_release_took_can_be_restored() {
    let node = Upgraded::configure(Node::builder()).build();
    node.write("backup.db", std::fs::read(recording("kith.db")).unwrap());
    node.kith(&["restore", "backup.db"]).await.success();
    node.start().await;
    check_credentials(&Upgraded::on(node)).await;
}

async fn check_credentials(kith: &Upgraded) {
    let (http, app) = (kith.node.http(), kith.client("app"));
    for (state, is_live) in [("live", true), ("dead", false)] {
        let all = |kind: &str| kith.issued[state][kind].as_object().unwrap();
        for (name, cookie) in all("cookies") {
            let reply = kith.with_cookie(cookie).get("/api/auth/profile").await;
            let expected = if is_live { 200 } else { 401 };
            assert_eq!(reply.status, expected, "the cookie {name}");
        }
        for (name, token) in all("access_tokens") {
            let is_active = http.is_active(&app, text(token)).await;
            assert_eq!(is_active, is_live, "the access token {name}");
            if !is_live {
                // Introspection also calls a token inactive if it is another client's.
                http.get("/userinfo").bearer(text(token)).await.expect(401);
            }
        }
        for (name, token) in all("refresh_tokens") {
            let reply = http.refresh(&app, text(token)).await;
            let expected = if is_live { 200 } else { 400 };
            assert_eq!(reply.status, expected, "the refresh token {name}");
        }
    }
}

#[tokio::test]
async fn users_keep_their_identities_groups_and_passwords() {
    let kith = Upgraded::start().await;
    let (users, before) = (kith.admin_reads("users").await, &kith.issued["users"]);
    assert_eq!(usernames(&users), usernames(before));
    for user in before.as_array().unwrap() {
        let route = format!("users/{}", text(&user["username"]));
        let now = kith.admin_reads(&route).await;
        assert_eq!(changed_fields(user, &now), [""; 0], "{now}");
    }
    for (username, password, status) in [
        ("admin", PASSWORD, 200),
        ("alice", PASSWORD, 200),
        ("both", PASSWORD, 200),
        ("zo\u{eb}", PASSWORD, 200),
        (
            "decomposed",
            "cre\u{300}me bru\u{302}le\u{301}e for two",
            200,
        ),
        ("recreated", PASSWORD, 200),
        ("decomposed", PASSWORD, 401),
        ("disabled", PASSWORD, 401),
        ("deleted", PASSWORD, 401),
    ] {
        let reply = kith.node.http().sign_in(username, password).await;
        assert_eq!(reply.status, status, "{username}: {reply:?}");
    }
    // The first had a namesake in `admins`. The second is in `Admins`, which is another group.
    for username in ["recreated", "bob"] {
        let user = kith.node.sign_in(username).await;
        user.get("/api/admin/users").await.expect(403);
    }
}

/// A record may gain fields, but those that it had keep their values.
fn changed_fields<'a>(before: &'a Value, now: &Value) -> Vec<&'a str> {
    let names = before.as_object().unwrap().keys().map(String::as_str);
    names.filter(|name| before[name] != now[name]).collect()
}

fn usernames(users: &Value) -> BTreeSet<&str> {
    let users = users.as_array().unwrap();
    users.iter().map(|user| text(&user["username"])).collect()
}

#[tokio::test]
async fn clients_keep_their_settings_and_secrets() {
    let kith = Upgraded::start().await;
    let (http, issued) = (kith.node.http(), &kith.issued);
    let before = issued["clients"].as_array().unwrap();
    let listed = kith.admin_reads("clients").await;
    assert_eq!(listed.as_array().unwrap().len(), before.len());
    for client in before {
        let now = (kith.admin_reads(&format!("clients/{}", text(&client["client_id"])))).await;
        assert_eq!(changed_fields(client, &now), [""; 0], "{now}");
    }
    for id in ["app", "rotated", "recreated"] {
        http.client_credentials(&kith.client(id)).await.expect(200);
    }
    for (id, secret) in issued["dead_secrets"].as_object().unwrap() {
        let reply = http.client_credentials(&client_with(id, secret)).await;
        reply.expect_error(401, "invalid_client");
    }
    let registered = kith.client(text(&issued["self_registered"]));
    let request = [
        ("response_type", "code"),
        ("redirect_uri", &registered.redirect_uri),
        ("scope", "openid"),
    ];
    http.post_as(&registered, "/par", &request)
        .await
        .expect(201);

    let fresh = http.client_credentials(&kith.client("automation")).await;
    for token in [text(&issued["admin_token"]), &fresh.field("access_token")] {
        http.get("/api/admin/users").bearer(token).await.expect(200);
    }
}

#[tokio::test]
async fn applications_admit_the_same_users_and_know_them_by_the_same_names() {
    let kith = Upgraded::start().await;
    let (alice, bob) = (kith.browser("alice"), kith.node.sign_in("bob").await);
    let staff_only = kith.client("staff_only");
    alice.tokens(&staff_only, "openid").await;
    alice.tokens(&kith.client("public"), "openid").await;
    let refused = bob.authorize(&staff_only, "openid").await;
    assert!(!refused.header("location").unwrap_or("").contains("code="));

    let pairwise = alice.tokens(&kith.client("pairwise"), "openid").await;
    let sub = &jwt_part(&pairwise.field("id_token"), 1)["sub"];
    assert_eq!(*sub, kith.issued["pairwise_sub"]);

    let token = text(&kith.issued["live"]["access_tokens"]["alice"]);
    let info = kith.node.http().get("/userinfo").bearer(token).await.json();
    let id_token = text(&kith.issued["id_token"]);
    assert_eq!(info["sub"], jwt_part(id_token, 1)["sub"]);
    assert_eq!(info["email"], "alice@example.test");
    assert_eq!(info["groups"], json!(["staff", "wiki"]));
    let keys = alice.get("/jwks").await.text();
    assert!(keys.contains(text(&jwt_part(id_token, 0)["kid"])));

    let asks = kith.client("asks_consent");
    alice.code(&asks, "openid email").await;
    alice.authorize(&asks, "openid groups").await.expect(200);

    let guarded = (kith.with_cookie(&kith.issued["forward_auth_cookie"]))
        .get("/forward-auth")
        .header("x-forwarded-proto", "https")
        .header("x-forwarded-host", "wiki.example.test")
        .header("x-forwarded-uri", "/page");
    let passed = guarded.await.expect(200);
    assert_eq!(passed.header("x-user-name"), Some("alice"));
}

fn jwt_part(token: &str, index: usize) -> Value {
    let part = URL_SAFE_NO_PAD.decode(token.split('.').nth(index).unwrap());
    serde_json::from_slice(&part.unwrap()).unwrap()
}

#[tokio::test]
async fn what_works_once_still_works_only_once() {
    let kith = Upgraded::start().await;
    let (http, app, issued) = (kith.node.http(), kith.client("app"), &kith.issued);
    for (code, status) in [("spent", 400), ("unused", 200), ("unused", 400)] {
        let reply = http.redeem(&app, text(&issued["codes"][code])).await;
        reply.expect(status);
    }

    let device = kith.client("device");
    let poll = |decision: &str| {
        let code = ("device_code", text(&issued["device_codes"][decision]));
        http.post_as(&device, "/token", &[("grant_type", DEVICE_GRANT), code])
    };
    (poll("pending").await).expect_error(400, "authorization_pending");
    poll("deny").await.expect_error(400, "access_denied");
    poll("allow").await.expect(200);
    poll("allow").await.expect(400);

    // The reuse of a replaced refresh token ends its family.
    let newest = &issued["live"]["refresh_tokens"]["rotated twice"];
    for token in [&issued["replaced_refresh_token"], newest] {
        let reply = http.refresh(&app, text(token)).await;
        reply.expect_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn an_application_is_told_when_a_session_from_the_release_ends() {
    let kith = Upgraded::start().await;
    let application = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let uri = format!("http://{}/logout", application.local_addr().unwrap());
    let change = kith
        .browser("admin")
        .put("/api/admin/clients/told_of_logout");
    (change.json(json!({ "backchannel_logout_uri": uri })).await).expect(200);

    let browser = kith.browser("with a logout notice");
    let told = async {
        let (mut connection, _) = application.accept().await.unwrap();
        let mut request = Vec::new();
        while !String::from_utf8_lossy(&request).contains("logout_token=") {
            assert_ne!(connection.read_buf(&mut request).await.unwrap(), 0);
        }
    };
    let (_, told) = tokio::join!(
        browser.post("/api/auth/logout").into_future(),
        tokio::time::timeout(PATIENCE, told)
    );
    told.expect("no logout token came");
}

#[tokio::test]
async fn the_node_keeps_its_identity_and_a_removed_member_stays_removed() {
    let kith = Upgraded::start().await;
    let answers = recorded_json("answers.json");
    let mut answers = answers.as_array().unwrap().iter();
    let before = (answers.find(|call| call["path"] == "/api/gossip/kem-info")).unwrap();
    let now = kith.node.http().get("/api/gossip/kem-info").await.json();
    for key in ["kem_public_key_der", "gossip_signing_pub_key_der"] {
        assert_eq!(text(&now[key]), text(&before["answer"][key]));
    }
    let nodes = kith.admin_reads("nodes").await;
    let nodes = nodes.as_array().unwrap().iter();
    let health = nodes.map(|node| (text(&node["node_id"]), text(&node["health"])));
    assert_eq!(
        Vec::from_iter(health),
        [("node0", "up"), ("node1", "removed")]
    );
}

/// No setting can make these last for 50 years, so the node's clock is set back.
#[tokio::test]
#[ignore = "needs libfaketime: run tests/run.sh"]
async fn records_with_a_short_life_count_until_they_expire() {
    let kith = Upgraded::start_when_recorded().await;
    let (http, issued) = (kith.node.http(), &kith.issued);

    let trail = kith.admin_reads("audit").await;
    for entry in issued["audit"].as_array().unwrap() {
        let is_same = |now: &Value| changed_fields(entry, now).is_empty();
        assert!(trail.as_array().unwrap().iter().any(is_same), "{entry}");
    }
    let previous = client_with("rotated", &issued["previous_secret"]);
    http.client_credentials(&previous).await.expect(200);
    let replay = http.post("/ui/login/passkey");
    (replay.form(&issued["passkey"]["used_answer"]).await).expect(401);
    kith.node.stop().await;
}
