//! A client cannot be used to take over what another guards.

use serde_json::json;

use crate::harness::{Http, Node, Request};

const SETTINGS: &str = r#"
[[client]]
client_id = "wiki"
forward_auth_urls = ["https://tools.example.test/wiki"]
[[rbac.role]]
name = "helpdesk"
permissions = ["clients:write"]
[[rbac.group_role]]
group = "helpdesk"
role = "helpdesk"
"#;

fn create(http: &Http, url: &str) -> Request {
    let client = json!({ "forward_auth_urls": [url] });
    http.post("/api/admin/clients").json(client)
}

#[tokio::test]
async fn nobody_takes_over_the_urls_of_a_client_that_they_cannot_change() {
    let node = Node::builder().toml(SETTINGS).start().await;
    let admin = node.admin().await;
    admin.create_user("helper", &["helpdesk"]).await;
    let helper = node.sign_in("helper").await;
    let powerful = json!({ "roles": ["admin"], "forward_auth_urls": ["https://ops.example.test"] });
    admin.create_client(powerful).await;
    let own = helper.create_client(json!({})).await;
    let own = format!("/api/admin/clients/{}", own.id);

    for url in [
        "https://tools.example.test/wiki/admin",
        "https://tools.example.test/wiki/",
        "https://TOOLS.example.test:443/WIKI/admin",
        "https://tools.example.test./wiki/admin",
        "https://tools.example.test:8443",
        "http://tools.example.test/wiki",
        "http://tools.example.test",
        "https://ops.example.test/deploy",
    ] {
        create(&helper, url).await.expect(409);
        let edit = helper.put(&own).json(json!({ "forward_auth_urls": [url] }));
        edit.await.expect(409);
    }
    for (http, url, status) in [
        (&helper, "https://tools.example.test/wikis", 201),
        (&helper, "https://tools.example.test", 201),
        (&admin, "https://tools.example.test/wiki/admin", 409),
        (&admin, "https://tools.example.test:8443/wiki", 201),
        (&admin, "http://tools.example.test/wiki", 201),
        (&admin, "https://ops.example.test/deploy", 201),
    ] {
        create(http, url).await.expect(status);
    }
}

#[tokio::test]
async fn a_stored_client_keeps_no_path_below_a_client_that_the_file_gains_later() {
    let node = Node::started().await;
    let admin = node.admin().await;
    let urls = json!({ "forward_auth_urls": ["https://tools.example.test/wiki/admin"] });
    let stored = admin.create_client(urls.clone()).await;
    let ask = |path: &str| {
        let url = format!("https://tools.example.test{path}");
        node.http()
            .get("/forward-auth")
            .header("x-original-url", &url)
    };
    ask("/wiki/admin").await.expect(401);

    node.configure(SETTINGS);
    node.restart().await;
    ask("/wiki/page").await.expect(401);
    let refused = ask("/wiki/admin").await.expect(403);
    assert!(refused.text().contains("configuration file"), "{refused:?}");
    let warnings = || {
        let names_both = |line: &&str| line.contains(&stored.id) && line.contains("\"wiki\"");
        node.logs().lines().filter(names_both).count()
    };
    assert_eq!(warnings(), 1);
    assert!(node.reload().await);
    assert_eq!(warnings(), 2);
    // It can still be edited, with the URL that it had.
    let route = format!("/api/admin/clients/{}", stored.id);
    admin.put(&route).json(urls).await.expect(200);
}
