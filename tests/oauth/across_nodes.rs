//! Flows whose steps reach different nodes, also while those cannot hear one another.

use futures_util::future::join_all;
use openidconnect::core::{
    CoreAuthenticationFlow, CoreClient, CoreProviderMetadata, CoreUserInfoClaims,
};
use openidconnect::{
    AccessTokenHash, AuthorizationCode, ClientId, ClientSecret, CsrfToken, HttpRequest,
    HttpResponse, IssuerUrl, Nonce, OAuth2TokenResponse, PkceCodeChallenge, RedirectUrl, Scope,
    TokenResponse,
};
use serde_json::json;

use super::forms::submit;
use super::scene::{Scene, code_in};
use super::{device, jwt, pushed_requests};
use crate::harness::{Cluster, Node, PASSWORD, Proxy, eventually};

/// A cluster, and the proxies through which its nodes reach one another.
pub async fn with_links(size: usize, mode: &str, toml: &str) -> (Cluster, Vec<Proxy>) {
    let cluster = Cluster::builder(size).mode(mode).toml(toml).build();
    let links = join_all(cluster.iter().map(|node| Proxy::to([node.port()]))).await;
    cluster.route(|_, to| links[to].url_of(&cluster[to]));
    cluster.start().await;
    (cluster, links)
}

/// Sends what the library addresses to the issuer to one chosen node, as a balancer would.
async fn relay(node: &Node, request: HttpRequest) -> reqwest::Result<HttpResponse> {
    let (head, body) = request.into_parts();
    let sent = node.http().request(head.method.as_str(), head.uri.path());
    let reply = sent
        .with(|builder| builder.headers(head.headers))
        .body(body)
        .try_send()
        .await?;
    let mut response = HttpResponse::new(reply.body);
    (*response.status_mut(), *response.headers_mut()) =
        (reply.status.try_into().unwrap(), reply.headers);
    Ok(response)
}

#[tokio::test]
async fn the_openidconnect_crate_signs_in_with_each_step_on_another_node() {
    let cluster = Cluster::shared().await;
    let scene = Scene::at(&cluster[0], json!({})).await;
    let [first, second, third] =
        [0, 1, 2].map(|index| move |request| relay(&cluster[index], request));

    let issuer = IssuerUrl::new(cluster[0].issuer()).unwrap();
    let metadata = CoreProviderMetadata::discover_async(issuer, &second)
        .await
        .unwrap();
    let secret = ClientSecret::new(scene.client.secret.clone());
    let client = CoreClient::from_provider_metadata(
        metadata,
        ClientId::new(scene.client.id.clone()),
        Some(secret),
    )
    .set_redirect_uri(RedirectUrl::new(scene.client.redirect_uri.clone()).unwrap());
    let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
    let (url, state, nonce) = client
        .authorize_url(
            CoreAuthenticationFlow::AuthorizationCode,
            CsrfToken::new_random,
            Nonce::new_random,
        )
        .add_scope(Scope::new("email".into()))
        .set_pkce_challenge(challenge)
        .url();

    let browser = cluster[2].http();
    let page = browser
        .get(&format!("/authorize?{}", url.query().unwrap()))
        .await;
    let entered = [("username", &*scene.username), ("password", PASSWORD)];
    let signed_in = submit(&browser.at(&cluster[0]), &page, &entered).await;
    let back = browser
        .at(&cluster[1])
        .get(signed_in.header("location").unwrap())
        .await;
    assert_eq!(back.redirect_param("state").as_ref(), Some(state.secret()));

    let exchange = client
        .exchange_code(AuthorizationCode::new(code_in(&back)))
        .unwrap();
    let tokens = exchange
        .set_pkce_verifier(verifier)
        .request_async(&third)
        .await
        .unwrap();
    let (id_token, keys) = (tokens.id_token().unwrap(), client.id_token_verifier());
    let identity = id_token.claims(&keys, &nonce).unwrap();
    let (algorithm, key) = (
        id_token.signing_alg().unwrap(),
        id_token.signing_key(&keys).unwrap(),
    );
    let at_hash = AccessTokenHash::from_token(tokens.access_token(), algorithm, key).unwrap();
    assert_eq!(identity.access_token_hash(), Some(&at_hash));

    let userinfo = client.user_info(
        tokens.access_token().clone(),
        Some(identity.subject().clone()),
    );
    let userinfo: CoreUserInfoClaims = userinfo.unwrap().request_async(&first).await.unwrap();
    assert_eq!(
        userinfo.email().unwrap().as_str(),
        format!("{}@example.test", scene.username)
    );

    let refresh = client
        .exchange_refresh_token(tokens.refresh_token().unwrap())
        .unwrap();
    let renewed = refresh.request_async(&second).await.unwrap();
    let renewed = renewed
        .id_token()
        .unwrap()
        .claims(&keys, |_: Option<&Nonce>| Ok(()))
        .unwrap();
    assert_eq!(renewed.subject(), identity.subject());
}

