//! The demo script, on free ports.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;

use super::project_file;
use crate::harness::*;

fn demo([a, b, c]: &[Port; 3]) -> Command {
    let mut demo = command(project_file("contrib/demo/cluster/run.sh"));
    demo.env("KITH_DEMO_PORTS", format!("{a} {b} {c}"));
    demo.env("KITH_BIN_DIR", Path::new(KITH).parent().unwrap());
    demo
}

#[tokio::test]
#[ignore = "needs curl: run tests/run.sh"]
async fn the_demo_passes_and_fails_cleanly_on_a_taken_port() {
    let ports = [(); 3].map(|()| Port::reserve());
    let story = run(demo(&ports)).await.success();
    assert!(
        story.contains("alice@example.com") && story.contains("Every step worked"),
        "{story}"
    );

    let _taken = std::net::TcpListener::bind(("127.0.0.1", ports[0].number())).unwrap();
    let output = run(demo(&ports)).await;
    assert_eq!(output.status.code(), Some(1));
    assert!(
        output.stderr.contains("Address already in use"),
        "{output:#?}"
    );
}

#[tokio::test]
#[ignore = "needs curl: run tests/run.sh"]
async fn the_interactive_demo_stays_up_until_it_is_stopped() {
    let (ports, folder) = ([(); 3].map(|()| Port::reserve()), scratch());
    let mut interactive = demo(&ports);
    interactive.arg("--interactive");
    let demo = Process::spawn(interactive, &folder.path().join("log"));
    eventually("the demo has run", async || demo.logs().contains("Ctrl-C")).await;

    let logs = demo.logs();
    let password = logs
        .lines()
        .find_map(|line| line.strip_prefix("Password:"))
        .unwrap()
        .trim();
    let nodes = ports
        .each_ref()
        .map(|port| Http::new(&format!("http://localhost:{port}")));
    for node in &nodes {
        node.sign_in("admin", password).await.expect(200);
    }

    demo.signal(Signal::TERM);
    assert!(demo.wait().await.success());
    for node in &nodes {
        assert!(node.get("/health").try_send().await.is_err());
    }
}
