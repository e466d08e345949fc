//! The claims about a user, in the ID token and at `/userinfo`.

use serde_json::{Value, json};

use super::jwt;
use super::scene::Scene;

/// What userinfo says, once it is seen to agree with the ID token.
async fn claims(scene: &Scene<'_>, scope: &str) -> Value {
    let tokens = scene.tokens(scope).await;
    let identity = jwt::claims(&tokens.field("id_token"));
    let userinfo = scene.userinfo(&tokens).await.expect(200).json();
    for name in [
        "sub",
        "name",
        "preferred_username",
        "email",
        "email_verified",
        "groups",
    ] {
        assert_eq!(userinfo.get(name), identity.get(name), "{name}");
    }
    userinfo
}

#[tokio::test]
async fn each_scope_gives_its_own_claims_and_no_others() {
    let scene = Scene::new(json!({})).await;
    let (sub, name) = (
        claims(&scene, "openid").await["sub"].clone(),
        &scene.username,
    );
    for (scope, expected) in [
        ("openid", json!({})),
        (
            "openid profile",
            json!({ "name": format!("{name} Example"), "preferred_username": name }),
        ),
        (
            "openid email",
            json!({ "email": format!("{name}@example.test"), "email_verified": true }),
        ),
        ("openid groups", json!({ "groups": ["staff"] })),
    ] {
        assert_eq!(
            claims(&scene, scope).await,
            jwt::merged(expected, &json!({ "sub": sub }))
        );
    }
}

#[tokio::test]
async fn no_groups_is_an_empty_array_and_no_mail_is_no_claim() {
    let scene = Scene::new(json!({ "scopes": ["openid", "email", "phone", "groups"] })).await;
    scene
        .edit_user(json!({ "groups": [], "email": null }))
        .await;
    let claims = claims(&scene, "openid email phone groups").await;
    assert_eq!(claims, json!({ "sub": claims["sub"], "groups": [] }));
}

#[tokio::test]
async fn many_groups_are_filtered_if_the_client_says_so_and_never_cut() {
    let scene = Scene::new(json!({})).await;
    let before = scene.tokens("openid groups").await;
    let groups: Vec<_> = (0..600).map(|n| format!("team-{n:03}")).collect();
    scene.edit_user(json!({ "groups": groups })).await;
    assert_eq!(
        claims(&scene, "openid groups").await["groups"],
        json!(groups)
    );
    let after = scene.tokens("openid groups").await;
    for name in ["access_token", "refresh_token"] {
        assert!(after.field(name).len() < before.field(name).len() + 50);
    }
    scene
        .edit_client(
            json!({ "groups_filter": ["team-*99", "team-001"], "allowed_groups": ["team-002"] }),
        )
        .await;
    let filtered = claims(&scene, "openid groups").await;
    assert_eq!(
        filtered["groups"],
        json!([
            "team-001", "team-099", "team-199", "team-299", "team-399", "team-499", "team-599"
        ])
    );
}

#[tokio::test]
async fn the_claims_parameter_picks_claims_within_the_clients_scopes() {
    let scene = Scene::new(json!({ "scopes": ["openid", "profile", "email"] })).await;
    let asked = json!({
        "id_token": { "email": null, "groups": { "essential": true } },
        "userinfo": { "name": { "essential": true }, "groups": null, "unknown": null },
    });
    let tokens = scene
        .redeem(&scene.code(&[("claims", &asked.to_string())]).await, &[])
        .await;
    let tokens = scene.refresh(&tokens).await;
    let identity = jwt::claims(&tokens.field("id_token"));
    assert!(
        identity["email"].is_string() && identity["name"].is_null() && identity["groups"].is_null()
    );
    let name = format!("{} Example", scene.username);
    assert_eq!(
        scene.userinfo(&tokens).await.json(),
        json!({ "sub": identity["sub"], "name": name })
    );
}

#[tokio::test]
async fn a_pairwise_subject_is_shared_within_a_sector_and_nowhere_else() {
    let scene = Scene::new(json!({})).await;
    let real = scene.identity(&[]).await;
    let mut seen = Vec::new();
    for uri in [
        "https://a.example.test/one",
        "https://a.example.test/two",
        "https://b.example.test/",
    ] {
        let fields = json!({ "subject_type": "pairwise", "redirect_uris": [uri] });
        let client = scene.admin.create_client(fields).await;
        let tokens = scene.browser.tokens(&client, "openid").await;
        let introspected = scene
            .http
            .post_as(
                &client,
                "/introspect",
                &[("token", &tokens.field("access_token"))],
            )
            .await;
        let views = [
            jwt::claims(&tokens.field("id_token")),
            jwt::claims(&tokens.field("access_token")),
            scene.userinfo(&tokens).await.json(),
            introspected.json(),
        ];
        for view in &views {
            assert_eq!(view["sub"], views[0]["sub"]);
            for private in [
                real["sub"].as_str().unwrap(),
                real["sid"].as_str().unwrap(),
                &scene.username,
            ] {
                assert!(!view.to_string().contains(private), "{view}");
            }
        }
        seen.push(views[0]["sub"].clone());
    }
    assert!(seen[0] == seen[1] && seen[1] != seen[2]);
}

#[tokio::test]
async fn a_token_is_taken_from_the_header_or_the_body_and_refused_with_a_challenge() {
    let scene = Scene::new(json!({})).await;
    let (http, tokens) = (&scene.http, scene.tokens("openid").await);
    let token = tokens.field("access_token");
    let as_field = [("access_token", &token)];
    http.post("/userinfo").bearer(&token).await.expect(200);
    http.post("/userinfo").form(as_field).await.expect(200);
    http.post("/userinfo")
        .bearer(&token)
        .form(as_field)
        .await
        .expect_error(400, "invalid_request");
    let unauthenticated = http.get("/userinfo").query(as_field).await.expect(401);
    let challenge = unauthenticated.header("www-authenticate").unwrap();
    assert!(challenge.starts_with("Bearer") && !challenge.contains("error"));

    let unsigned = format!(
        "{}.{}.",
        jwt::encode(r#"{"alg":"none","typ":"at+jwt"}"#),
        token.split('.').nth(1).unwrap()
    );
    let foreign = jwt::Key::generate().sign(&jwt::header(&token), &jwt::claims(&token));
    let tampered = jwt::tampered(&token, &json!({ "scope": "openid email" }));
    for wrong in [
        unsigned,
        foreign,
        tampered,
        tokens.field("id_token"),
        tokens.field("refresh_token"),
    ] {
        let reply = http
            .get("/userinfo")
            .bearer(&wrong)
            .await
            .expect_error(401, "invalid_token");
        assert!(
            reply
                .header("www-authenticate")
                .unwrap()
                .starts_with("Bearer error=\"invalid_token\"")
        );
    }
    let own = scene
        .post(
            "/token",
            &[("grant_type", "client_credentials"), ("scope", "openid")],
        )
        .await;
    for lacking in [scene.tokens("email").await, own] {
        scene
            .userinfo(&lacking)
            .await
            .expect_error(403, "insufficient_scope");
    }
}

#[tokio::test]
async fn no_cache_may_keep_a_refusal() {
    let http = crate::harness::Node::shared().await.http();
    for request in [http.get("/userinfo"), http.get("/userinfo").bearer("wrong")] {
        assert_eq!(
            request.await.expect(401).header("cache-control"),
            Some("no-store")
        );
    }
}
