//! The release's subcommands, flags and environment variables are still understood.

use std::path::Path;

use serde_json::Value;

use super::recorded_text;
use crate::harness::{KITH, KITHCTL, Node, Output, PASSWORD, Port, command, run, scratch};

const USAGE_ERROR: i32 = 2;

/// Runs a command line in `home`, with these variables.
async fn shell(line: &str, home: &Path, variables: &[(&str, &str)]) -> Output {
    let mut words = line.split(' ');
    let mut command = command(if words.next() == Some("kith") {
        KITH
    } else {
        KITHCTL
    });
    command.args(words).current_dir(home).env("HOME", home);
    command.envs(variables.iter().copied());
    run(command).await
}

/// The commands have neither a file nor a node, so they stop once they have read their arguments.
#[tokio::test]
async fn every_subcommand_and_flag_is_accepted() {
    let (home, port) = (scratch(), Port::reserve());
    let status = async |line: &str| {
        let output = shell(line, home.path(), &[("KITH_CONFIG", "absent.toml")]).await;
        (output.status.code(), output.stderr)
    };
    let lines = recorded_text("commands.txt").replace("PORT", &port.to_string());
    for line in lines.lines() {
        let (code, message) = status(line).await;
        assert!(matches!(code, Some(0 | 1)), "{line}: {message}");
    }
    for wrong in ["kith --gone", "kithctl users gone", "kithctl users show"] {
        assert_eq!(status(wrong).await.0, Some(USAGE_ERROR), "{wrong}");
    }
}

#[tokio::test]
async fn kith_reads_its_variables() {
    let node = Node::builder().build();
    let check = async |variable: (&str, &str)| {
        let variables = [("KITH_CONFIG", "config.toml"), variable];
        shell("kith check", node.dir(), &variables).await
    };
    let address = format!("127.0.0.2:{}", node.port());
    let report = check(("KITH_LISTEN", &address)).await.success();
    assert!(report.contains(&node.issuer()) && report.contains(&address));

    let secret = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8";
    node.write("secret", secret);
    for name in [
        "KITH_ADMIN_PASSWORD",
        "KITH_JOIN_SECRET",
        "KITH_CLUSTER_KEY",
        "KITH_REGISTRATION_TOKEN",
    ] {
        let file = format!("{name}_FILE");
        for (name, usable, unusable) in [(name, secret, " "), (&file, "secret", "absent")] {
            check((name, usable)).await.success();
            assert!(check((name, unusable)).await.failure().contains(name));
        }
    }

    node.write("config.toml", "");
    for (name, folder) in [("STATE_DIRECTORY", ""), ("XDG_STATE_HOME", "/kith")] {
        let state = format!("{}/state", node.dir().display());
        let report = check((name, &state)).await.success();
        assert!(
            report.contains(&format!("{state}{folder}/kith.db")),
            "{report}"
        );
    }
}

#[tokio::test]
async fn a_node_takes_its_name_and_its_log_level_from_variables() {
    let builder = Node::builder()
        .env("HOSTNAME", "named")
        .env("KITH_LOG", "debug");
    let node = builder.build();
    let file = std::fs::read_to_string(node.dir().join("config.toml")).unwrap();
    node.write("config.toml", file.replace("node_id = ", "#"));
    node.start().await;
    assert_eq!(node.stats().await["node_id"], "named");
    node.wait_for_log("DEBUG").await;
}

#[tokio::test]
async fn kithctl_reads_its_variables() {
    let node = Node::builder().tls().start().await;
    let (url, home) = (node.url(""), node.dir());
    let kithctl = async |args: &str, variables: &[(&str, &str)]| {
        let usual = [("KITH_URL", &*url), ("KITH_CA_CERT", "ca.pem")];
        let line = format!("kithctl --json {args}");
        let output = shell(&line, home, &[&usual, variables].concat()).await;
        serde_json::from_str::<Value>(&output.success()).unwrap()
    };
    let robot = serde_json::json!({ "roles": ["admin"], "audience": node.url("/api/admin") });
    let robot = node.admin().await.create_client(robot).await;
    let token = (node.http().client_credentials(&robot).await).field("access_token");
    node.write("token", &token);
    node.write("password", PASSWORD);

    for (user, suffix, token, password) in [
        ("direct", "", &*token, PASSWORD),
        ("indirect", "_FILE", "token", "password"),
    ] {
        let [token_name, new_password, own_password] =
            ["TOKEN", "USER_PASSWORD", "ADMIN_PASSWORD"].map(|name| format!("KITH_{name}{suffix}"));
        let as_robot = [(&*token_name, token), (&new_password, password)];
        kithctl(&format!("users create {user} --groups admins"), &as_robot).await;
        let session = format!("{}/{user}.json", home.display());
        let as_user = [
            ("KITH_ADMIN_USER", user),
            (&own_password, password),
            ("KITHCTL_SESSION", &session),
        ];
        assert_eq!(kithctl("whoami", &as_user).await["name"], user);
        assert!(Path::new(&session).exists());
    }
}
