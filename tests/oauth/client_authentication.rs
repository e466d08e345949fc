//! Secrets and signed assertions, shown with the client credentials grant.

use serde_json::{Value, json};

use super::application::Application;
use super::jwt::{self, Key};
use crate::harness::{Client, Cluster, Http, Node, Request, eventually};

const GRANT: (&str, &str) = ("grant_type", "client_credentials");

fn in_body(http: &Http, id: &str, secret: &str) -> Request {
    http.post("/token")
        .form([GRANT, ("client_id", id), ("client_secret", secret)])
}

pub fn asserting(http: &Http, assertion: &str) -> Request {
    let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
    http.post("/token").form([
        GRANT,
        ("client_assertion_type", kind),
        ("client_assertion", assertion),
    ])
}

async fn keyed_client(node: &Node, keys: &Value) -> Client {
    let fields = json!({ "token_endpoint_auth_method": "private_key_jwt" });
    node.admin()
        .await
        .create_client(jwt::merged(fields, keys))
        .await
}

#[tokio::test]
async fn a_client_gets_a_token_of_its_own_within_its_scopes() {
    let node = Node::shared().await;
    let client = node
        .admin()
        .await
        .create_client(json!({ "scopes": ["openid", "read", "write"] }))
        .await;
    let http = node.http();
    let tokens = http.client_credentials(&client).await.expect(200);
    assert!(
        tokens.json().get("refresh_token").is_none() && tokens.json().get("id_token").is_none()
    );
    let claims = jwt::verified(&http, &tokens.field("access_token"), &client.id).await;
    assert_eq!(
        (&claims["sub"], &claims["scope"]),
        (&json!(client.id), &json!("read write"))
    );
    let with = |scope| http.post_as(&client, "/token", &[GRANT, ("scope", scope)]);
    assert_eq!(with("read admin").await.field("scope"), "read");
    with("admin").await.expect_error(400, "invalid_scope");
}

#[tokio::test]
async fn a_secret_with_reserved_characters_works_raw_and_form_encoded() {
    let secret = "a%b+c:d/e=";
    let table = "[[client]]\nclient_id = 'my:app'\nclient_secret_env = 'SECRET'\ngrant_types = ['client_credentials']\n\
                 [[client]]\nclient_id = 'app'\nclient_secret_env = 'SECRET'\ngrant_types = ['client_credentials']";
    let node = Node::builder()
        .toml(table)
        .env("SECRET", secret)
        .start()
        .await;
    let http = node.http();
    for (id, secret) in [
        ("app", secret),
        ("app", "a%25b%2Bc%3Ad%2Fe%3D"),
        ("my%3Aapp", secret),
    ] {
        http.post("/token")
            .basic(id, secret)
            .form([GRANT])
            .await
            .expect(200);
    }
    in_body(&http, "app", secret).await.expect(200);

    let generated = node.admin().await.create_client(json!({})).await.secret;
    assert_eq!(jwt::decode(&generated).len(), 32);
}

#[tokio::test]
async fn basic_and_body_both_work_unless_the_client_pins_one() {
    let node = Node::shared().await;
    let (admin, http) = (node.admin().await, node.http());
    for (method, basic, body) in [
        (None, 200, 200),
        (Some("client_secret_basic"), 200, 401),
        (Some("client_secret_post"), 401, 200),
    ] {
        let client = admin
            .create_client(json!({ "token_endpoint_auth_method": method }))
            .await;
        http.client_credentials(&client).await.expect(basic);
        in_body(&http, &client.id, &client.secret)
            .await
            .expect(body);
    }
}

#[tokio::test]
async fn a_client_that_does_not_prove_itself_is_refused() {
    let node = Node::shared().await;
    let (client, http) = (
        node.admin().await.create_client(json!({})).await,
        node.http(),
    );
    let token = || http.post("/token");
    for request in [
        token().form([GRANT]),
        token().form([GRANT, ("client_id", &client.id)]),
        token().basic(&client.id, "").form([GRANT]),
        token().basic(&client.id, "wrong").form([GRANT]),
        token().basic("nobody", &client.secret).form([GRANT]),
        token().header("authorization", "Basic !!!").form([GRANT]),
        token()
            .basic(&client.id, &client.secret)
            .form([GRANT, ("client_id", "another")]),
        in_body(&http, &client.id, "wrong"),
    ] {
        let reply = request.await.expect_error(401, "invalid_client");
        assert!(
            reply
                .header("www-authenticate")
                .unwrap()
                .starts_with("Basic")
        );
    }
    let two_methods = in_body(&http, &client.id, "another").basic(&client.id, &client.secret);
    two_methods.await.expect_error(400, "invalid_request");
}

#[tokio::test]
async fn a_replaced_secret_works_for_the_overlap_only() {
    let node = Node::shared().await;
    let (admin, http) = (node.admin().await, node.http());
    let first = admin.create_client(json!({})).await;
    let rotate = async |secs: u64| {
        let route = format!("/api/admin/clients/{}/secret", first.id);
        let secret = admin
            .post(&route)
            .json(json!({ "keep_previous_secs": secs }))
            .await
            .field("client_secret");
        Client {
            secret,
            ..first.clone()
        }
    };
    let second = rotate(3600).await;
    http.client_credentials(&first).await.expect(200);
    let third = rotate(1).await;
    http.client_credentials(&first).await.expect(401);
    eventually("the overlap ends", async || {
        http.client_credentials(&second).await.status == 401
    })
    .await;
    http.client_credentials(&third).await.expect(200);
}

