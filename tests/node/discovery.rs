//! The Kubernetes manifest's configuration, on nodes that share a port and a DNS name as pods do.

use std::net::SocketAddr;

use futures_util::future::join_all;
use serde_json::json;
use tempfile::TempDir;

use super::example;
use crate::harness::*;

/// A headless service: a hosts file that `nss_wrapper` has the C library's resolver read.
struct Service {
    port: Port,
    folder: TempDir,
}

impl Service {
    fn address(&self, host: u8) -> SocketAddr {
        ([127, 0, 1, host], self.port.number()).into()
    }

    fn publish(&self, hosts: &[u8]) {
        let lines: String = hosts
            .iter()
            .map(|host| format!("{} kith-peers\n", self.address(*host).ip()))
            .collect();
        let (draft, file) = (
            self.folder.path().join("draft"),
            self.folder.path().join("hosts"),
        );
        std::fs::write(&draft, lines).unwrap();
        // nss_wrapper sees a change by the file's time, in whole seconds.
        let earlier = file
            .metadata()
            .and_then(|file| file.modified())
            .unwrap_or(std::time::UNIX_EPOCH);
        std::fs::File::open(&draft)
            .unwrap()
            .set_modified(earlier + std::time::Duration::from_secs(1))
            .unwrap();
        std::fs::rename(draft, file).unwrap();
    }

    /// A pod that is not running. It has the volume of `earlier`, if there was one.
    fn pod(&self, ordinal: usize, host: u8, earlier: Option<&Node>) -> Node {
        let replacements = [
            ("10.244.0.0/16", "127.0.0.0/8"),
            ("kith-peers:8080", &*format!("kith-peers:{}", self.port)),
        ];
        let manifest = example("contrib/kubernetes/kith.yaml", &replacements);
        let (_, rest) = manifest.split_once("config.toml: |").unwrap();
        let pod = (Node::builder()
            .id(&format!("kith-{ordinal}"))
            .address(self.address(host)))
        .toml(rest.split_once("\n---").unwrap().0)
        .toml("[server]\ndrain_secs = 0\n[db]\npath = 'data/kith.db'\n[gossip]\ninterval_secs = 1")
        .env("KITH_JOIN_SECRET", JOIN_SECRET)
        .env("LD_PRELOAD", "libnss_wrapper.so")
        .env(
            "NSS_WRAPPER_HOSTS",
            self.folder.path().join("hosts").to_str().unwrap(),
        )
        .build();
        pod.set("server", "listen", self.address(host).to_string());
        if let Some(earlier) = earlier {
            std::fs::rename(earlier.dir().join("data"), pod.dir().join("data")).unwrap();
        }
        pod
    }
}

/// Every pod honours the session and the client, and the codes and tokens of the next.
async fn serve_as_one(pods: &[Node], session: &Http, app: &Client) {
    let browsers: Vec<_> = pods.iter().map(|pod| session.carried_to(pod)).collect();
    for (browser, next) in browsers.iter().zip(browsers.iter().cycle().skip(1)) {
        let code = browser.code(app, "openid").await;
        let token = next
            .redeem(app, &code)
            .await
            .expect(200)
            .field("access_token");
        browser.get("/userinfo").bearer(&token).await.expect(200);
    }
}

#[tokio::test]
#[ignore = "needs nss_wrapper: run tests/run.sh"]
async fn pods_form_a_cluster_by_dns_and_keep_it_as_they_come_and_go() {
    let service = Service {
        port: Port::reserve(),
        folder: scratch(),
    };

    // All start at once.
    let mut hosts = vec![1, 2, 3];
    service.publish(&hosts);
    let mut pods: Vec<_> = (0..3)
        .map(|ordinal| service.pod(ordinal, hosts[ordinal], None))
        .collect();
    join_all(pods.iter().map(Node::start)).await;
    converged(&pods).await;
    let key = pods[0].stats().await["wrapping_key_id"].clone();
    let admin = pods[0].admin().await;
    let app = admin.create_client(json!({})).await;
    serve_as_one(&pods, &admin, &app).await;

    // Scaling up.
    hosts.push(4);
    service.publish(&hosts);
    pods.push(service.pod(3, 4, None));
    pods[3].start().await;
    serve_as_one(&pods, &admin, &app).await;

    // A rolling restart, in which each pod keeps its volume and gets a new address.
    for ordinal in (0..4).rev() {
        assert!(pods[ordinal].stop().await.success());
        hosts[ordinal] += 10;
        service.publish(&hosts);
        pods[ordinal] = service.pod(ordinal, hosts[ordinal], Some(&pods[ordinal]));
        pods[ordinal].start().await;
        serve_as_one(&pods, &admin, &app).await;
    }

    // The oldest is lost with its volume, and comes back empty under its old name.
    pods[0].wipe();
    service.publish(&hosts[1..]);
    let later = admin.carried_to(&pods[1]).create_client(json!({})).await;
    serve_as_one(&pods[1..], &admin, &later).await;
    hosts[0] = 21;
    service.publish(&hosts);
    pods[0] = service.pod(0, hosts[0], None);
    pods[0].start().await;
    converged(&pods).await;
    serve_as_one(&pods, &admin, &later).await;
    assert_eq!(pods[0].stats().await["wrapping_key_id"], key);
}