#[tokio::test]
async fn every_step_works_the_first_time_on_a_node_that_has_heard_of_none_before_it() {
    let (cluster, links) = with_links(3, "eventual", "").await;
    let scene = Scene::at(&cluster[0], json!({})).await;
    let tv = scene.admin.create_client(device::device_client()).await;
    cluster.converged().await;
    links.iter().for_each(Proxy::cut);

    let browser = cluster[0].sign_in(&scene.username).await;
    let code = browser.at(&cluster[1]).code(&scene.client, "openid").await;
    let mut tokens = cluster[2]
        .http()
        .redeem(&scene.client, &code)
        .await
        .expect(200);
    for index in [0, 1, 2, 0, 1] {
        let http = cluster[index].http();
        http.get("/userinfo")
            .bearer(&tokens.field("access_token"))
            .await
            .expect(200);
        tokens = http
            .refresh(&scene.client, &tokens.field("refresh_token"))
            .await
            .expect(200);
    }
    let begun = scene
        .http
        .post_as(&tv, "/device_authorization", &[("scope", "openid")])
        .await;
    for node in cluster.iter() {
        device::poll(&node.http(), &tv, &begun)
            .await
            .expect_error(400, "authorization_pending");
    }

    links.iter().for_each(Proxy::heal);
    cluster.converged().await;
    scene.refresh(&tokens).await.expect(200);
    let page = device::enter(&browser.at(&cluster[1]), &begun)
        .await
        .expect(200);
    submit(&browser.at(&cluster[0]), &page, &[("decision", "allow")])
        .await
        .expect(200);
    device::poll(&cluster[2].http(), &tv, &begun)
        .await
        .expect(200);
}

#[tokio::test]
async fn codes_device_codes_and_pushed_requests_that_are_raced_on_all_nodes_work_once() {
    for mode in ["forwarding", "strict"] {
        let patient = "[cluster]\nquorum_timeout_ms = 10000";
        let cluster = Cluster::builder(3).mode(mode).toml(patient).start().await;
        let grants = [
            "authorization_code",
            "refresh_token",
            super::scene::DEVICE_GRANT,
        ];
        let scene = Scene::at(&cluster[0], json!({ "grant_types": grants })).await;
        let nodes = || cluster.iter().cycle().take(20);

        let code = scene.code(&[]).await;
        let begun = device::begin(&scene).await;
        let page = device::enter(&scene.browser, &begun).await;
        submit(&scene.browser, &page, &[("decision", "allow")])
            .await
            .expect(200);
        let codes: Vec<_> = nodes()
            .map(|node| node.http().redeem(&scene.client, &code))
            .collect();
        let polls = nodes()
            .map(|node| device::poll(&node.http(), &scene.client, &begun))
            .collect();
        for race in [codes, polls] {
            let replies = join_all(race.into_iter().map(IntoFuture::into_future)).await;
            let (won, lost): (Vec<_>, Vec<_>) =
                replies.into_iter().partition(|reply| reply.status == 200);
            assert_eq!(won.len(), 1, "{mode}: {lost:?}");
            lost.into_iter()
                .for_each(|reply| drop(reply.expect_error(400, "invalid_grant")));
            eventually("the replays revoke it", async || {
                scene.userinfo(&won[0]).await.status == 401
            })
            .await;
        }

        let uri = pushed_requests::push(&scene, &[])
            .await
            .field("request_uri");
        let visits = nodes()
            .map(|node| pushed_requests::visit(&scene.browser.at(node), &scene.client, &uri));
        let replies = join_all(visits.map(IntoFuture::into_future)).await;
        assert_eq!(
            replies
                .iter()
                .filter_map(|reply| reply.redirect_param("code"))
                .count(),
            1
        );
    }
}

