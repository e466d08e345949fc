//! `kithctl`, but for its cluster commands.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};

use super::{column, member, shared};
use crate::harness::*;

async fn kithctl(home: &Path, env: &[(&str, &str)], args: &[&str]) -> Output {
    let mut kithctl = command(KITHCTL);
    kithctl
        .args(args)
        .current_dir(home)
        .env_remove("XDG_STATE_HOME")
        .env("HOME", home)
        .envs(env.iter().copied());
    run(kithctl).await
}

fn parse(output: Output) -> Value {
    serde_json::from_str(&output.success()).unwrap()
}

#[tokio::test]
async fn login_saves_a_private_session_that_serves_one_node_until_logout() {
    let node = Node::builder().tls().issuer_path("/idp").start().await;
    let (home, url) = (scratch(), node.url(""));
    let ctl = async |args: &[&str]| kithctl(home.path(), &[], args).await;
    let ca = node.dir().join("ca.pem");
    let login = ["login", &url, "--ca-cert", ca.to_str().unwrap()];
    assert!(
        ctl(&["clients", "list"])
            .await
            .failure()
            .contains("kithctl login")
    );
    let password = [("KITH_ADMIN_PASSWORD", PASSWORD)];
    assert!(
        kithctl(home.path(), &password, &login[..2])
            .await
            .failure()
            .contains("--ca-cert")
    );
    assert!(
        kithctl(home.path(), &[("KITH_ADMIN_PASSWORD", "wrong")], &login)
            .await
            .failure()
            .contains("401")
    );
    kithctl(home.path(), &password, &login).await.success();

    let file = home.path().join(".local/state/kith/kithctl.json");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let saved = std::fs::read_to_string(&file).unwrap();
    assert!(!saved.contains(PASSWORD));
    assert_eq!(parse(ctl(&["whoami", "--json"]).await)["name"], "admin");
    let elsewhere = Node::shared().await.url("");
    assert!(
        ctl(&["whoami", "--url", &elsewhere])
            .await
            .failure()
            .contains("not signed in")
    );

    ctl(&["logout"]).await.success();
    std::fs::write(&file, saved).unwrap();
    assert!(ctl(&["whoami"]).await.failure().contains("not signed in"));
}

#[tokio::test]
async fn a_file_that_holds_something_else_is_not_overwritten() {
    let (node, _) = shared().await;
    let home = scratch();
    std::fs::write(home.path().join("notes"), "mine").unwrap();
    let env = [
        ("KITH_ADMIN_PASSWORD", PASSWORD),
        ("KITHCTL_SESSION", "notes"),
    ];
    assert!(
        kithctl(home.path(), &env, &["login", &node.url("")])
            .await
            .failure()
            .contains("not a session file")
    );
    assert_eq!(
        std::fs::read_to_string(home.path().join("notes")).unwrap(),
        "mine"
    );
}

#[tokio::test]
async fn clients_are_managed_from_creation_to_deletion() {
    let (node, admin) = shared().await;
    let id = unique("cli") + "-app";
    let create = [
        "clients",
        "create",
        "--id",
        &id,
        "--grant-types",
        "client_credentials",
        "--json",
    ];
    let secret = |client: Value| Client {
        id: id.clone(),
        secret: client["client_secret"].as_str().unwrap().to_owned(),
        redirect_uri: String::new(),
    };
    admin
        .client_credentials(&secret(parse(node.kithctl(&create).await)))
        .await
        .expect(200);

    node.write(
        "fields.json",
        "\u{feff}{\"client_name\": \"From a file\"}\r\n",
    );
    node.kithctl(&[
        "clients",
        "update",
        &id,
        "--file",
        "fields.json",
        "--set",
        "skip_consent=false",
    ])
    .await
    .success();
    assert_eq!(
        parse(node.kithctl(&["clients", "show", &id, "--json"]).await)["skip_consent"],
        false
    );
    let table = node
        .kithctl(&["clients", "list", "--search", &id])
        .await
        .success();
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(lines.len(), 2, "{table}");
    assert_eq!(lines[0].find("NAME"), lines[1].find("From a file"));

    admin
        .client_credentials(&secret(parse(
            node.kithctl(&["clients", "secret", &id, "--json"]).await,
        )))
        .await
        .expect(200);
    node.kithctl(&["clients", "delete", &id]).await.success();
    assert!(
        node.kithctl(&["clients", "show", &id])
            .await
            .failure()
            .contains("404")
    );
    let trail = parse(
        node.kithctl(&["audit", "--search", &id, "-n", "2", "--json"])
            .await,
    );
    assert_eq!(
        column(trail.as_array().unwrap(), "action"),
        ["client.delete", "client.rotate_secret"]
    );
}

