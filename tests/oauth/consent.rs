//! The consent page, and what is remembered of the answer.

use serde_json::json;

use super::forms::submit;
use super::scene::{Scene, assert_sent_back, code_in};

const ALLOW: [(&str, &str); 1] = [("decision", "allow")];

#[tokio::test]
async fn consent_is_asked_once_and_again_for_anything_more() {
    let resource = "https://api.example.test";
    let fields =
        json!({ "skip_consent": false, "client_name": "<i>Wiki</i>", "resources": [resource] });
    let scene = Scene::new(fields).await;
    let page = scene
        .authorize(&[("scope", "openid email")])
        .await
        .expect(200);
    assert!(page.text().contains("&lt;i&gt;Wiki") && page.text().contains("email address"));
    code_in(&submit(&scene.browser, &page, &ALLOW).await);
    scene
        .code(&[("scope", "openid email"), ("prompt", "none")])
        .await;
    let code = scene.code(&[("scope", "email")]).await;
    let unasked = ("resource", resource);
    scene
        .redeem(&code, &[unasked])
        .await
        .expect_error(400, "invalid_target");
    let token = scene.redeem(&code, &[]).await.field("refresh_token");
    let refresh = [
        ("grant_type", "refresh_token"),
        ("refresh_token", &token),
        unasked,
    ];
    scene
        .post("/token", &refresh)
        .await
        .expect_error(400, "invalid_target");

    for more in [
        ("scope", "openid groups"),
        ("claims", r#"{"userinfo":{"name":null}}"#),
        ("resource", resource),
        ("prompt", "consent"),
    ] {
        let page = scene.authorize(&[more]).await.expect(200);
        code_in(&submit(&scene.browser, &page, &ALLOW).await);
    }
    scene
        .code(&[("scope", "openid email groups profile")])
        .await;

    scene
        .admin
        .delete(&format!("/api/admin/clients/{}", scene.client.id))
        .await;
    scene
        .admin
        .create_client(json!({ "client_id": scene.client.id, "skip_consent": false }))
        .await;
    scene.authorize(&[]).await.expect(200);
}

#[tokio::test]
async fn a_refusal_reaches_the_application_and_is_not_remembered() {
    let scene = Scene::new(json!({ "skip_consent": false })).await;
    let page = scene.authorize(&[]).await;
    assert_sent_back(
        &submit(&scene.browser, &page, &[("decision", "deny")]).await,
        "access_denied",
    );
    scene.authorize(&[]).await.expect(200);
}

#[tokio::test]
async fn nobody_else_can_answer_for_the_user() {
    let scene = Scene::new(json!({ "skip_consent": false })).await;
    let own_page = scene.authorize(&[]).await;
    let from_elsewhere =
        submit(&scene.browser, &own_page, &ALLOW).header("origin", "https://app.example.test");
    from_elsewhere.await.expect(403);
    let anothers_page = scene
        .admin
        .get("/authorize")
        .query(scene.parameters(&[]))
        .await;
    submit(&scene.browser, &anothers_page, &ALLOW)
        .await
        .expect(200);
    assert_sent_back(
        &scene.authorize(&[("prompt", "none")]).await,
        "consent_required",
    );
}
