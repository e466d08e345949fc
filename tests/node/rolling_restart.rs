//! Three nodes behind the example balancer, restarted one by one while users sign in and refresh.

use std::cell::Cell;

use futures_util::future::join_all;
use serde_json::json;

use super::example;
use super::proxies::wait_until_ready;
use crate::harness::*;

#[tokio::test]
#[ignore = "needs HAProxy: run tests/run.sh"]
async fn a_rolling_restart_under_load_loses_no_sign_in_or_refresh() {
    let port = Port::reserve();
    let issuer = format!("https://127.0.0.1:{port}");
    let cluster = (Cluster::builder(3).each(|node| node.tls().issuer(&issuer)))
        .toml("[server]\ntrusted_proxies = ['127.0.0.1']\ndrain_secs = 5")
        .start()
        .await;
    let _balancer = start_haproxy(&cluster, &port);
    let admin = Http::new(&issuer);
    wait_until_ready(&admin).await;
    admin.sign_in("admin", PASSWORD).await.expect(200);
    admin.get("/api/gossip/stats").await.expect(403);
    admin.create_user("alice", &[]).await;
    let app = admin.create_client(json!({})).await;

    let (visits, done) = (Cell::new(0), Cell::new(false));
    let users = join_all((0..3).map(async |_| {
        let mut kept: Option<String> = None;
        while !done.get() {
            let browser = Http::new(&issuer);
            browser.sign_in("alice", PASSWORD).await.expect(200);
            let fresh = browser
                .tokens(&app, "openid offline_access")
                .await
                .field("refresh_token");
            browser.refresh(&app, &fresh).await.expect(200);
            // One family lives through all the restarts.
            let old = match kept {
                Some(token) => token,
                None => browser
                    .tokens(&app, "openid offline_access")
                    .await
                    .field("refresh_token"),
            };
            let refreshed = browser.refresh(&app, &old).await.expect(200);
            browser
                .get("/userinfo")
                .bearer(&refreshed.field("access_token"))
                .await
                .expect(200);
            kept = Some(refreshed.field("refresh_token"));
            visits.set(visits.get() + 1);
            tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        }
    }));
    let restarts = async {
        for node in cluster.iter() {
            assert!(node.stop().await.success());
            node.start().await;
            let enough = visits.get() + 6;
            eventually("users have come by", async || visits.get() >= enough).await;
        }
        done.set(true);
    };
    tokio::join!(users, restarts);
}

fn start_haproxy(cluster: &Cluster, port: &Port) -> Process {
    let (home, identity) = (&cluster[0], pki::issue(&["127.0.0.1"]));
    let address = |index: usize| format!("127.0.0.1:{}", cluster[index].port());
    let replacements = [
        ("bind :443", &*format!("bind 127.0.0.1:{port}")),
        ("/etc/haproxy", home.dir().to_str().unwrap()),
        ("node1.example.com:8443", &address(0)),
        ("node2.example.com:8443", &address(1)),
        ("node3.example.com:8443", &address(2)),
    ];
    home.write("idp.pem", identity.cert + &identity.key);
    home.write(
        "haproxy.cfg",
        example("contrib/proxy/haproxy.cfg", &replacements),
    );
    let mut haproxy = command("haproxy");
    haproxy
        .args(["-db", "-n", "100", "-f"])
        .arg(home.dir().join("haproxy.cfg"));
    Process::spawn(haproxy, &home.dir().join("haproxy.log"))
}
