//! Requests that are malformed, or past a limit, one at a time.

use super::wire;
use crate::harness::*;

const FORM: &str = "application/x-www-form-urlencoded";

#[tokio::test]
async fn a_malformed_request_is_refused_and_changes_nothing() {
    let node = Node::started().await;
    let admin = node.admin().await;
    let generation = node.stats().await["crdt_generation"].clone();

    let chunked = "POST /token HTTP/1.1\r\nHost: kith\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n";
    let two_lengths = "POST /token HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab";
    for request in [
        "\x00\x01 nonsense\r\n\r\n",
        "GET /health HTTP/1.1\r\nNo colon\r\n\r\n",
        chunked,
        two_lengths,
    ] {
        let answer = wire::exchange(&node, request).await;
        assert!(
            answer.starts_with("HTTP/1.1 400"),
            "{request:?} gave {answer}"
        );
    }

    let nested = format!("{{\"jwks\":{}", "{\"a\":".repeat(5000));
    for route in ["/api/admin/clients", "/api/admin/users", "/api/auth/login"] {
        for body in [
            b"{\"username\":".as_slice(),
            b"[1]",
            b"\xff\xfe\x00",
            nested.as_bytes(),
        ] {
            let request = admin.post(route).header("content-type", "application/json");
            let refusal = request.body(body.to_vec()).await.expect(400);
            assert!(
                !refusal.field("error").is_empty()
                    && !refusal.field("error_description").is_empty()
            );
        }
    }
    admin
        .get("/no/such/route")
        .await
        .expect_error(404, "not_found");
    admin
        .delete("/health")
        .await
        .expect_error(405, "invalid_request");
    let page = admin
        .get("/no/such/page")
        .header("accept", "text/html")
        .await
        .expect(404);
    assert!(
        page.header("content-type")
            .unwrap()
            .starts_with("text/html")
    );

    assert_eq!(node.stats().await["crdt_generation"], generation);
}

#[tokio::test]
async fn a_body_is_taken_up_to_its_routes_limit_and_no_further() {
    let node = Node::shared().await;
    for (route, limit) in [
        ("/token", 64 << 10),
        ("/register", 16 << 10),
        ("/api/auth/login", 64 << 10),
        ("/api/admin/clients", 256 << 10),
        ("/ui/admin/clients", 256 << 10),
    ] {
        let post = |length| {
            node.http()
                .post(route)
                .header("content-type", FORM)
                .body(vec![b'a'; length])
        };
        assert_ne!(post(limit).await.status, 413);
        let refusal = post(limit + 1).await.expect_error(413, "invalid_request");
        assert!(
            refusal
                .field("error_description")
                .contains(&format!("{} KiB", limit >> 10))
        );
    }

    let announced = "POST /token HTTP/1.1\r\nContent-Length: 1000000000000\r\n\r\n";
    let chunks = format!("400\r\n{}\r\n", "a".repeat(1024)).repeat(1000);
    let unannounced = format!("POST /token HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}");
    for request in [announced, &unannounced] {
        assert!(
            wire::exchange(node, request)
                .await
                .starts_with("HTTP/1.1 413")
        );
    }
}

#[tokio::test]
async fn a_strangers_gossip_is_refused_before_its_body_has_come() {
    let request = "POST /api/gossip/sync HTTP/1.1\r\nContent-Type: application/pkcs7-mime\r\n\
                   Content-Length: 500000\r\n\r\n";
    let answer = wire::exchange(Node::shared().await, request).await;
    assert!(
        answer.starts_with("HTTP/1.1 413") || answer.starts_with("HTTP/1.1 401"),
        "{answer}"
    );
}

#[tokio::test]
async fn a_stranger_may_send_32_kib_to_the_routes_between_nodes() {
    let node = Node::shared().await;
    for route in ["/api/gossip/sync", "/api/gossip/register-kem"] {
        for (length, status) in [(32 << 10, 401), ((32 << 10) + 1, 413)] {
            let request = node.http().post(route).body(vec![b'a'; length]);
            request.await.expect(status);
            let in_single_bytes = format!(
                "POST {route} HTTP/1.1\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n\
                 {}0\r\n\r\n",
                "1\r\na\r\n".repeat(length)
            );
            let answer = wire::exchange(node, in_single_bytes).await;
            assert!(
                answer.starts_with(&format!("HTTP/1.1 {status}")),
                "{answer}"
            );
        }
    }
}

#[tokio::test]
async fn headers_have_room_for_a_large_ticket_and_no_more() {
    let http = Node::shared().await.http();
    http.get("/health")
        .header("authorization", &"a".repeat(100 << 10))
        .await
        .expect(200);
    http.get("/health")
        .header("authorization", &"a".repeat(129 << 10))
        .await
        .expect(431);
    (0..101)
        .fold(http.get("/health"), |request, _| request.header("a", "b"))
        .await
        .expect(431);
}

#[tokio::test]
async fn a_caller_who_never_finishes_is_cut_off() {
    let node = Node::shared().await;
    let (silent, head, body, between_nodes) = tokio::join!(
        wire::exchange(node, ""),
        wire::exchange(node, "GET /health HTTP/1.1\r\nHost: "),
        wire::exchange(
            node,
            "POST /token HTTP/1.1\r\nContent-Length: 10\r\n\r\ngrant"
        ),
        wire::exchange(
            node,
            "POST /api/gossip/sync HTTP/1.1\r\nContent-Length: 10\r\n\r\nabc"
        ),
    );
    assert_eq!((&*silent, &*head), ("", ""));
    assert!(body.starts_with("HTTP/1.1 408"), "{body}");
    assert!(between_nodes.starts_with("HTTP/1.1 400"), "{between_nodes}");
}