#[tokio::test]
async fn two_tabs_may_refresh_with_one_token_but_only_within_the_grace_time() {
    let cluster = Cluster::started(2, "eventual").await;
    let scene = Scene::at(&cluster[0], json!({})).await;
    let refresh_on =
        |index: usize, token: String| cluster[index].http().refresh(&scene.client, &token);
    for winner in [0, 1] {
        let token = scene.tokens("openid").await.field("refresh_token");
        let tabs =
            join_all([0, 1].map(|index| refresh_on(index, token.clone()).into_future())).await;
        assert!(tabs.iter().all(|tab| tab.status == 200), "{tabs:?}");
        refresh_on(1 - winner, tabs[winner].field("refresh_token"))
            .await
            .expect(200);
    }

    for node in cluster.iter() {
        node.configure("[tokens]\nrefresh_grace_secs = 2");
        node.restart().await;
    }
    let old = scene.tokens("openid").await;
    let new = scene.refresh(&old).await.expect(200);
    // If using it restarted the grace time, this would never end.
    eventually("the old token is refused", async || {
        refresh_on(1, old.field("refresh_token")).await.status == 400
    })
    .await;
    eventually("the family is dead everywhere", async || {
        scene.userinfo(&new).await.status == 401
    })
    .await;
    for index in [0, 1] {
        refresh_on(index, new.field("refresh_token"))
            .await
            .expect_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn a_logout_that_races_a_refresh_holds_after_every_node_is_killed() {
    let cluster = Cluster::started(3, "eventual").await;
    let scene = Scene::at(&cluster[0], json!({})).await;
    let tokens = scene.tokens("openid").await;
    let logout = scene
        .browser
        .fork()
        .at(&cluster[1])
        .post("/api/auth/logout")
        .json(json!({}));
    let refresh = cluster[2]
        .http()
        .refresh(&scene.client, &tokens.field("refresh_token"));
    let (logout, refreshed) = tokio::join!(logout.into_future(), refresh.into_future());
    assert!(logout.status < 300, "{logout:?}");
    cluster.iter().for_each(Node::kill);
    cluster.start().await;

    let newest = if refreshed.status == 200 {
        refreshed
    } else {
        tokens
    };
    for node in cluster.iter() {
        let http = node.http();
        http.refresh(&scene.client, &newest.field("refresh_token"))
            .await
            .expect_error(400, "invalid_grant");
        assert!(
            !http
                .is_active(&scene.client, &newest.field("access_token"))
                .await
        );
        scene
            .browser
            .at(node)
            .get("/api/auth/profile")
            .await
            .expect(401);
    }
}

#[tokio::test]
async fn a_node_that_was_down_never_accepts_a_client_that_was_deleted_meanwhile() {
    let cluster = Cluster::started(2, "eventual").await;
    let (admin, http) = (cluster[0].admin().await, cluster[1].http());
    let client = admin.create_client(json!({})).await;
    http.client_credentials(&client).await.expect(200);
    cluster[1].kill();
    admin
        .delete(&format!("/api/admin/clients/{}", client.id))
        .await;
    cluster[1].spawn();
    eventually("the node refuses the client", async || {
        let status = http
            .client_credentials(&client)
            .try_send()
            .await
            .map(|reply| reply.status)
            .ok();
        assert!(matches!(status, None | Some(503 | 401)), "{status:?}");
        status == Some(401)
    })
    .await;
}

#[tokio::test]
async fn nodes_with_their_own_issuers_keep_the_one_under_which_the_code_was_made() {
    let cluster = Cluster::builder(2)
        .mode("eventual")
        .own_issuers()
        .start()
        .await;
    let scene = Scene::at(&cluster[0], json!({ "subject_type": "pairwise" })).await;
    let (code, other) = (scene.code(&[]).await, cluster[1].http());
    let tokens = other.redeem(&scene.client, &code).await.expect(200);
    let tokens = other
        .refresh(&scene.client, &tokens.field("refresh_token"))
        .await
        .expect(200);
    let identity = jwt::claims(&tokens.field("id_token"));
    assert_eq!(identity["iss"], cluster[0].issuer());
    assert_eq!(identity["sub"], scene.identity(&[]).await["sub"]);
    other
        .get("/userinfo")
        .bearer(&tokens.field("access_token"))
        .await
        .expect(200);
}