#[tokio::test]
async fn users_and_sessions_are_managed_with_a_bearer_token() {
    let (node, admin) = shared().await;
    let client = admin.create_client(json!({ "roles": ["helpdesk"] })).await;
    let token = admin
        .client_credentials(&client)
        .await
        .field("access_token");
    let (home, url, name) = (scratch(), node.url(""), unique("cli"));
    let env = [
        ("KITH_TOKEN", &*token),
        ("KITH_URL", &url),
        ("KITH_USER_PASSWORD", PASSWORD),
    ];
    let ctl = async |args: &[&str]| kithctl(home.path(), &env, args).await;

    ctl(&["users", "create", &name, "--groups", "a,b"])
        .await
        .success();
    assert_eq!(
        parse(ctl(&["users", "update", &name, "--groups", "", "--json"]).await)["groups"],
        json!([])
    );
    let user = node.sign_in(&name).await;
    let sessions = parse(ctl(&["sessions", "list", "--username", &name, "--json"]).await);
    ctl(&["sessions", "revoke", sessions[0]["id"].as_str().unwrap()])
        .await
        .success();
    user.get("/api/auth/profile").await.expect(401);
    assert!(ctl(&["keys", "list"]).await.failure().contains("keys:read"));
    ctl(&["users", "delete", &name]).await.success();
    user.sign_in(&name, PASSWORD).await.expect(401);
}

#[tokio::test]
async fn signing_keys_are_rotated_and_withdrawn() {
    let node = Node::started().await;
    let keys = async || {
        parse(node.kithctl(&["keys", "list", "--json"]).await)
            .as_array()
            .unwrap()
            .clone()
    };
    let before = keys().await;
    node.kithctl(&["keys", "rotate"]).await.success();
    assert!(column(&keys().await, "state").contains(&"pending"));

    let kid = column(&before, "kid")[0];
    node.kithctl(&["keys", "delete", kid]).await.success();
    assert!(!node.http().get("/jwks").await.text().contains(kid));
}

#[tokio::test]
async fn what_other_people_wrote_cannot_steer_the_terminal() {
    let (node, admin) = shared().await;
    let (name, _) = member(node, &admin, &[]).await;
    let agent = "agent\u{9b}2J\u{202e}".as_bytes();
    node.http()
        .sign_in(&name, PASSWORD)
        .with(|request| request.header("user-agent", agent))
        .await
        .expect(200);
    let printed = [
        node.kithctl(&["sessions", "list", "--username", &name, "--json"])
            .await
            .success(),
        node.kithctl(&["users", "show", "x\u{1b}[2J\u{202e}"])
            .await
            .failure(),
    ];
    for text in printed {
        assert!(!text.contains(['\u{1b}', '\u{9b}', '\u{202e}']), "{text:?}");
    }
}

#[tokio::test]
async fn completions_and_the_manual_cover_the_commands() {
    let home = scratch();
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            kithctl(home.path(), &[], &["completions", shell])
                .await
                .success()
                .contains("keep-previous")
        );
    }
    assert!(
        kithctl(home.path(), &[], &["man"])
            .await
            .success()
            .contains(".TH kithctl 1")
    );
    kithctl(home.path(), &[], &["man", "man1"]).await.success();
    assert!(
        home.path()
            .join("man1/kithctl-cluster-bootstrap.1")
            .exists()
    );
}
