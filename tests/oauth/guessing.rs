//! Guesses at the secrets that an operator chose.

use std::net::IpAddr;

use serde_json::json;

use crate::harness::{Client, Http, Node, REDIRECT_URI, Request};

const STRONG: &str = "0123456789abcdef0123456789abcdef";

fn stranger(node: &Node) -> Http {
    Http::customised(&node.url(""), |client| {
        client.local_address(IpAddr::from([127, 0, 0, 2]))
    })
}

async fn use_up_guesses(guess: impl Fn() -> Request) {
    for _ in 0..10 {
        guess().await.expect(401);
    }
    guess().await.expect(429);
}

#[tokio::test]
async fn guesses_at_a_chosen_secret_are_limited_and_logged_and_lock_nobody_else_out() {
    let table = |id| {
        format!(
            "[[client]]\nclient_id = '{id}'\nclient_secret_file = '{id}'\ngrant_types = ['client_credentials']\n"
        )
    };
    let builder = Node::builder().toml(&(table("weak") + &table("strong")));
    let node = builder
        .file("weak", "hunter2")
        .file("strong", STRONG)
        .start()
        .await;
    let (own, stranger) = (node.http(), stranger(&node));
    for (id, secret, status_beside_guesser) in [("weak", "hunter2", 429), ("strong", STRONG, 200)] {
        let client = |secret: &str| Client {
            id: id.into(),
            secret: secret.into(),
            redirect_uri: String::new(),
        };
        use_up_guesses(|| stranger.client_credentials(&client("a-guess"))).await;
        let in_body = [
            ("client_id", id),
            ("client_secret", "a-guess"),
            ("token", "any"),
        ];
        stranger.post("/introspect").form(in_body).await.expect(429);
        stranger
            .client_credentials(&client(secret))
            .await
            .expect(status_beside_guesser);
        for _ in 0..12 {
            own.client_credentials(&client(secret)).await.expect(200);
        }
    }
    node.wait_for_log("a wrong secret was sent").await;
    node.wait_for_log("client \"weak\" is weak").await;
    let logs = node.logs();
    assert!(logs.contains("127.0.0.2") && !logs.contains("client \"strong\" is weak"));
    assert!(!logs.contains("a-guess") && !logs.contains("hunter2"));

    node.write("strong", "no longer");
    assert!(node.reload().await);
    node.wait_for_log("client \"strong\" is weak").await;
}

#[tokio::test]
async fn guesses_at_the_registration_token_are_limited() {
    let builder = Node::builder().toml("[registration]\nmode = 'token'");
    let node = builder
        .env("KITH_REGISTRATION_TOKEN", "hunter2")
        .start()
        .await;
    let register = |http: &Http, token| {
        let fields = json!({ "redirect_uris": [REDIRECT_URI] });
        http.post("/register").bearer(token).json(fields)
    };
    let stranger = stranger(&node);
    use_up_guesses(|| register(&stranger, "a-guess")).await;
    register(&stranger, "hunter2").await.expect(429);
    register(&node.http(), "hunter2").await.expect(201);
    node.wait_for_log("KITH_REGISTRATION_TOKEN is weak").await;
}
