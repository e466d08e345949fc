//! A `[[client]]` that comes and goes, in files that do not all change at the same moment.

use serde_json::json;

use super::forms::submit;
use super::scene::{Scene, code_in};
use crate::harness::{Client, Cluster, Node, REDIRECT_URI, eventually};

const SECRET: &str = "0123456789abcdef0123456789abcdef";

fn app() -> Client {
    Client {
        id: "app".into(),
        secret: SECRET.into(),
        redirect_uri: REDIRECT_URI.into(),
    }
}

fn add(node: &Node) {
    node.write("secret", SECRET);
    node.configure(&format!(
        "[[client]]\nclient_id = 'app'\nclient_secret_file = 'secret'\nskip_consent = false\n\
         redirect_uris = ['{REDIRECT_URI}']\nroles = ['admin']\n\
         grant_types = ['authorization_code', 'refresh_token', 'client_credentials']"
    ));
}

async fn add_and_reload(node: &Node) {
    add(node);
    reload(node, "has joined the file").await;
}

async fn remove_and_reload(node: &Node) {
    node.configure("client = []");
    reload(node, "has left the file").await;
}

async fn reload(node: &Node, outcome: &str) {
    let earlier = node.logs().len();
    assert!(node.reload().await);
    eventually(outcome, async || node.logs()[earlier..].contains(outcome)).await;
}

async fn token(node: &Node) -> String {
    let issued = node.http().client_credentials(&app()).await;
    issued.expect(200).field("access_token")
}

async fn accepts(node: &Node, token: &str) -> bool {
    node.http()
        .get("/api/admin/clients")
        .bearer(token)
        .await
        .status
        == 200
}

#[tokio::test]
async fn a_reused_id_inherits_neither_tokens_nor_consents() {
    let node = Node::builder().build();
    add(&node);
    node.start().await;
    let mut scene = Scene::at(&node, json!({})).await;
    scene.client = app();
    for is_stopped in [true, false] {
        let page = scene.authorize(&[]).await.expect(200);
        let code = code_in(&submit(&scene.browser, &page, &[("decision", "allow")]).await);
        let tokens = scene.redeem(&code, &[]).await.expect(200);
        let (code, own) = (scene.code(&[]).await, token(&node).await);
        node.restart().await;
        assert!(accepts(&node, &own).await);

        if is_stopped {
            node.configure("client = []");
            node.restart().await;
            add(&node);
            node.restart().await;
        } else {
            remove_and_reload(&node).await;
            add_and_reload(&node).await;
        }
        assert!(!accepts(&node, &own).await);
        assert!(accepts(&node, &token(&node).await).await);
        scene.userinfo(&tokens).await.expect(401);
        scene.refresh(&tokens).await.expect(400);
        scene.redeem(&code, &[]).await.expect(400);
    }
    scene.authorize(&[]).await.expect(200);
}

#[tokio::test]
async fn a_file_that_lags_signs_nobody_out_and_revives_nothing() {
    let cluster = Cluster::started(2, "eventual").await;
    let (ahead, behind) = (&cluster[0], &cluster[1]);
    add_and_reload(ahead).await;
    let first = token(ahead).await;
    behind.restart().await;
    add_and_reload(behind).await;
    // An admin write is answered once the peer holds all that came before it.
    let spread = async |node: &Node| drop(node.admin().await.create_client(json!({})).await);
    spread(behind).await;
    assert!(accepts(ahead, &first).await && accepts(behind, &first).await);

    remove_and_reload(ahead).await;
    spread(ahead).await;
    assert!(accepts(behind, &first).await);
    add_and_reload(ahead).await;
    let second = token(ahead).await;
    assert!(!accepts(ahead, &first).await);
    eventually("the other node has heard", async || {
        !accepts(behind, &first).await
    })
    .await;

    remove_and_reload(behind).await;
    add_and_reload(behind).await;
    spread(behind).await;
    for node in cluster.iter() {
        assert!(accepts(node, &second).await && !accepts(node, &first).await);
    }
}

#[tokio::test]
async fn a_client_of_the_file_and_the_stored_one_that_it_hides_share_no_tokens() {
    let node = Node::started().await;
    let fields = json!({ "client_id": "app", "roles": ["admin"] });
    let stored = node.admin().await.create_client(fields).await;
    let hidden = node
        .http()
        .client_credentials(&stored)
        .await
        .field("access_token");
    add_and_reload(&node).await;
    let from_file = token(&node).await;
    assert!(accepts(&node, &from_file).await && !accepts(&node, &hidden).await);
    remove_and_reload(&node).await;
    assert!(!accepts(&node, &from_file).await && accepts(&node, &hidden).await);
}
