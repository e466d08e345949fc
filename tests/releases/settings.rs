//! A configuration file that was written for the release is still accepted.

use super::recorded_text;
use crate::harness::{Node, Port};

#[tokio::test]
async fn every_key_and_every_kind_of_value_is_accepted() {
    let port = Port::reserve();
    let read = |name| recorded_text(name).replace("PORT", &port.to_string());
    let secret = "a secret that is long enough for any purpose";
    let builder = (Node::builder().host("idp.example.test").tls())
        .toml(&read("every-key.toml"))
        .file("logo.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>")
        .file("wiki.secret", secret)
        .env("WEB_SECRET", secret)
        .env("KITH_REGISTRATION_TOKEN", secret);
    // The check goes on to find no keytab and no peer, but its first finding is about the file.
    let verdict = async |change: &str| {
        let output = builder.clone().toml(change).build().kith(&["check"]).await;
        let is_about_file = |line: &str| line.starts_with("ok") && line.contains("config.toml");
        (output.stdout.lines().any(is_about_file), output)
    };
    // The first line is a comment, which leaves the file as it is.
    for change in read("other-values.txt").lines() {
        let (is_accepted, output) = verdict(change).await;
        assert!(is_accepted, "{change}: {output:#?}");
    }
    for wrong in [
        "server.gone = 1",
        "client = [{ client_id = 'a', gone = 1 }]",
    ] {
        assert!(!verdict(wrong).await.0, "{wrong}");
    }
}
