//! The admin API, `kithctl` and the console.

mod audit;
mod bootstrap;
mod clients;
mod console;
mod health;
mod input;
mod kithctl;
mod lists;
mod manual;
mod permissions;
mod second_factor;
mod users;

use serde_json::Value;
use tokio::sync::OnceCell;

use crate::harness::{Http, Node, unique};

const ROLES: &str = r#"
[[client]]
client_id = "from-file"
client_secret_env = "FROM_FILE_SECRET"
redirect_uris = ["https://file.example.test/callback"]

[[rbac.role]]
name = "reader"
permissions = ["clients:read", "users:read", "sessions:read", "keys:read", "nodes:read", "audit:read"]
[[rbac.role]]
name = "helpdesk"
permissions = ["clients:write", "users:write", "sessions:write"]
[[rbac.role]]
name = "operator"
permissions = ["keys:write", "nodes:write"]

[[rbac.group_role]]
group = "readers"
role = "reader"
[[rbac.group_role]]
group = "helpdesk"
role = "helpdesk"
[[rbac.group_role]]
group = "operators"
role = "operator"
"#;

/// A node with [`ROLES`] that these tests share, and its administrator.
async fn shared() -> (&'static Node, Http) {
    static NODE: OnceCell<Node> = OnceCell::const_new();
    let start = || {
        Node::builder()
            .toml(ROLES)
            .env("FROM_FILE_SECRET", "the-secret-of-the-file-client")
            .start()
    };
    let node = NODE.get_or_init(start).await;
    (node, node.admin().await)
}

/// A new user in `groups`, signed in.
async fn member(node: &Node, admin: &Http, groups: &[&str]) -> (String, Http) {
    let name = unique("member");
    admin.create_user(&name, groups).await;
    let http = node.sign_in(&name).await;
    (name, http)
}

async fn list(http: &Http, route: &str) -> Vec<Value> {
    http.get(route)
        .await
        .expect(200)
        .json()
        .as_array()
        .unwrap()
        .clone()
}

fn column<'a>(rows: &'a [Value], field: &str) -> Vec<&'a str> {
    rows.iter()
        .map(|row| row[field].as_str().unwrap())
        .collect()
}
