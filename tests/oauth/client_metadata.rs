//! Mistakes in what an administrator says about a client.

use serde_json::json;

use crate::harness::Node;

#[tokio::test]
async fn a_value_of_the_wrong_kind_is_refused_in_plain_words() {
    let admin = Node::shared().await.admin().await;
    let request = admin.post("/api/admin/clients");
    let refused = request.json(json!({ "scopes": "73914682" })).await;
    let text = refused.expect(400).text().to_owned();
    assert!(
        text.contains("`scopes`") && text.contains("must be a list"),
        "{text}"
    );
    assert!(!text.contains("73914682"), "{text}");
}

#[tokio::test]
async fn a_group_with_spaces_around_its_name_is_refused() {
    let admin = Node::shared().await.admin().await;
    let client = admin
        .create_client(json!({ "allowed_groups": ["domain users"] }))
        .await;
    let route = format!("/api/admin/clients/{}", client.id);
    for field in ["allowed_groups", "groups_filter"] {
        for request in [admin.post("/api/admin/clients"), admin.put(&route)] {
            let refused = request
                .json(json!({ field: [" staff "] }))
                .await
                .expect(400);
            assert!(refused.text().contains(field), "{refused:?}");
        }
    }
}

#[tokio::test]
async fn a_file_that_has_such_a_group_still_loads() {
    let table = "[[client]]\nclient_id = 'wiki'\nallowed_groups = [' staff ']\n\
                 forward_auth_urls = ['https://wiki.example.test']";
    let node = Node::builder().toml(table).start().await;
    let client = node.admin().await.get("/api/admin/clients/wiki").await;
    assert_eq!(
        client.expect(200).json()["allowed_groups"],
        json!([" staff "])
    );
}
