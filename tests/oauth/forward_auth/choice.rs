//! Nothing that the browser writes chooses the client, or passes for an identity.

use serde_json::json;

use super::{ask, guarded, pass};

#[tokio::test]
async fn a_path_that_some_server_places_under_another_client_is_refused() {
    let (scene, base) = guarded("", &json!({})).await;
    let closed = json!({ "forward_auth_urls": [format!("{base}/closed")] });
    scene.admin.create_client(closed).await;
    let refused = "/;%2fx/closed/a /;x/closed /closed;x //closed /./closed /%2fclosed /\\closed \
        /CLOSED /%63losed /%2563losed /closed. /closed%20 /%20closed /closed%00 /closed%3f \
        /closed::$DATA /close~1 /(S(x))/closed /clo%C5%BFed /%EF%BD%83losed /clo%E2%80%8Bsed \
        /x/%252e%252e/closed /x/%c0%ae%c0%ae/closed /x/%u002e%u002e/closed /x/..%00/closed \
        /x/%EF%BC%8E%EF%BC%8E/closed /x/.../closed /x/..%3f/closed";
    let accepted = "/ /closed/a /closedown /caf%C3%A9 /my%20notes /c%20d /files/a%2Fb /files//a \
        /shop/cart;jsessionid=1 /@ann /~ann /.well-known/x /x/v1..v2 /x/100%25 /x/Q%3F /x?../;%";
    let mut wrong = Vec::new();
    for (paths, status) in [(refused, 403), (accepted, 302)] {
        for path in paths.split(' ') {
            if ask(&scene, &format!("{base}{path}"), "").await.status != status {
                wrong.push(path);
            }
        }
    }
    assert_eq!(wrong, [""; 0]);
}

#[tokio::test]
async fn a_host_that_one_client_guards_as_a_whole_takes_any_path() {
    let (scene, base) = guarded("/", &json!({})).await;
    let cookies = pass(&scene, &base).await.stripped().to_string();
    for urls in [json!([base]), json!([base, format!("{base}also")])] {
        scene
            .edit_client(json!({ "forward_auth_urls": urls }))
            .await;
        for path in [";%2fx/also", "a/../b", "/also", "%E9%", "a%00"] {
            let url = format!("{base}{path}");
            ask(&scene, &url, &cookies).await.expect(200);
        }
    }
}

#[tokio::test]
async fn a_host_with_clients_on_several_ports_needs_the_proxy_to_state_the_origin() {
    let (scene, base) = guarded("", &json!({})).await;
    let page = format!("{base}/");
    let cookies = pass(&scene, &page).await.stripped().to_string();
    let own = json!({ "forward_auth_urls": [base, format!("{base}:444")] });
    scene.edit_client(own).await;
    let visit = |url: &str| ask(&scene, url, &cookies);
    visit(&page).await.expect(200);

    for other in [format!("{base}:8443"), format!("{base}.")] {
        let client = json!({ "forward_auth_urls": [other] });
        let client = scene.admin.create_client(client).await;
        let refused = visit(&page).await.expect(403);
        assert!(refused.text().contains("origin="), "{refused:?}");
        let both_kinds = visit(&page).header("x-original-url", &page);
        both_kinds.await.expect(403);

        let stated = |url: &str, origin: &str| visit(url).query([("origin", origin)]);
        stated(&page, &base).await.expect(200);
        stated(&page, &format!("{base}:443/")).await.expect(200);
        let behind_balancer = page.replace("https:", "http:");
        stated(&behind_balancer, &base).await.expect(200);
        stated(&page, &other).await.expect(400);
        stated(&page, "nonsense").await.expect(400);
        // A proxy that passes on the browser's query has not stated anything.
        let echoed = format!("{page}?origin={base}");
        stated(&echoed, &base).await.expect(403);

        let route = format!("/api/admin/clients/{}", client.id);
        scene.admin.delete(&route).await.expect(204);
    }
    let own_parameter = visit(&format!("{page}?origin=Oslo")).query([("origin", "Oslo")]);
    own_parameter.await.expect(200);
}

#[tokio::test]
async fn a_host_is_matched_in_any_case_but_in_no_spelling_that_a_proxy_would_route_elsewhere() {
    let (scene, base) = guarded("/", &json!({})).await;
    let cookies = pass(&scene, &base).await.stripped().to_string();
    let host = base.trim_start_matches("https://").trim_end_matches('/');
    for (host, status) in [
        (host.to_uppercase(), 200),
        (host.replace('.', "%2e"), 400),
        (format!("user@{host}"), 400),
        (format!("{host}."), 403),
    ] {
        let request = scene.http.get("/forward-auth").header("cookie", &cookies);
        let request = request.header("x-original-url", &format!("https://{host}/"));
        request.await.expect(status);
    }
}

#[tokio::test]
async fn a_websocket_is_judged_as_the_page_is() {
    let (scene, base) = guarded("/", &json!({})).await;
    let cookies = pass(&scene, &base).await.stripped().to_string();
    let socket = base.replace("https:", "wss:");
    ask(&scene, &socket, &cookies).await.expect(200);
    ask(&scene, &socket, "").await.expect(302);
    let unencrypted = base.replace("https:", "ws:");
    ask(&scene, &unencrypted, &cookies).await.expect(403);
}

#[tokio::test]
async fn an_identity_header_that_the_proxy_might_pass_on_is_refused() {
    let (scene, base) = guarded("/", &json!({ "groups_filter": ["none"] })).await;
    let cookies = pass(&scene, &base).await.stripped().to_string();
    for (name, status) in [
        ("X-User-Groups", 403),
        ("X_User_Name", 403),
        ("x.user-sub", 403),
        ("X-User-Token", 403),
        ("X-User-Name", 200),
        ("X-User-Agent", 200),
    ] {
        let forged = ask(&scene, &base, &cookies).header(name, "admins");
        assert_eq!(forged.await.status, status, "{name}");
    }
}

#[tokio::test]
async fn the_browsers_query_does_not_choose_the_scheme() {
    let (scene, secure) = guarded("", &json!({})).await;
    let plain = secure.replace("https:", "http:");
    let client = json!({ "forward_auth_urls": [plain] });
    scene.admin.create_client(client).await;
    // In the second, the proxy is behind a balancer, and the browser repeats the proxy's `origin`.
    for (site, origin) in [(&secure, &plain), (&plain, &secure)] {
        let echoed = ask(&scene, &format!("{site}/?origin={origin}"), "");
        echoed.query([("origin", origin)]).await.expect(400);
    }
    let agreeing = ask(&scene, &format!("{secure}/?origin={secure}"), "");
    agreeing.query([("origin", &secure)]).await.expect(302);
}