#[tokio::test]
async fn an_assertion_must_be_the_clients_own_fresh_and_meant_for_us() {
    let (node, key) = (Node::shared().await, Key::generate());
    let client = keyed_client(node, &json!({ "jwks": { "keys": [key.jwk()] } })).await;
    let (http, issuer, now) = (node.http(), node.issuer(), jwt::now());
    let with = |changes| key.assertion(&client.id, &issuer, &changes);
    for audience in [json!(issuer), json!([node.url("/token")])] {
        asserting(&http, &with(json!({ "aud": audience })))
            .await
            .expect(200);
    }
    let used = with(json!({}));
    asserting(&http, &used).await.expect(200);
    let fresh = jwt::claims(&with(json!({})));
    for wrong in [
        used,
        with(json!({ "aud": "https://other.example.test/token" })),
        with(json!({ "iss": "another" })),
        with(json!({ "exp": now - 5 })),
        with(json!({ "exp": now + 86_400 })),
        with(json!({ "nbf": now + 600 })),
        with(json!({ "exp": null })),
        with(json!({ "jti": null })),
        key.sign(&json!({ "alg": "none" }), &fresh),
        key.sign(&json!({ "alg": "HS256" }), &fresh),
        key.sign(&json!({ "alg": "ES384" }), &fresh),
        Key::generate().sign(&json!({}), &fresh),
    ] {
        asserting(&http, &wrong)
            .await
            .expect_error(401, "invalid_client");
    }
    let pinned =
        json!({ "jwks": { "keys": [key.jwk()] }, "token_endpoint_auth_signing_alg": "PS256" });
    let pinned = keyed_client(node, &pinned).await;
    asserting(&http, &key.assertion(&pinned.id, &issuer, &json!({})))
        .await
        .expect_error(401, "invalid_client");
}

#[tokio::test]
async fn an_assertion_that_one_node_took_is_refused_by_the_others() {
    let (cluster, key) = (Cluster::shared().await, Key::generate());
    let client = keyed_client(&cluster[0], &json!({ "jwks": { "keys": [key.jwk()] } })).await;
    let assertion = key.assertion(&client.id, &cluster[0].issuer(), &json!({}));
    asserting(&cluster[1].http(), &assertion).await.expect(200);
    // A later admin write is answered only once the peers hold all that came before it.
    let later = cluster[1].admin().await.create_client(json!({})).await;
    cluster[2]
        .http()
        .client_credentials(&later)
        .await
        .expect(200);
    asserting(&cluster[2].http(), &assertion)
        .await
        .expect_error(401, "invalid_client");
}

#[tokio::test]
async fn keys_at_a_url_are_kept_and_fetched_again_when_they_rotate() {
    let (node, application) = (Node::shared().await, Application::start().await);
    let client = keyed_client(node, &json!({ "jwks_uri": application.url("/jwks") })).await;
    let status = async |key: &Key| {
        asserting(
            &node.http(),
            &key.assertion(&client.id, &node.issuer(), &json!({})),
        )
        .await
        .status
    };
    let (old, new) = (Key::generate(), Key::generate());
    application.answer(200, json!({ "keys": [old.jwk()] }));
    assert_eq!(
        (
            status(&old).await,
            status(&old).await,
            application.requests()
        ),
        (200, 200, 1)
    );
    application.answer(200, json!({ "keys": [new.jwk()] }));
    eventually("the new key works", async || status(&new).await == 200).await;
    assert_eq!(status(&old).await, 401);
}

#[tokio::test]
async fn a_url_that_redirects_or_answers_too_much_gives_no_keys() {
    let (node, key) = (Node::shared().await, Key::generate());
    for (status, padding) in [(302, 0), (200, 200_000)] {
        let application = Application::start().await;
        application.answer(
            status,
            json!({ "keys": [key.jwk()], "padding": "x".repeat(padding) }),
        );
        let client = keyed_client(node, &json!({ "jwks_uri": application.url("/jwks") })).await;
        let assertion = key.assertion(&client.id, &node.issuer(), &json!({}));
        asserting(&node.http(), &assertion)
            .await
            .expect_error(401, "invalid_client");
        assert_eq!(application.requests(), 1);
    }
}

#[tokio::test]
async fn an_assertion_names_us_in_any_spelling_and_nobody_else() {
    let (node, key) = (
        Node::builder()
            .issuer("https://ID.example.test:443")
            .start()
            .await,
        Key::generate(),
    );
    let fields = json!({ "keys": [key.jwk()] });
    let table = json!({ "client": [{
        "client_id": "job", "grant_types": ["client_credentials"],
        "token_endpoint_auth_method": "private_key_jwt", "jwks": fields,
    }] });
    node.configure(&toml::to_string(&table).unwrap());
    assert!(node.reload().await);
    let (issuer, token) = ("https://id.example.test/", "https://id.example.test/token");
    for (audience, status) in [
        (json!([node.issuer(), "https://other.example.test"]), 401),
        (json!([]), 401),
        (json!("https://id.example.test/par"), 401),
        (json!(issuer), 200),
        (json!([issuer, token]), 200),
    ] {
        let assertion = key.assertion("job", "", &json!({ "aud": audience }));
        let request = asserting(&node.http(), &assertion);
        request
            .header("dpop", &key.proof(token, &json!({})))
            .await
            .expect(status);
    }
}
