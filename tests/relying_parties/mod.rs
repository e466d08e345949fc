//! The software that people really run, against three nodes behind nginx over TLS.

mod deployment;
mod forward_auth;

use std::process::Stdio;

use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::harness::{Http, PATIENCE, Port, Process, command, run};
use crate::oauth::forms;
use deployment::{Deployment, recipe, wait_for_port};

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
const OIDC_CHILD: &str = "/usr/libexec/sssd/oidc_child";

#[tokio::test]
#[ignore = "needs nginx, Chromium and npm: run tests/run.sh"]
async fn openid_client_completes_every_flow() {
    let (deployment, port) = (Deployment::start("strict").await, Port::reserve());
    deployment
        .play(
            "openid_client.mjs",
            json!({ "applicationPort": port.number() }),
        )
        .await;
}

#[tokio::test]
#[ignore = "needs nginx, Apache and Chromium: run tests/run.sh"]
async fn apache_keeps_its_user_through_the_loss_of_a_node_and_obeys_back_channel_logout() {
    let (deployment, port) = (Deployment::start("eventual").await, Port::reserve());
    let site = format!("http://127.0.0.1:{port}");
    let client = json!({
        "client_id": "wiki",
        "redirect_uris": [format!("{site}/oidc/callback")],
        "backchannel_logout_uri": format!("{site}/oidc/callback?logout=backchannel"),
    });
    let client = deployment.admin.create_client(client).await;
    let recipe = (recipe("apache", &deployment.issuer))
        .replace("https://wiki.example.com", &site)
        .replace("CLIENT_SECRET", &client.secret);
    let modules = [
        "mpm_prefork",
        "authn_core",
        "authz_core",
        "authz_user",
        "headers",
        "auth_openidc",
    ];
    let modules = modules
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"));
    let dir = deployment.dir().display();
    deployment.write("page.txt", "The wiki");
    let settings = format!(
        "{}
        ServerName 127.0.0.1
        Listen 127.0.0.1:{port}
        User nobody
        Group nogroup
        PidFile {dir}/apache.pid
        DefaultRuntimeDir {dir}
        ErrorLog {dir}/apache.log
        DocumentRoot {dir}
        KeepAlive Off
        Header set Content-Type text/plain \"expr=%{{REQUEST_URI}} == '/page.txt'\"
        Header set Cache-Control no-store
        Header set X-Remote-User \"expr=%{{REMOTE_USER}}\"
        OIDCCABundlePath {dir}/ca.pem
        OIDCInfoHook access_token
        {recipe}",
        modules.concat(),
    );
    let mut apache = command("/usr/sbin/apache2");
    apache
        .arg("-f")
        .arg(deployment.write("apache.conf", settings));
    // One process, which handles the back channel between the browser's requests.
    apache.arg("-X");
    let apache = Process::spawn(apache, &deployment.dir().join("apache.log"));
    wait_for_port(&apache, &port).await;
    let input = json!({ "site": site, "doomedPid": deployment.cluster[0].pid() });
    deployment.play("apache.mjs", input).await;
    assert!(!deployment.cluster[0].is_running());
}

#[tokio::test]
#[ignore = "needs nginx and Chromium: run tests/run.sh"]
async fn nginx_guards_a_plain_page_through_forward_auth() {
    let (deployment, port, backend) = (
        Deployment::start("forwarding").await,
        Port::reserve(),
        Port::reserve(),
    );
    let site = format!("https://127.0.0.1:{port}");
    let client = json!({ "client_name": "Wiki", "redirect_uris": [], "forward_auth_urls": [site] });
    deployment.admin.create_client(client).await;
    let recipe = (recipe("nginx", &deployment.issuer))
        .replace("https://wiki.example.com", &site)
        .replace("127.0.0.1:3000", &format!("127.0.0.1:{backend}"))
        .replace("/etc/ssl/certs/ca-certificates.crt", "ca.pem");
    let servers = format!(
        "server {{ listen 127.0.0.1:{port} ssl; {recipe} }}
        server {{
            listen 127.0.0.1:{backend};
            add_header Cache-Control no-store;
            return 200 '$request_uri for $http_x_user_name <$http_x_user_email> in $http_x_user_groups';
        }}"
    );
    let _nginx = deployment.nginx(&servers, &port).await;
    deployment
        .play("forward_auth.mjs", json!({ "site": site }))
        .await;
}

#[tokio::test]
#[ignore = "needs nginx and SSSD: run tests/run.sh"]
async fn sssd_completes_the_device_flow() {
    let deployment = Deployment::start("forwarding").await;
    let client = json!({ "client_id": "sssd", "grant_types": [DEVICE_GRANT], "redirect_uris": [] });
    let client = deployment.admin.create_client(client).await;
    let oidc_child = |step: &str| {
        let mut child = command(OIDC_CHILD);
        child.args([
            step,
            "--issuer-url",
            &deployment.issuer,
            "--client-id",
            "sssd",
        ]);
        child.arg(format!("--client-secret={}", client.secret));
        child.args([
            "--scope",
            "openid email",
            "--user-identifier-attribute",
            "email",
        ]);
        child
            .args(["--logger=stderr", "--debug-level=2", "--ca-db"])
            .arg(deployment.dir().join("ca.pem"));
        child
    };
    let printed = run(oidc_child("--get-device-code")).await.success();
    let (state, prompt) = printed.split_once('\n').unwrap();
    let prompt: serde_json::Value =
        serde_json::from_str(prompt.strip_prefix("oauth2 ").unwrap()).unwrap();

    let browser = Http::new(&deployment.issuer);
    let page = browser
        .get(prompt["verification_uri_complete"].as_str().unwrap())
        .await;
    let page = forms::sign_in(&browser, &page, "alice").await;
    forms::submit(&browser, &page, &[("decision", "allow")])
        .await
        .expect(200);

    let mut waiting = tokio::process::Command::from(oidc_child("--get-access-token"));
    let mut waiting = waiting
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    waiting
        .stdin
        .take()
        .unwrap()
        .write_all(state.as_bytes())
        .await
        .unwrap();
    let mut lines = BufReader::new(waiting.stdout.take().unwrap()).lines();
    let user = tokio::time::timeout(PATIENCE, lines.next_line())
        .await
        .unwrap()
        .unwrap();
    assert_eq!(user.as_deref(), Some("alice@example.test"));
}
