//! The sign-in page, and the way there and back.

use serde_json::json;

use super::{follow, is_signed_in, new_user, submit};
use crate::harness::{Cluster, Node, PASSWORD};

#[tokio::test]
async fn two_tabs_sign_in_with_each_step_on_another_node() {
    let cluster = Cluster::shared().await;
    let (admin, user) = (cluster[0].admin().await, new_user(&cluster[0]).await);
    let mut tabs = Vec::new();
    let browser = cluster[0].http();
    for uri in ["https://one.example.test/cb", "https://two.example.test/cb"] {
        let client = admin.create_client(json!({ "redirect_uris": [uri] })).await;
        tabs.push((uri, browser.authorize(&client, "openid").await.expect(200)));
    }
    cluster.converged().await;
    for (uri, page) in tabs {
        let typed = [("username", &*user), ("password", PASSWORD)];
        let back = submit(&browser.at(&cluster[1]), &page, &typed).await;
        let onward = follow(&browser.at(&cluster[2]), &back).await;
        assert!(onward.location().as_str().starts_with(uri), "{onward:?}");
        assert!(onward.redirect_param("code").is_some(), "{onward:?}");
    }
}

#[tokio::test]
async fn signing_in_again_continues_the_session_and_another_user_ends_it() {
    let node = Node::shared().await;
    let (first, second) = (new_user(node).await, new_user(node).await);
    let http = node.sign_in(&first).await;
    let earlier = http.fork();
    let session_id = async || http.get("/api/auth/profile").await.field("session_id");
    let sign_in = |user| {
        http.post("/ui/login")
            .form([("username", user), ("password", PASSWORD)])
    };

    let id = session_id().await;
    sign_in(&first).await.expect(303);
    assert_eq!(session_id().await, id);
    sign_in(&second).await.expect(303);
    assert_ne!(session_id().await, id);
    assert!(!is_signed_in(&earlier).await);
}

#[tokio::test]
async fn a_link_cannot_send_the_user_to_another_site() {
    let http = Node::shared().await.admin().await;
    for (asked, given) in [
        ("/ui/account/sessions?a=b", "/ui/account/sessions?a=b"),
        ("//example.net", "/ui/account"),
        ("https://example.net", "/ui/account"),
    ] {
        let linked = http.get("/ui/login").query([("return_to", asked)]).await;
        assert_eq!(linked.header("location"), Some(given));
    }
    let fields = [
        ("username", "admin"),
        ("password", PASSWORD),
        ("return_to", "/\\example.net"),
    ];
    let posted = http.post("/ui/login").form(fields).await;
    assert_eq!(posted.header("location"), Some("/ui/account"));
}

#[tokio::test]
async fn a_refused_form_keeps_the_name_as_text_and_never_the_password() {
    let typed = [("username", "\"><b>name"), ("password", "my-secret")];
    let page = Node::shared()
        .await
        .http()
        .post("/ui/login")
        .form(typed)
        .await;
    let text = page.expect(401).text();
    assert!(text.contains("value=\"&quot;&gt;&lt;b&gt;name\""), "{text}");
    assert!(!text.contains("my-secret"));
}

#[tokio::test]
async fn the_page_is_under_50_kb_in_all_with_no_inline_script() {
    let http = Node::shared().await.http();
    let page = http.get("/ui/login").await.expect(200);
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none';") && !policy.contains("unsafe"));
    assert!(policy.contains("frame-ancestors 'none'"));
    assert_eq!(page.header("cache-control"), Some("no-store"));

    let text = page.text();
    assert_eq!(
        text.matches("<script").count(),
        text.matches("\"></script>").count()
    );
    let mut sizes = vec![page.body.len()];
    for asset in text
        .split('"')
        .filter(|value| value.starts_with("/ui/assets/"))
    {
        let asset = http.get(asset).await.expect(200);
        assert!(asset.header("cache-control").unwrap().contains("immutable"));
        sizes.push(asset.body.len());
    }
    assert!(
        sizes.len() > 3 && sizes.iter().sum::<usize>() < 50_000,
        "{sizes:?}"
    );
}

#[tokio::test]
async fn the_page_shows_the_operators_name_and_logo() {
    let logo = "<svg xmlns='http://www.w3.org/2000/svg'/>";
    let node = Node::builder().toml("[server]\ndisplay_name = 'R&D <Labs>'\nlogo_file = 'logo'");
    let node = node.build();
    node.write("logo", logo);
    node.start().await;
    assert!(
        node.http()
            .get("/ui/login")
            .await
            .text()
            .contains("R&amp;D &lt;Labs&gt;")
    );
    let served = node.http().get("/ui/assets/logo").await.expect(200);
    assert_eq!(served.header("content-type"), Some("image/svg+xml"));
    assert!(
        served
            .header("content-security-policy")
            .unwrap()
            .contains("sandbox")
    );
    assert_eq!(served.text(), logo);
}

#[tokio::test]
async fn the_form_works_behind_a_proxy_whose_referrer_policy_hides_the_origin() {
    let http = Node::shared().await.http();
    for (site, status) in [
        ("cross-site", 403),
        ("same-site", 403),
        ("none", 403),
        ("same-origin", 303),
    ] {
        let form = [("username", "admin"), ("password", PASSWORD)];
        let post = http.post("/ui/login").form(form).header("origin", "null");
        post.header("sec-fetch-site", site).await.expect(status);
    }
}
