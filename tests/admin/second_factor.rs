//! Administration by a user who has a second factor.

use futures_util::future::join_all;
use serde_json::json;
use totp_rs::{Builder, Secret};

use super::bootstrap::bootstrap;
use super::console::attributes;
use super::{member, shared};
use crate::harness::*;

/// Adds an authenticator app on the account page, and gives the recovery codes.
async fn enrol(http: &Http) -> Vec<String> {
    let code_element = |html: &str| {
        html.split("<code>")
            .nth(1)
            .unwrap()
            .split("</code>")
            .next()
            .unwrap()
            .to_owned()
    };
    let route = "/ui/account/authenticator";
    let page = http.get(route).await.expect(200).text();
    let secret = Secret::try_from_base32(code_element(&page)).unwrap();
    let app = Builder::new()
        .with_secret(secret)
        .with_account_name("a")
        .build()
        .unwrap();
    let hidden = attributes(&page, r#"type="hidden" name"#)
        .into_iter()
        .map(|name| {
            let value = attributes(&page, &format!(r#"name="{name}" value"#)).remove(0);
            (name, value)
        });
    let form: Vec<_> = hidden
        .chain([("code".to_owned(), app.generate_current().to_string())])
        .collect();
    let shown = http.post(route).form(form).await.expect(200).text();
    code_element(&shown).lines().map(str::to_owned).collect()
}

#[tokio::test]
async fn a_session_from_before_the_factor_administers_nothing() {
    let (node, admin) = shared().await;
    let (name, earlier) = member(node, &admin, &["admins"]).await;
    let codes = enrol(&node.sign_in(&name).await).await;
    let (user, factors) = (
        format!("/api/admin/users/{name}"),
        format!("/api/admin/users/{name}/factors"),
    );
    earlier.delete(&factors).await.expect(401);
    earlier
        .put(&user)
        .json(json!({ "password": "now it is my account" }))
        .await
        .expect(401);
    let mut page = earlier.get("/ui/admin/users").await;
    if page.status == 303 {
        page = earlier.get(page.location().as_str()).await;
    }
    assert!(page.expect(200).text().contains(r#"type="password""#));

    let proven = node.http();
    let credentials = json!({ "username": name, "password": PASSWORD, "code": codes[0] });
    proven
        .post("/api/auth/login")
        .json(credentials)
        .await
        .expect(200);
    assert_eq!(
        proven.get(&user).await.expect(200).json()["second_factor"],
        true
    );
    proven.delete(&factors).await.expect(403);

    admin.delete(&factors).await.expect(204);
    node.sign_in(&name).await.get(&user).await.expect(200);
}

#[tokio::test]
async fn one_code_is_enough_to_add_a_node() {
    let cluster = Cluster::builder(3).unjoined().build();
    let running = &cluster[..2];
    join_all(running.iter().map(Node::launch)).await;
    bootstrap(running, "").await.success();
    let codes = enrol(&running[0].admin().await).await;
    cluster[2].launch().await;

    let refused = bootstrap(&cluster, "").await.failure();
    assert!(refused.contains("needs a one-time code"), "{refused}");
    let output = bootstrap(&cluster, &format!("mistyped\n{}\n", codes[0])).await;
    assert!(
        output.stderr.contains("That code is not right"),
        "{output:?}"
    );
    output.success();
    cluster[2]
        .http()
        .sign_in("admin", PASSWORD)
        .await
        .expect_error(401, "second_factor_required");
}
