//! Limits on guessing, and the record of sign-ins.

use futures_util::future::join_all;
use serde_json::Value;

use super::new_user;
use crate::harness::{Http, Node, PASSWORD};

/// The statuses of `attempts`, all sent at once, in order.
async fn at_once(http: &Http, attempts: impl Iterator<Item = (String, &str)>) -> Vec<u16> {
    let sent = attempts.map(|(name, password)| http.sign_in(&name, password).into_future());
    let mut statuses: Vec<_> = join_all(sent).await.iter().map(|r| r.status).collect();
    statuses.sort();
    statuses
}

#[tokio::test]
async fn an_address_is_stopped_at_its_limit_and_others_are_not() {
    let node = Node::builder()
        .toml("[server]\nauth_rate_limit = 3")
        .start()
        .await;
    let http = node.http();
    let right = (0..5).map(|_| ("admin".to_owned(), PASSWORD));
    assert_eq!(at_once(&http, right).await, [200; 5]);
    let wrong = (0..5).map(|n| (format!("name{n}"), "wrong"));
    assert_eq!(at_once(&http, wrong).await, [401, 401, 401, 429, 429]);

    let disguised = http
        .sign_in("admin", PASSWORD)
        .header("x-forwarded-for", "192.0.2.1");
    let refused = disguised.await.expect_error(429, "too_many_attempts");
    let wait_secs: u64 = refused.header("retry-after").unwrap().parse().unwrap();
    assert!((1..=301).contains(&wait_secs));
    let page = http
        .post("/ui/login")
        .form([("username", "admin"), ("password", PASSWORD)]);
    assert!(page.await.expect(429).text().contains("Try again in"));

    let other_address = std::net::IpAddr::from([127, 0, 0, 2]);
    let elsewhere = Http::customised(&node.url(""), |client| client.local_address(other_address));
    elsewhere.sign_in("admin", PASSWORD).await.expect(200);
}

#[tokio::test]
async fn every_spelling_of_a_name_has_one_counter() {
    let node = Node::shared().await;
    let (http, user) = (node.http(), new_user(node).await);
    let spellings = [user.clone(), user.to_uppercase(), format!(" {user} ")];
    let wrong = spellings
        .into_iter()
        .cycle()
        .take(11)
        .map(|name| (name, "wrong"));
    assert_eq!(
        at_once(&http, wrong).await,
        [&[401; 10][..], &[429]].concat()
    );
    http.sign_in(&user, PASSWORD).await.expect(429);
    http.sign_in("admin", PASSWORD).await.expect(200);
}

#[tokio::test]
async fn sign_ins_and_failures_are_recorded_without_what_was_typed() {
    let node = Node::started().await;
    let http = node.http();
    http.sign_in("a-password-in-the-name-field", "x")
        .await
        .expect(401);
    http.sign_in("ADMIN", "a-wrong-password").await.expect(401);
    http.sign_in("admin", PASSWORD).await.expect(200);

    let audit = http.get("/api/admin/audit").await.expect(200);
    let line = |entry: &Value| {
        let fields = ["action", "actor", "address"].map(|name| entry[name].as_str().unwrap_or(""));
        fields.join(" ")
    };
    let lines: Vec<_> = audit.json().as_array().unwrap().iter().map(line).collect();
    let expected = [
        "session.begin admin 127.0.0.1",
        "session.refuse admin 127.0.0.1",
        "session.refuse (unknown user) 127.0.0.1",
    ];
    assert_eq!(lines[..3], expected);

    node.wait_for_log("signed in").await;
    assert_eq!(node.logs().matches("sign-in failed").count(), 2);
    for secret in ["a-password-in", "a-wrong-password", PASSWORD] {
        assert!(!node.logs().contains(secret) && !audit.text().contains(secret));
    }
}

#[tokio::test]
async fn a_stranger_cannot_fill_the_audit_trail() {
    let node = Node::started().await;
    let http = node.http();
    for _ in 0..150 {
        let nonsense = [("ceremony", "x"), ("credential", "{}")];
        http.post("/ui/login/passkey")
            .form(nonsense)
            .await
            .expect(401);
    }
    let audit = node.admin().await.get("/api/admin/audit").await.text();
    // The quota gains one more every half minute.
    assert!((120..150).contains(&audit.matches("session.refuse").count()));
    node.wait_for_log("signed in").await;
    assert_eq!(node.logs().matches("sign-in failed").count(), 150);
}
